//! The text that Octave's `save` writes by default. Lines like `# rows: 4` describe each variable before its values.

use super::listing::*;
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Seek, SeekFrom};

pub fn is_text(start: &[u8]) -> bool {
    let start = String::from_utf8_lossy(start);
    start.contains("# name: ") && start.contains("# type: ")
}

/// A variable, a field or a cell.
#[derive(Default)]
struct Item {
    keys: HashMap<String, String>,
    dimensions: Option<Vec<usize>>,
    /// The first line of its values.
    start: Option<u64>,
}

impl Item {
    fn text(&self, key: &str) -> &str {
        self.keys.get(key).map_or("", String::as_str)
    }

    fn count(&self, key: &str) -> usize {
        self.text(key).parse().unwrap_or(0)
    }

    fn shape(&self) -> Vec<usize> {
        match &self.dimensions {
            Some(dimensions) => dimensions.clone(),
            None if self.keys.contains_key("rows") => vec![self.count("rows"), self.count("columns")],
            None => vec![1, 1],
        }
    }
}

/// Reads the next line, and returns whether there was one.
fn next_line(file: &mut BufReader<File>, line: &mut Vec<u8>) -> Parsed<bool> {
    line.clear();
    Ok(file.read_until(b'\n', line).map_err(damaged)? > 0)
}

fn items(file: &mut BufReader<File>) -> Parsed<Vec<Item>> {
    let (mut items, mut line, mut position) = (Vec::<Item>::new(), Vec::new(), 0);
    file.rewind().map_err(damaged)?;
    while next_line(file, &mut line)? {
        let text = String::from_utf8_lossy(&line);
        let text = text.trim_start_matches('\u{feff}').trim();
        if text.starts_with("# name:") {
            items.push(Item::default());
        }
        match (items.last_mut(), text.strip_prefix("# ").and_then(|rest| rest.split_once(':'))) {
            (Some(item), Some((key, value))) => drop(item.keys.insert(key.to_owned(), value.trim().to_owned())),
            (Some(item), None) if !text.is_empty() => {
                match item.keys.contains_key("ndims") && item.dimensions.is_none() {
                    true => {
                        item.dimensions =
                            Some(text.split_whitespace().map(|length| length.parse().unwrap_or(0)).collect())
                    }
                    false => item.start = item.start.or(Some(position)),
                }
            }
            _ => {}
        }
        position += line.len() as u64;
    }
    Ok(items)
}

struct Place {
    start: u64,
    count: usize,
    is_complex: bool,
}

struct Walk {
    items: std::vec::IntoIter<Item>,
    listing: Listing,
    places: Vec<Place>,
}

impl Walk {
    /// Lists the next item. `named` makes its whole name from its own.
    fn item(&mut self, named: &dyn Fn(&str) -> String, depth: usize) -> Parsed<()> {
        let item = self.next(depth)?;
        let (name, shape) = (named(item.text("name")), item.shape());
        let (kind, count) = (item.text("type").trim_start_matches("global "), checked_count(&shape)?);
        match kind {
            "cell" => {
                self.listing.collections.insert(name.clone(), shape);
                (1..=count).try_for_each(|cell| self.item(&|_| format!("{name}{{{cell}}}"), depth + 1))?
            }
            "scalar struct" => {
                (0..item.count("length")).try_for_each(|_| self.item(&|field| format!("{name}.{field}"), depth + 1))?
            }
            // Each field of a struct array is a cell array.
            "struct" => {
                self.listing.collections.insert(name.clone(), shape);
                for _ in 0..item.count("length") {
                    let field = self.next(depth)?;
                    let path = |element: usize| match count {
                        1 => format!("{name}.{}", field.text("name")),
                        _ => format!("{name}({element}).{}", field.text("name")),
                    };
                    (1..=checked_count(&field.shape())?)
                        .try_for_each(|element| self.item(&|_| path(element), depth + 1))?;
                }
            }
            _ if kind.contains("bool") => {}
            _ if kind.contains("sparse") => self.listing.skip(&name, SPARSE),
            _ if kind.contains("diagonal") || kind.contains("permutation") => {
                self.listing.skip(&name, format!("is a {kind}; save it after full()"))
            }
            _ if kind.ends_with("matrix") || kind.ends_with("scalar") => {
                let (is_complex, is_single) = (kind.contains("complex"), kind.contains("float"));
                if self.listing.add(Member {
                    name,
                    shape,
                    is_fortran: item.dimensions.is_some(),
                    is_complex,
                    is_single,
                })? {
                    let start = item.start.ok_or_else(|| damaged("a matrix has no values"))?;
                    self.places.push(Place { start, count, is_complex });
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn next(&mut self, depth: usize) -> Parsed<Item> {
        if depth > DEEPEST {
            return Err("has structs or cells that are nested too deeply; save the array alone".to_owned());
        }
        self.items.next().ok_or_else(|| damaged("a struct or a cell lacks members"))
    }
}

impl Container for (BufReader<File>, Vec<Place>) {
    fn visit(&mut self, member: usize, _end: usize, take: &mut Take) -> Parsed<()> {
        let (file, Place { start, count, is_complex }) = (&mut self.0, &self.1[member]);
        let (parts, width) = if *is_complex { (Parts::Both, 2) } else { (Parts::Real, 1) };
        let (mut line, mut values, mut done) = (Vec::new(), Vec::new(), 0);
        file.seek(SeekFrom::Start(*start)).map_err(damaged)?;
        while done < *count {
            if !next_line(file, &mut line)? || line.starts_with(b"#") {
                return Err(damaged(format!("a matrix has {done} of its {count} values")));
            }
            if !line.ends_with(b"\n") && !line.ends_with(b")") {
                return Err(
                    "has no end to its last line, which may have lost digits; if it is whole, add one".to_owned()
                );
            }
            values.clear();
            let text = String::from_utf8_lossy(&line);
            for word in text.split([' ', '\t', '\r', '\n', '(', ',', ')']).filter(|word| !word.is_empty()) {
                let value = if word == "NA" { Ok(f64::NAN) } else { word.parse() };
                values.push(value.map_err(|_| damaged(format!("'{}' is not a number", word.escape_debug())))?);
            }
            if !values.len().is_multiple_of(width) || done + values.len() / width > *count {
                return Err(damaged("a matrix's values do not fit its shape"));
            }
            take(done, parts, &values);
            done += values.len() / width;
        }
        Ok(())
    }
}

pub fn open(mut file: BufReader<File>) -> Parsed<Opened> {
    let mut walk = Walk { items: items(&mut file)?.into_iter(), listing: Listing::of_matlab(), places: Vec::new() };
    while walk.items.len() > 0 {
        walk.item(&str::to_owned, 0)?;
    }
    Ok((walk.listing, Box::new((file, walk.places))))
}
