//! A table's text as rows of cells, whatever separates them.

use crate::options::parse_number;

/// Of equally good ones the last wins, because a comma may be a decimal sign.
pub const DELIMITERS: &[u8] = b" ,|\t;";
const COMMENT_MARKS: [&str; 5] = ["#", "!", "%", "//", "*"];

#[derive(Clone, Debug)]
pub struct Row {
    pub line: usize,
    pub cells: Vec<String>,
    pub text: String,
    pub is_comment: bool,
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
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    pub fn numbers(&self) -> usize {
        self.cells.iter().filter(|cell| number(cell).is_some()).count()
    }

    pub fn is_data(&self) -> bool {
        !self.is_comment && self.numbers() >= 2
    }

    /// Whether it begins with words, as a total does. NaN and its like are missing numbers.
    pub fn is_labelled(&self) -> bool {
        let first = self.cells.first().map_or(String::new(), |cell| cell.to_lowercase());
        first.starts_with(char::is_alphabetic) && !["nan", "na", "n/a", "inf", "none", "null"].contains(&first.as_str())
    }

    /// Without the empty cells that a delimiter at the end of each line makes.
    pub fn width(&self) -> usize {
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

pub fn cells(text: &str, delimiter: u8) -> Vec<String> {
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

/// The delimiter that gives the most rows of numbers, and all rows by it.
pub fn split(text: &str) -> (u8, Vec<Row>) {
    let (text, comments) = without_comments(text);
    let data_rows = |rows: &Vec<Row>| rows.iter().filter(|row| row.is_data()).count();
    let split = DELIMITERS.iter().map(|&delimiter| (delimiter, rows(&text, delimiter)));
    let (delimiter, mut rows) = split.max_by_key(|(_, rows)| data_rows(rows)).unwrap_or_default();
    rows.extend(comments);
    rows.sort_by_key(|row| row.line);
    (delimiter, rows)
}
