//! The titles of a table's columns, among the rows above its numbers.

use super::rows::{DELIMITERS, Row, cells};
use super::title::{Quantity, Title};
use super::unit::Unit;

/// Rows above the numbers that are tried as the header.
const HEADER_REACH: usize = 50;
pub const MOST_COLUMNS: usize = 1000;

/// Ways to group the words of a header that has spaces both within and between its titles.
fn groupings(text: &str) -> [Vec<String>; 3] {
    let is_unit = |word: &str| word.starts_with(['(', '[', '/']) || Unit::named(word).is_some();
    let grouped = |stays: &dyn Fn(&str, &str) -> bool| {
        let (mut titles, mut last): (Vec<String>, &str) = (Vec::new(), "");
        for word in text.split_whitespace() {
            match titles.last_mut().filter(|_| stays(last, word)) {
                Some(title) => *title += &format!(" {word}"),
                None => titles.push(word.to_owned()),
            }
            last = word;
        }
        titles
    };
    let apart = text.split("  ").map(str::trim).filter(|title| !title.is_empty()).map(str::to_owned).collect();
    let up_to_unit = grouped(&|last, _| !last.ends_with([')', ']']) && Unit::named(last).is_none());
    [apart, grouped(&|_, word| is_unit(word)), up_to_unit]
}

/// The `row` as titles for so many columns. A header need not have the delimiter of the numbers.
fn titles_in(row: &Row, delimiter: u8, columns: usize) -> Option<Vec<String>> {
    let own = cells(&row.text, delimiter);
    let own = if row.is_comment { own } else { row.cells.clone() };
    if delimiter != b' ' && own.len() > 1 {
        return Some(own);
    }
    let others = DELIMITERS.iter().rev().map(|&other| cells(&row.text, other));
    others.chain(groupings(&row.text)).find(|titles| titles.len() == columns)
}

/// How well `titles` name an amplifier's columns. Zero unless they name two of input, output and gain.
pub fn merit(titles: &[Title]) -> usize {
    let of = |quantity: Quantity| {
        let naming = titles.iter().filter(|title| title.quantity == Some(quantity));
        naming.map(|title| 1 + usize::from(title.is_certain) + usize::from(!title.units.is_empty())).max()
    };
    let levels: Vec<usize> = [Quantity::Input, Quantity::Output, Quantity::Gain].into_iter().filter_map(of).collect();
    if levels.len() < 2 { 0 } else { levels.iter().sum::<usize>() + of(Quantity::Phase).unwrap_or(0) }
}

/// The best header among the rows `above` a block of so many `columns`. The rows under it may hold the units.
pub fn find(above: &[Row], delimiter: u8, columns: usize) -> Option<Vec<Title>> {
    let above = &above[above.len().saturating_sub(HEADER_REACH)..];
    let split: Vec<Vec<String>> = above.iter().filter_map(|row| titles_in(row, delimiter, columns)).collect();
    let titles_from = |first: usize| {
        let is_units = |cells: &&Vec<String>| {
            let titles: Vec<Title> = cells.iter().map(|cell| Title::new(cell)).collect();
            titles.iter().any(|title| !title.units.is_empty()) && merit(&titles) == 0
        };
        let rows = std::iter::once(&split[first]).chain(split[first + 1..].iter().filter(is_units).take(1));
        let rows: Vec<&Vec<String>> = rows.collect();
        let text = |column: usize| rows.iter().filter_map(|cells| cells.get(column).cloned()).collect::<Vec<String>>();
        (0..split[first].len().min(MOST_COLUMNS)).map(|column| Title::new(&text(column).join(" "))).collect()
    };
    let has_names = |titles: &Vec<Title>| titles.iter().any(|title| !title.name.is_empty());
    (0..split.len()).map(titles_from).filter(has_names).max_by_key(|titles| merit(titles))
}
