//! One power sweep, from the rows of a table.

use super::Parsed;
use super::columns::{self, Column};
use super::table::Table;
use super::title::Quantity;
use crate::frontend::MeasuredPoint;

/// A counter's readings of one frequency differ by less than this share.
const SAME_FREQUENCY: f64 = 1e-4;

/// With rising inputs. The lists have an entry for each row.
#[derive(Default)]
pub struct Sweep {
    pub points: Vec<MeasuredPoint>,
    pub lines: Vec<usize>,
    /// How far the input or the output may be off because of its last digit.
    pub rounding_db: Vec<f64>,
}

/// Keeps the rows at the frequency nearest the `carrier`, if there are several. Returns the frequency that is left.
pub fn keep_one_frequency(table: &mut Table, carrier: Option<f64>) -> Parsed<Option<f64>> {
    let Some(index) = columns::frequency(table) else { return Ok(None) };
    let stated: Vec<Parsed<f64>> = table.rows.iter().map(|row| table.value(row, index)).collect();
    let Some(&first) = stated.iter().flatten().next() else { return Ok(None) };
    // A column without a unit has the one that makes them radio frequencies.
    let factor = match (table.titles[index].units.iter().find(|unit| unit.is_frequency()), first) {
        (Some(unit), _) => unit.convert(1.0),
        (None, ..100.0) => 1e9,
        (None, ..1e6) => 1e6,
        (None, _) => 1.0,
    };
    let are_same = |a: f64, b: f64| (a - b).abs() <= SAME_FREQUENCY * a.abs();
    // One sweep may state its frequency only once.
    if stated.iter().flatten().all(|&other| are_same(first, other)) {
        return Ok(Some((first * factor).round()));
    }
    let frequencies: Vec<f64> = stated.into_iter().map(|value| Ok((value? * factor).round())).collect::<Parsed<_>>()?;
    let best_by = |key: &dyn Fn(f64) -> f64| {
        frequencies.iter().copied().min_by(|a, b| key(*a).total_cmp(&key(*b))).unwrap_or(0.0)
    };
    let carrier = carrier.ok_or_else(|| {
        let [lowest, highest] = [best_by(&|hertz| hertz) / 1e6, best_by(&|hertz| -hertz) / 1e6];
        format!("has several frequencies, from {lowest} to {highest} MHz; give --freq to take the nearest")
    })?;
    let nearest = best_by(&|hertz| (hertz - carrier).abs());
    let mut is_nearest = frequencies.iter().map(|&other| are_same(nearest, other));
    table.rows.retain(|_| is_nearest.next() == Some(true));
    Ok(Some(nearest))
}

impl Sweep {
    pub fn new(table: &Table, columns: &[Column]) -> Parsed<Sweep> {
        let values: Vec<Vec<f64>> = columns.iter().map(|column| table.values(column.index)).collect::<Parsed<_>>()?;
        let place_of = |wanted: Quantity| columns.iter().position(|column| column.quantity == wanted);
        let levels = [Quantity::Input, Quantity::Output].map(place_of);
        let half_steps: Vec<f64> = columns.iter().map(|column| table.last_digit(column.index) / 2.0).collect();
        let mut sweep = Sweep::default();
        for (place, row) in table.rows.iter().enumerate() {
            let [input, output, gain, phase] = [Quantity::Input, Quantity::Output, Quantity::Gain, Quantity::Phase]
                .map(|wanted| {
                    let (unit, value) = place_of(wanted).map(|column| (columns[column].unit, values[column][place]))?;
                    Some(if wanted == Quantity::Gain { unit.convert(value) } else { unit.to_volts(value) })
                });
            let gain = gain.unwrap_or(1.0);
            let input = input.or(output.map(|output| output / gain)).unwrap_or(0.0);
            let point = MeasuredPoint { input, output: output.unwrap_or(input * gain), phase: phase.unwrap_or(0.0) };
            let is_plausible = |amplitude: f64| (1e-12..1e12).contains(&amplitude);
            if point.output != 0.0
                && !(is_plausible(point.input) && is_plausible(point.output) && point.phase.abs() <= 1e6)
            {
                return Err(format!(
                    "line {}: the amplitudes must be positive, and all values of a plausible size; check the units in the header",
                    row.line
                ));
            }
            let rounding_db = |&column: &usize| {
                let (unit, value) = (columns[column].unit, values[column][place]);
                super::shape::db(unit.to_volts(value + half_steps[column]) / unit.to_volts(value))
            };
            // Levels in decibels are rounded alike in all rows, so leaving out the lowest would not help.
            let is_linear = |&&column: &&usize| !columns[column].unit.name.starts_with("dB");
            sweep.rounding_db.push(levels.iter().flatten().filter(is_linear).map(rounding_db).fold(0.0, f64::max));
            sweep.points.push(point);
            sweep.lines.push(row.line);
        }
        sweep.put_in_order()?;
        Ok(sweep)
    }

    fn put_in_order(&mut self) -> Parsed<()> {
        if self.points.windows(2).all(|pair| pair[1].input < pair[0].input) {
            self.points.reverse();
            self.lines.reverse();
            self.rounding_db.reverse();
        }
        // The origin, and a level under the meter's resolution, say nothing about the gain.
        self.leave_out_first(self.points.iter().take_while(|point| point.output == 0.0).count());
        if let Some(place) = self.points.iter().position(|point| point.output == 0.0) {
            return Err(format!(
                "line {}: the output is zero above rows that have one; mend or remove that row",
                self.lines[place]
            ));
        }
        if self.points.len() < 2 {
            return Err("has fewer than two points; measure from the linear region to saturation".to_owned());
        }
        match self.points.windows(2).position(|pair| pair[1].input <= pair[0].input * (1.0 + 1e-9)) {
            Some(place) => Err(format!(
                "is not monotonic in its input: line {} does not rise above line {}; sort the rows and keep one sweep",
                self.lines[place + 1],
                self.lines[place]
            )),
            None => Ok(()),
        }
    }

    pub fn leave_out_first(&mut self, rows: usize) {
        self.points.drain(..rows);
        self.lines.drain(..rows);
        self.rounding_db.drain(..rows);
    }
}
