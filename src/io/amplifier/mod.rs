//! Measured AM/AM and AM/PM from a table, as an analyser, a simulator or a spreadsheet saves it.

mod columns;
mod fit;
mod header;
mod rows;
mod shape;
mod spikes;
mod table;
#[cfg(test)]
mod tests;
mod title;
mod unit;

use super::reading::ColumnReading;
use super::{Input, Reading};
use crate::error::{Result, bad_input};
use crate::frontend::MeasuredPoint;
use columns::Column;
use table::Table;
use title::Quantity;

/// What went wrong, to follow the file's name in a sentence.
type Parsed<T> = std::result::Result<T, String>;

/// A measurement further than this share from the carrier gets a note.
const NEAR_FREQUENCY: f64 = 0.1;
const MOST_ROWS: usize = 100_000;

pub struct Measurement {
    /// With rising inputs.
    pub points: Vec<MeasuredPoint>,
    pub reading: Reading,
    pub notes: Vec<String>,
}

/// `columns` is the text of `--pa-columns`.
pub fn read(input: &Input, columns: Option<&str>, carrier: Option<f64>) -> Result<Measurement> {
    let name = input.name();
    let mut measurement = parse(&input.text()?, columns, carrier).map_err(|cause| bad_input!("{name} {cause}"))?;
    measurement.notes.iter_mut().for_each(|remark| *remark = format!("{name} {remark}."));
    measurement.reading.file = name;
    Ok(measurement)
}

fn parse(text: &str, given: Option<&str>, carrier: Option<f64>) -> Parsed<Measurement> {
    if text.contains('\0') {
        return Err("is not text; save the table as CSV".to_owned());
    }
    if text.lines().count() > MOST_ROWS {
        return Err(format!("has over {MOST_ROWS} lines; average the measurement into a curve"));
    }
    let (mut table, mut notes) = (Table::parse(text)?, Vec::new());
    let columns = columns::choose(&table, given, &mut notes)?;
    let mut sweep = points_in(&table, &columns);
    // One sweep needs no frequency, so a gap in that column is then no fault.
    let frequencies =
        frequencies_in(&table).or_else(|cause| if sweep.is_ok() { Ok(Vec::new()) } else { Err(cause) })?;
    let is_by_carrier = sweep.is_err() && frequencies.iter().any(|&other| other != frequencies[0]);
    let mut frequency = frequencies.first().copied();
    if is_by_carrier {
        let nearest = nearest(&frequencies, carrier)?;
        let mut is_nearest = frequencies.iter().map(|&other| other == nearest);
        table.rows.retain(|_| is_nearest.next() == Some(true));
        (sweep, frequency) = (points_in(&table, &columns), Some(nearest));
    }
    if let Some((measured, carrier)) = frequency.zip(carrier)
        && (measured - carrier).abs() > NEAR_FREQUENCY * carrier
    {
        notes.push(format!("comes no nearer to --freq {} MHz than {} MHz", carrier / 1e6, measured / 1e6));
    }
    let (mut points, lines) = sweep?;
    shape::check_raw(&points)?;
    notes.extend(fit::remove_noise(&mut points, &lines));
    notes.extend(shape::check(&points, &lines)?);
    let described = |column: &Column| ColumnReading {
        number: column.index + 1,
        title: table.titles[column.index].shown(),
        quantity: column.quantity.name().to_owned(),
        unit: column.unit.name.to_owned(),
    };
    let columns = columns.iter().map(described).collect();
    let reading = Reading { option: "pa".to_owned(), columns, frequency_hz: frequency, ..Reading::default() };
    Ok(Measurement { points, reading, notes })
}

/// Each row's in hertz, or none. A column without a unit has the one that makes them radio frequencies.
fn frequencies_in(table: &Table) -> Parsed<Vec<f64>> {
    let Some(index) = columns::frequency(table) else { return Ok(Vec::new()) };
    let values = table.values(index)?;
    let factor = match (table.titles[index].units.iter().find(|unit| unit.is_frequency()), values.first()) {
        (Some(unit), _) => unit.convert(1.0),
        (None, Some(..100.0)) => 1e9,
        (None, Some(..1e6)) => 1e6,
        (None, _) => 1.0,
    };
    Ok(values.iter().map(|value| (value * factor).round()).collect())
}

fn nearest(frequencies: &[f64], carrier: Option<f64>) -> Parsed<f64> {
    let Some(carrier) = carrier else {
        let [lowest, highest] =
            [f64::min, f64::max].map(|pick| frequencies.iter().copied().fold(frequencies[0], pick) / 1e6);
        return Err(format!(
            "has several frequencies, from {lowest} to {highest} MHz; give --freq to take the nearest"
        ));
    };
    let distance = |frequency: f64| (frequency - carrier).abs();
    Ok(frequencies
        .iter()
        .fold(frequencies[0], |best, &other| if distance(other) < distance(best) { other } else { best }))
}

/// In rising order, with the line of each.
fn points_in(table: &Table, columns: &[Column]) -> Parsed<(Vec<MeasuredPoint>, Vec<usize>)> {
    let values: Vec<Vec<f64>> = columns.iter().map(|column| table.values(column.index)).collect::<Parsed<_>>()?;
    let (mut points, mut lines) = (Vec::new(), Vec::new());
    for (place, row) in table.rows.iter().enumerate() {
        let [input, output, gain, phase] =
            [Quantity::Input, Quantity::Output, Quantity::Gain, Quantity::Phase].map(|wanted| {
                let (Column { unit, .. }, values) =
                    columns.iter().zip(&values).find(|(column, _)| column.quantity == wanted)?;
                Some(if wanted == Quantity::Gain { unit.convert(values[place]) } else { unit.to_volts(values[place]) })
            });
        let gain = gain.unwrap_or(1.0);
        let input = input.or(output.map(|output| output / gain)).unwrap_or(0.0);
        let point = MeasuredPoint { input, output: output.unwrap_or(input * gain), phase: phase.unwrap_or(0.0) };
        // A table in volts often starts at the origin, which says nothing about the gain.
        if (point.input, point.output) == (0.0, 0.0) {
            continue;
        }
        if ![point.input, point.output].iter().all(|amplitude| (1e-12..1e12).contains(amplitude))
            || point.phase.abs() > 1e6
        {
            return Err(format!(
                "line {}: the amplitudes must be positive, and all values of a plausible size; check the units in the header",
                row.line
            ));
        }
        points.push(point);
        lines.push(row.line);
    }
    shape::order(&mut points, &mut lines).map(|()| (points, lines))
}
