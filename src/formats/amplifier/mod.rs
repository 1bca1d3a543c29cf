//! Measured AM/AM and AM/PM from a table, as an analyser, a simulator or a spreadsheet saves it.

mod columns;
mod header;
mod roughness;
mod rows;
mod shape;
mod sweep;
mod table;
#[cfg(test)]
mod tests;
mod title;
mod unit;

use crate::base::error::{Result, bad_input};
use crate::base::reading::ColumnReading;
use crate::base::{Diagnostic, Input, Reading, note};
use crate::frontend::MeasuredPoint;
use columns::Column;
use sweep::Sweep;
use table::Table;

/// A row that is rounded by more than this may be the cause of a refusal.
const MOST_ROUNDING_DB: f64 = 0.05;

/// What went wrong, to follow the file's name in a sentence.
type Parsed<T> = std::result::Result<T, String>;

/// A measurement further than this share from the carrier gets a note.
const NEAR_FREQUENCY: f64 = 0.1;
const MOST_ROWS: usize = 100_000;

pub struct Measurement {
    /// With rising inputs.
    pub points: Vec<MeasuredPoint>,
    pub reading: Reading,
    pub notes: Vec<Diagnostic>,
}

/// `columns` is the text of `--pa-columns`.
pub fn read(input: &Input, columns: Option<&str>, carrier: Option<f64>) -> Result<Measurement> {
    let name = input.name();
    let measurement = match input {
        Input::File(path) => parse(&super::text::read(path)?, columns, carrier),
        Input::Columns(given) => measure(Table::of_columns(given), columns, carrier),
        Input::Array(_) => Err("cannot stand for a table; give its columns with their names".to_owned()),
    };
    let mut measurement = measurement.map_err(|cause| bad_input!("{name} {cause}"))?;
    measurement.notes = measurement.notes.into_iter().map(|note| note.of_file(&name)).collect();
    measurement.reading.file = name;
    Ok(measurement)
}

fn parse(text: &str, given: Option<&str>, carrier: Option<f64>) -> Parsed<Measurement> {
    if text.contains('\0') {
        return Err("is not UTF-8 text; save the table as CSV in UTF-8".to_owned());
    }
    if text.lines().count() > MOST_ROWS {
        return Err(format!("has over {MOST_ROWS} lines; average the measurement into a curve"));
    }
    measure(Table::parse(text)?, given, carrier)
}

fn measure(mut table: Table, given: Option<&str>, carrier: Option<f64>) -> Parsed<Measurement> {
    let mut notes = Vec::new();
    // A title that has lost its µ would turn microwatts into watts, so such a column needs its unit from the option.
    let garbled = |column: usize| {
        let refusal =
            || format!("has {}, which is not UTF-8; save the table as CSV in UTF-8", table.column_name(column));
        table.titles[column].shown().contains(char::REPLACEMENT_CHARACTER).then(refusal)
    };
    let columns =
        columns::choose(&table, given).map_err(|cause| (0..table.titles.len()).find_map(garbled).unwrap_or(cause))?;
    let has_all_units = given.is_some_and(|given| given.split(',').all(|column| column.contains(':')));
    if let Some(refusal) = columns.iter().find_map(|column| garbled(column.index)).filter(|_| !has_all_units) {
        return Err(refusal);
    }
    let frequency = sweep::keep_one_frequency(&mut table, carrier)?;
    if let Some((measured, carrier)) = frequency.zip(carrier)
        && (measured - carrier).abs() > NEAR_FREQUENCY * carrier
    {
        notes.push(note::table_far_from_carrier(carrier, measured));
    }
    let mut sweep = Sweep::new(&table, &columns)?;
    notes.extend(check(&sweep).or_else(|refusal| without_coarse_rows(&mut sweep).ok_or(refusal))?);
    let described = |column: &Column| ColumnReading {
        number: column.index + 1,
        title: table.titles[column.index].shown(),
        quantity: column.quantity.name().to_owned(),
        unit: column.unit.name.to_owned(),
    };
    let columns = columns.iter().map(described).collect();
    let reading = Reading { option: "pa".to_owned(), columns, frequency_hz: frequency, ..Reading::default() };
    Ok(Measurement { points: sweep.points, reading, notes })
}

/// Returns remarks on a `sweep` that can be used as it is.
fn check(sweep: &Sweep) -> Parsed<Vec<Diagnostic>> {
    shape::check_units(&sweep.points)?;
    roughness::check(sweep)?;
    shape::check(&sweep.points, &sweep.lines).map(Vec::from_iter)
}

/// Levels in watts or volts have too few digits in the lowest rows. If the `sweep` can be used without those, this
/// leaves them out, and returns the remarks.
fn without_coarse_rows(sweep: &mut Sweep) -> Option<Vec<Diagnostic>> {
    let coarse = sweep.rounding_db.iter().take_while(|&&rounding| rounding > MOST_ROUNDING_DB).count();
    let (rows, rest) = (sweep.points.len(), sweep.points.len() - coarse);
    if coarse == 0 || rest < 2 || 4 * rest < rows {
        return None;
    }
    sweep.leave_out_first(coarse);
    let remark = note::table_rows_left_out(sweep.lines[0]);
    check(sweep).ok().map(|remarks| [vec![remark], remarks].concat())
}
