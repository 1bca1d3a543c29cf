//! Whether measured points are an amplifier's curve.

use super::Parsed;
use crate::base::{Diagnostic, note};
use crate::frontend::MeasuredPoint;
use num_complex::Complex64;

/// Decibels of output for one of input at the lowest levels. Outside the first range it is no amplifier.
const POSSIBLE_SLOPES: std::ops::RangeInclusive<f64> = 0.5..=1.5;
const LINEAR_SLOPES: std::ops::RangeInclusive<f64> = 0.88..=1.12;

const MOST_EARLY_FALL_DB: f64 = 0.15;

/// A curve whose gain changes less from end to end has not reached saturation.
const LEAST_COMPRESSION_DB: f64 = 0.5;

/// An output that falls by more, and then rises again, is a fault of the measurement.
const DEEPEST_DIP_DB: f64 = 1.0;

const MOST_TURN_DEGREES: f64 = 120.0;

const CHECK: &str = "check the columns and their units, which --pa-columns can set";

pub(super) fn db(ratio: f64) -> f64 {
    20.0 * ratio.log10()
}

/// Each point's phase against the first's.
pub(super) fn unwrapped_degrees(points: &[MeasuredPoint]) -> Vec<f64> {
    let mut phases = vec![0.0];
    for pair in points.windows(2) {
        phases.push(phases[phases.len() - 1] + Complex64::cis(pair[1].phase - pair[0].phase).arg().to_degrees());
    }
    phases
}

fn slope(low: &MeasuredPoint, high: &MeasuredPoint) -> f64 {
    db(high.output / low.output) / db(high.input / low.input)
}

/// Refuses what only wrong columns or units can give.
pub fn check_units(points: &[MeasuredPoint]) -> Parsed<()> {
    // A wrapped phase spans one turn at most.
    if points.iter().any(|point| (point.phase - points[0].phase).abs() > 1.1 * std::f64::consts::TAU) {
        return Err(format!(
            "is no amplifier's curve: its phase turns more than once, as if degrees were called radians; {CHECK}"
        ));
    }
    // The median slope between the first quarter of the points and the second, which noise does not decide.
    let quarter = points.len().div_ceil(4);
    let mut slopes: Vec<f64> = (0..quarter).map(|low| slope(&points[low], &points[low + quarter])).collect();
    slopes.push(slope(&points[0], &points[1]));
    slopes.sort_by(f64::total_cmp);
    let middle = slopes[slopes.len() / 2];
    if POSSIBLE_SLOPES.contains(&middle) || slopes[1..].iter().any(|slope| LINEAR_SLOPES.contains(slope)) {
        return Ok(());
    }
    Err(format!(
        "is no amplifier's curve from its linear region up: at the lowest inputs the output rises by {middle:.2} dB \
         for each dB, not by one; remove rows in the noise floor, or {CHECK}"
    ))
}

/// Of points that are not rough. Returns a remark on a curve that ends before saturation.
pub fn check(points: &[MeasuredPoint], lines: &[usize]) -> Parsed<Option<Diagnostic>> {
    let (first, last) = (&points[0], &points[points.len() - 1]);
    let gain_db = |point: &MeasuredPoint| db(point.output / point.input);
    let (expansion, highest) = (gain_db(last) - gain_db(first), points.iter().map(gain_db).fold(f64::MIN, f64::max));
    let compression = highest - gain_db(last);
    if expansion > LEAST_COMPRESSION_DB && compression < LEAST_COMPRESSION_DB {
        return Err(format!(
            "is no amplifier's curve: its gain grows by {expansion:.1} dB and never compresses, as if input and output \
             were swapped; {CHECK}"
        ));
    }
    let mut peak = 0;
    for (index, pair) in points.windows(2).enumerate() {
        peak = if pair[0].output > points[peak].output { index } else { peak };
        if db(points[peak].output.min(pair[1].output) / pair[0].output) > DEEPEST_DIP_DB {
            return Err(format!(
                "is no amplifier's curve: the output falls from line {} to line {} and rises again; mend or remove the wrong row",
                lines[peak], lines[index]
            ));
        }
    }
    // Even a tube's output falls no faster than its input rises.
    if slope(&points[points.len() - 2], last) < -1.5 && db(points[peak].output / last.output) > DEEPEST_DIP_DB {
        return Err(format!("line {}: the output drops away; mend or remove that row", lines[lines.len() - 1]));
    }
    let degrees = unwrapped_degrees(points)[points.len() - 1].abs();
    if degrees > MOST_TURN_DEGREES {
        return Err(format!("turns the phase by {degrees:.0}°, far more than amplifiers do; {CHECK}"));
    }
    let start = slope(first, points.iter().find(|point| db(point.input / first.input) >= 1.0).unwrap_or(last));
    // With two or three rows, the first step already reaches into compression.
    if !LINEAR_SLOPES.contains(&start) && points.len() > 3 {
        return Err(format!(
            "begins outside the linear region, at {start:.2} dB for each dB, so its small-signal gain is unknown; add \
             rows at lower inputs, or remove those in the noise floor"
        ));
    }
    let gain_at =
        |rise_db: f64| gain_db(points.iter().find(|point| db(point.input / first.input) >= rise_db).unwrap_or(last));
    let [early_fall, later_fall] = [gain_at(0.0) - gain_at(6.0), gain_at(6.0) - gain_at(12.0)];
    // An amplifier's gain leaves its small-signal value ever faster. A meter's own noise adds ever less.
    if early_fall > MOST_EARLY_FALL_DB && later_fall < early_fall / 2.0 && points.len() > 3 {
        return Err(format!(
            "has a gain that falls by {early_fall:.1} dB over its first 6 dB and then levels off, as near a meter's noise \
             floor; remove the lowest rows"
        ));
    }
    Ok((compression < LEAST_COMPRESSION_DB).then(note::table_without_saturation))
}
