//! The rows of numbers in a table's text, under their titles.

use super::Parsed;
use super::header::{self, MOST_COLUMNS, merit};
use super::rows::{self, Row, number};
use super::title::{Quantity, Title};
use crate::base::diagnostic::MOST_NAMED;

pub struct Table {
    /// Empty ones where it has no header.
    pub titles: Vec<Title>,
    pub rows: Vec<Row>,
}

impl Table {
    /// Its rows are numbered as under a line of titles.
    pub fn of_columns(columns: &[(String, Vec<f64>)]) -> Table {
        let row = |index: usize| {
            let cells =
                columns.iter().map(|(_, values)| format!("{:?}", values.get(index).unwrap_or(&f64::NAN))).collect();
            Row { line: index + 2, cells, text: String::new(), is_comment: false }
        };
        let rows = (0..columns.first().map_or(0, |(_, values)| values.len())).map(row).collect();
        Table { titles: columns.iter().map(|(title, _)| Title::new(title)).collect(), rows }
    }

    pub fn parse(text: &str) -> Parsed<Table> {
        let (delimiter, rows) = rows::split(text);

        // Settings above the table may look like data too, so the block under the best header is taken.
        let (mut start, mut above, mut blocks) = (0, &rows[..0], Vec::new());
        for block in rows.chunk_by(|a, b| a.is_data() == b.is_data()) {
            if block[0].is_data() {
                let columns = block[0].width().min(MOST_COLUMNS);
                let titles = header::find(above, delimiter, columns).unwrap_or_else(|| vec![Title::new(""); columns]);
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
        let names = columns.into_iter().take(MOST_NAMED).map(|column| self.column_name(column));
        names.collect::<Vec<String>>().join(", ")
    }

    pub fn value(&self, row: &Row, column: usize) -> Parsed<f64> {
        let cell = row.cell(column);
        let refusal =
            |what: &str| format!("line {}: '{}' in {} {what}", row.line, cell.escape_debug(), self.column_name(column));
        let value = number(cell).ok_or_else(|| refusal("is not a number; mend or remove that row"))?;
        let has_two_scales =
            cell.ends_with(char::is_alphabetic) && self.titles[column].units.iter().any(|unit| unit.has_prefix());
        if has_two_scales {
            return Err(refusal(
                "has a prefix, and so has the column's unit; give the unit without one, or plain numbers",
            ));
        }
        Ok(value)
    }

    pub fn values(&self, column: usize) -> Parsed<Vec<f64>> {
        self.rows.iter().map(|row| self.value(row, column)).collect()
    }

    /// What the last digit is worth in the column's longest number, if all are plain decimals.
    pub fn last_digit(&self, column: usize) -> f64 {
        let decimals = |row: &Row| row.cell(column).rsplit_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len());
        let are_plain = self.rows.iter().all(|row| !row.cell(column).contains(char::is_alphabetic));
        self.rows.iter().map(decimals).max().filter(|_| are_plain).map_or(0.0, |most| 0.1f64.powi(most as i32))
    }
}
