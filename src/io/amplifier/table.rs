//! The header and the rows of numbers in a table's text, whatever separates its cells.

use super::Parsed;
use super::title::{Quantity, Title};
use super::unit::Unit;
use crate::io::options::parse_number;

/// Of equally good ones the last wins, because a comma may be a decimal sign.
const DELIMITERS: &[u8] = b" ,|\t;";
const COMMENT_MARKS: [&str; 5] = ["#", "!", "%", "//", "*"];

/// Rows above the numbers that are tried as the header.
const HEADER_REACH: usize = 50;
const MOST_COLUMNS: usize = 1000;

#[derive(Clone, Debug)]
pub struct Row {
    pub line: usize,
    pub cells: Vec<String>,
    text: String,
    is_comment: bool,
}

pub fn number(cell: &str) -> Option<f64> {
    let cell = cell.trim_start_matches('\'');
    // Before a decimal sign, a mark with three digits after it groups thousands.
    let (whole, rest) = cell.split_at(cell.rfind([',', '.']).unwrap_or(0));
    let is_mark = |mark: char| ",. '\u{a0}\u{202f}".contains(mark) && !rest.starts_with(mark);
    let is_grouped = whole.split(is_mark).skip(1).all(|group| group.len() == 3);
    let whole = if is_grouped { whole.replace(is_mark, "") } else { whole.to_owned() };
    parse_number(&(whole + rest).replace(',', "."))
}

impl Row {
    fn numbers(&self) -> usize {
        self.cells.iter().filter(|cell| number(cell).is_some()).count()
    }

    fn is_data(&self) -> bool {
        !self.is_comment && self.numbers() >= 2
    }

    /// Whether it begins with words, as a total does. NaN and its like are missing numbers.
    fn is_labelled(&self) -> bool {
        let first = self.cells.first().map_or(String::new(), |cell| cell.to_lowercase());
        first.starts_with(char::is_alphabetic) && !["nan", "na", "n/a", "inf", "none", "null"].contains(&first.as_str())
    }

    /// Without the empty cells that a delimiter at the end of each line makes.
    fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

/// Each record's first byte and its cells.
fn records(text: &str, delimiter: u8) -> Vec<(usize, Vec<String>)> {
    let spaced = if delimiter == b' ' { text.replace('\t', " ") } else { text.to_owned() };
    let mut builder = csv::ReaderBuilder::new();
    let reader = builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(spaced.as_bytes());
    let parsed = |record: csv::StringRecord| {
        let cells = record.iter().map(|cell| cell.trim().trim_matches('"').trim().to_owned());
        let start = record.position().map_or(0, |position| position.byte() as usize);
        (start, cells.filter(|cell| delimiter != b' ' || !cell.is_empty()).collect())
    };
    reader.into_records().map_while(Result::ok).map(parsed).collect()
}

fn cells(text: &str, delimiter: u8) -> Vec<String> {
    records(text, delimiter).into_iter().next().map(|(_, cells)| cells).unwrap_or_default()
}

/// The text with its comments blanked, and those that fill a line. One of them may be the header.
fn without_comments(text: &str) -> (String, Vec<Row>) {
    let (mut rest, mut comments) = (String::new(), Vec::new());
    for (line, text) in (1..).zip(text.lines()) {
        let start = text.trim_start();
        let mark = COMMENT_MARKS.iter().find(|mark| start.starts_with(**mark));
        // A spreadsheet's #N/A is a missing number.
        let is_broken_cell = start.starts_with("#N/A") || start.starts_with("#DIV") || start.starts_with("#VALUE");
        match mark.filter(|_| !is_broken_cell) {
            Some(mark) => {
                let text = start.trim_start_matches(mark).to_owned();
                comments.push(Row { line, cells: Vec::new(), text, is_comment: true });
            }
            None if start.starts_with(|first: char| first.is_ascii_digit() || "+-.".contains(first)) => {
                let remarks = ["# ", " #", " !", " // "].iter().filter_map(|mark| text.find(mark));
                rest += &text[..remarks.min().unwrap_or(text.len())];
            }
            None => rest += text,
        }
        rest.push('\n');
    }
    (rest, comments)
}

fn rows(text: &str, delimiter: u8) -> Vec<Row> {
    let records = records(text, delimiter);
    let ends: Vec<usize> = records.iter().skip(1).map(|(start, _)| *start).chain([text.len()]).collect();
    let (mut rows, mut line) = (Vec::new(), 1);
    for ((start, cells), end) in records.into_iter().zip(ends) {
        let spanned = text.get(start..end).unwrap_or_default();
        let blank_lines = spanned.len() - spanned.trim_start_matches('\n').len();
        rows.push(Row { line: line + blank_lines, cells, text: spanned.trim().to_owned(), is_comment: false });
        line += spanned.matches('\n').count();
    }
    rows.retain(|row| row.width() > 0);
    rows
}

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
fn merit(titles: &[Title]) -> usize {
    let of = |quantity: Quantity| {
        let naming = titles.iter().filter(|title| title.quantity == Some(quantity));
        naming.map(|title| 1 + usize::from(title.is_certain) + usize::from(!title.units.is_empty())).max()
    };
    let levels: Vec<usize> = [Quantity::Input, Quantity::Output, Quantity::Gain].into_iter().filter_map(of).collect();
    if levels.len() < 2 { 0 } else { levels.iter().sum::<usize>() + of(Quantity::Phase).unwrap_or(0) }
}

/// The best header among the rows `above` a block of so many `columns`. The rows under it may hold the units.
fn header(above: &[Row], delimiter: u8, columns: usize) -> Option<Vec<Title>> {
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

pub struct Table {
    /// Empty ones where it has no header.
    pub titles: Vec<Title>,
    pub rows: Vec<Row>,
}

impl Table {
    pub fn parse(text: &str) -> Parsed<Table> {
        let (text, comments) = without_comments(text);
        let data_rows = |rows: &Vec<Row>| rows.iter().filter(|row| row.is_data()).count();
        let split = DELIMITERS.iter().map(|&delimiter| (delimiter, rows(&text, delimiter)));
        let (delimiter, mut rows) = split.max_by_key(|(_, rows)| data_rows(rows)).unwrap_or_default();
        rows.extend(comments);
        rows.sort_by_key(|row| row.line);

        // Settings above the table may look like data too, so the block under the best header is taken.
        let (mut start, mut above, mut blocks) = (0, &rows[..0], Vec::new());
        for block in rows.chunk_by(|a, b| a.is_data() == b.is_data()) {
            if block[0].is_data() {
                let columns = block[0].width().min(MOST_COLUMNS);
                let titles = header(above, delimiter, columns).unwrap_or_else(|| vec![Title::new(""); columns]);
                let rank = (merit(&titles), if merit(&titles) == 0 { block.len() } else { 0 });
                blocks.push((rank, start, above, titles));
            }
            (start, above) = (start + block.len(), block);
        }
        let best = blocks.into_iter().rev().max_by_key(|(rank, ..)| *rank);
        let (_, first, above, mut titles) =
            best.ok_or("has no rows of numbers; it needs a column for the input and one for the output")?;

        // A row with some numbers is part of the table, and its gaps are faults.
        let broken_rows =
            above.iter().rev().take_while(|row| row.cells.first().and_then(|cell| number(cell)).is_some());
        let last = rows.iter().rposition(Row::is_data).unwrap_or(first);
        let is_kept = |(index, row): &(usize, &Row)| {
            let is_footer = *index > last && (row.numbers() == 0 || (row.is_labelled() && !rows[last].is_labelled()));
            let is_header = row.numbers() == 0 && above.iter().any(|header| header.cells == row.cells);
            !row.is_comment && !is_footer && !is_header
        };
        let first = first - broken_rows.take(above.len().saturating_sub(1)).count();
        let rows: Vec<Row> = rows.iter().enumerate().skip(first).filter(is_kept).map(|(_, row)| row.clone()).collect();
        for (column, title) in titles.iter_mut().enumerate() {
            if rows.iter().all(|row| row.cells.get(column).is_none_or(String::is_empty)) {
                title.quantity = Some(Quantity::Other);
            }
        }
        match rows.iter().find(|row| row.cells.iter().skip(titles.len()).any(|cell| number(cell).is_some())) {
            Some(Row { line, .. }) => Err(format!(
                "line {line}: there are more numbers than columns; with decimal commas, separate the columns by semicolons"
            )),
            None => Ok(Table { titles, rows }),
        }
    }

    /// As a message names it.
    pub fn column_name(&self, column: usize) -> String {
        match self.titles[column].shown() {
            title if title.is_empty() => format!("column {}", column + 1),
            title => format!("column {} '{title}'", column + 1),
        }
    }

    pub fn column_names(&self, columns: impl IntoIterator<Item = usize>) -> String {
        const MOST_NAMED: usize = 12;
        let names = columns.into_iter().take(MOST_NAMED).map(|column| self.column_name(column));
        names.collect::<Vec<String>>().join(", ")
    }

    pub fn values(&self, column: usize) -> Parsed<Vec<f64>> {
        let value = |row: &Row| {
            let cell = row.cells.get(column).map_or("", String::as_str);
            number(cell).ok_or_else(|| {
                let (line, cell, column) = (row.line, cell.escape_debug(), self.column_name(column));
                format!("line {line}: '{cell}' in {column} is not a number; mend or remove that row")
            })
        };
        self.rows.iter().map(value).collect()
    }
}
