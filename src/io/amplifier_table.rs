//! Measured AM/AM and AM/PM from a CSV file, as a network analyser or a spreadsheet saves it.

use super::Input;
use crate::error::{Result, bad_input};
use crate::frontend::MeasuredPoint;

/// From a column's unit to volts.
type AmplitudeLaw = fn(f64) -> f64;

/// A reference impedance turns powers into volts. It cancels in every result but the reported `r_max`.
const OHMS: f64 = 50.0;

struct Row {
    line: usize,
    cells: Vec<String>,
}

fn number(cell: &str) -> Option<f64> {
    let cleaned = cell.trim_start_matches('\'').replace('\u{2212}', "-").replace(',', ".");
    cleaned.parse().ok().filter(|value: &f64| value.is_finite())
}

impl Row {
    fn is_data(&self) -> bool {
        self.cells.iter().filter_map(|cell| number(cell)).count() >= 2
    }
}

fn split(text: &str, delimiter: u8) -> Vec<Row> {
    let cells = |line: &str| -> Vec<String> {
        let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).from_reader(line.as_bytes());
        let record = reader.records().next().and_then(|record| record.ok()).unwrap_or_default();
        let cells = record.iter().map(|cell| cell.trim().trim_matches('"').to_lowercase());
        cells.filter(|cell| delimiter != b' ' || !cell.is_empty()).collect()
    };
    let rows = text.lines().enumerate().map(|(index, line)| Row { line: index + 1, cells: cells(line) });
    rows.filter(|row| row.cells.iter().any(|cell| !cell.is_empty())).collect()
}

#[derive(Clone, Copy, PartialEq)]
enum Quantity {
    Input,
    Output,
    Gain,
    Phase,
}

fn words(title: &str) -> impl Iterator<Item = &str> {
    title.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
}

fn has_word(title: &str, choices: &[&str]) -> bool {
    words(title).any(|word| choices.contains(&word))
}

fn quantity(title: &str) -> Option<Quantity> {
    match title {
        _ if title.contains("phase")
            || title.contains('°')
            || has_word(title, &["pm", "ampm", "deg", "degrees", "rad", "angle"]) =>
        {
            Some(Quantity::Phase)
        }
        _ if title.contains("output") || has_word(title, &["out", "pout", "vout"]) => Some(Quantity::Output),
        _ if title.contains("gain") || has_word(title, &["s21"]) => Some(Quantity::Gain),
        _ if title.contains("input") || has_word(title, &["in", "pin", "vin", "power", "stimulus", "drive"]) => {
            Some(Quantity::Input)
        }
        _ if has_word(title, &["am", "amam"]) => {
            Some(if has_word(title, &["db"]) { Quantity::Gain } else { Quantity::Output })
        }
        _ => None,
    }
}

/// Turns a column's numbers into amplitudes, by the unit in its title.
fn amplitude_law(title: &str, kind: Quantity) -> Option<AmplitudeLaw> {
    Some(match title {
        _ if kind == Quantity::Gain && title.contains("db") => |db| 10f64.powf(db / 20.0),
        _ if kind == Quantity::Gain => return has_word(title, &["v", "lin", "linear"]).then_some(|ratio| ratio),
        _ if title.contains("dbw") => |dbw| (OHMS * 10f64.powf(dbw / 10.0)).sqrt(),
        _ if title.contains("db") => |dbm| (OHMS * 10f64.powf(dbm / 10.0 - 3.0)).sqrt(),
        _ if has_word(title, &["mw"]) => |milliwatts| (OHMS * milliwatts / 1e3).sqrt(),
        _ if has_word(title, &["w", "watt", "watts"]) => |watts| (OHMS * watts).sqrt(),
        _ if has_word(title, &["mv"]) => |millivolts| millivolts / 1e3,
        _ if has_word(title, &["v", "volt", "volts", "vin", "vout", "amplitude"]) => |volts| volts,
        _ => return None,
    })
}

pub fn read(input: &Input) -> Result<Vec<MeasuredPoint>> {
    parse(&input.text()?).map_err(|cause| bad_input!("{} {cause}", input.name()))
}

pub(super) fn parse(text: &str) -> std::result::Result<Vec<MeasuredPoint>, String> {
    const EXAMPLE: &str = "head the columns like 'Pin (dBm),Pout (dBm),Phase (deg)'";
    // Of equally good delimiters the last wins, because a comma may be a decimal sign.
    let rows = b" ,|\t;"
        .iter()
        .map(|&delimiter| split(text, delimiter))
        .max_by_key(|rows| rows.iter().filter(|row| row.is_data()).count())
        .unwrap_or_default();
    let names_columns = |row: &Row| {
        let has = |wanted: &[Quantity]| {
            row.cells.iter().filter_map(|title| quantity(title)).any(|found| wanted.contains(&found))
        };
        has(&[Quantity::Input]) && has(&[Quantity::Output, Quantity::Gain])
    };
    let last = rows
        .iter()
        .rposition(Row::is_data)
        .ok_or("has no rows of numbers; it needs input, output and phase columns")?;
    let header = rows[..last]
        .iter()
        .position(names_columns)
        .ok_or(format!("has no header that names the input and the output or gain; {EXAMPLE}"))?;
    let first = header + rows[header..].iter().position(Row::is_data).unwrap_or(0);
    // Rows between the header and the numbers may hold the units.
    let unit = |column: usize| {
        rows[header..first].iter().filter_map(|row| row.cells.get(column).cloned()).collect::<Vec<String>>().join(" ")
    };
    let column = |wanted: Quantity| rows[header].cells.iter().position(|title| quantity(title) == Some(wanted));
    let amplitude_column = |kind: Quantity| -> std::result::Result<Option<(usize, AmplitudeLaw)>, String> {
        let Some(column) = column(kind) else { return Ok(None) };
        let law = amplitude_law(&unit(column), kind)
            .ok_or(format!("gives no unit for the column '{}'; {EXAMPLE}", rows[header].cells[column]))?;
        Ok(Some((column, law)))
    };
    let output_kind = if column(Quantity::Output).is_some() { Quantity::Output } else { Quantity::Gain };
    let (Some(input), Some(output)) = (amplitude_column(Quantity::Input)?, amplitude_column(output_kind)?) else {
        return Err(EXAMPLE.to_owned());
    };
    let mut points: Vec<(usize, MeasuredPoint)> = Vec::new();
    for (index, row) in rows
        .iter()
        .enumerate()
        .skip(first)
        .filter(|(_, row)| !row.cells[0].starts_with(['#', '!']) && row.cells != rows[header].cells)
    {
        // After the table, only rows without any number are a footer.
        if index > last && row.cells.iter().all(|cell| number(cell).is_none()) {
            continue;
        }
        let value = |column: usize| {
            let cell = row.cells.get(column).map_or("", String::as_str);
            number(cell).ok_or(format!(
                "line {}: '{cell}' under '{}' is not a number; mend or remove that row",
                row.line, rows[header].cells[column]
            ))
        };
        if row.cells.iter().skip(rows[header].cells.len()).any(|cell| number(cell).is_some()) {
            return Err(format!(
                "line {}: there are more numbers than columns; with decimal commas, separate the columns by semicolons",
                row.line
            ));
        }
        let phase = column(Quantity::Phase).map(|column| {
            value(column).map(|phase| {
                if unit(column).contains("rad") && !unit(column).contains("grad") { phase } else { phase.to_radians() }
            })
        });
        let (input, output) = (input.1(value(input.0)?), output.1(value(output.0)?));
        let point = MeasuredPoint {
            input,
            output: if output_kind == Quantity::Gain { output * input } else { output },
            phase: phase.transpose()?.unwrap_or(0.0),
        };
        // A table in volts often starts at the origin, which says nothing about the gain.
        if (point.input, point.output) == (0.0, 0.0) {
            continue;
        }
        if ![point.input, point.output].iter().all(|amplitude| (1e-12..1e12).contains(amplitude)) {
            return Err(format!(
                "line {}: the amplitudes must be positive and of a plausible size; check the units in the header",
                row.line
            ));
        }
        points.push((row.line, point));
    }
    in_rising_order(points)
}

fn in_rising_order(mut points: Vec<(usize, MeasuredPoint)>) -> std::result::Result<Vec<MeasuredPoint>, String> {
    if points.len() < 2 {
        return Err("has fewer than two points; measure from the linear region to saturation".to_owned());
    }
    if points.windows(2).all(|pair| pair[1].1.input < pair[0].1.input) {
        points.reverse();
    }
    match points.windows(2).find(|pair| pair[1].1.input <= pair[0].1.input * (1.0 + 1e-9)) {
        Some(pair) => Err(format!(
            "is not monotonic in its input: line {} does not rise above line {}; sort the rows and keep one sweep",
            pair[1].0, pair[0].0
        )),
        None => Ok(points.into_iter().map(|(_, point)| point).collect()),
    }
}
