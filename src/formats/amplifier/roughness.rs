//! Whether a table is smooth enough to be used as it was measured.
//!
//! The curve passes through every row, so noise in the rows would be simulated as the amplifier's distortion, and an
//! error in the first would set the small-signal gain. A knee bends a curve one way over several rows. Noise, or one
//! wrong row, bends it back and forth from each row to the next.

use super::Parsed;
use super::shape::{db, unwrapped_degrees};
use super::sweep::Sweep;

/// Rows that are rounded to 0.1 dB and 1° stay under these.
const MOST_GAIN_BEND_DB: f64 = 0.12;
const MOST_PHASE_BEND_DEGREES: f64 = 1.2;

/// The row at which `values` first bend back and forth by more than `most`, and by how much they do there.
/// With `may_drop`, the last value may fall away, as a gain does at a hard limit.
fn first_zigzag(levels: &[f64], values: &[f64], most: f64, may_drop: bool) -> Option<(usize, f64)> {
    // Under the first row the amplifier is taken to be linear, so the values are flat there.
    let bend = |at: usize| match at {
        0 => (values[0] - values[1]) / 2.0,
        _ => {
            let share = (levels[at] - levels[at - 1]) / (levels[at + 1] - levels[at - 1]);
            values[at] - values[at - 1] - share * (values[at + 1] - values[at - 1])
        }
    };
    let bends: Vec<f64> = (0..values.len() - 1).map(bend).collect();
    let reverses = |at: usize| bends[at] * bends[at + 1] < 0.0 && bends[at].abs().min(bends[at + 1].abs()) > most;
    // A wrong first row makes only one reversal, after which the curve is as flat as it should have been before.
    if bends.len() > 2 && reverses(0) && (values[2] - values[1]).abs() < (values[1] - values[0]).abs() / 2.0 {
        let wrong = usize::from(reverses(1));
        return Some((wrong, (values[1] - values[0]).abs()));
    }
    let last = bends.len() - 1;
    let is_spike = |&at: &usize| {
        reverses(at - 1) && if at < last { reverses(at) } else { bends[at].abs() > 1.5 * bends[at - 1].abs() }
    };
    let spike = (1..last + usize::from(last > 3)).find(is_spike).map(|at| (at, bends[at].abs()));
    // A wrong last row makes no reversal, only a sudden bend in the row before it.
    let jump = if may_drop { -bends[last] } else { bends[last].abs() };
    let is_sudden = last > 3 && jump > most.max(4.0 * bends[last - 1].abs());
    spike.or(is_sudden.then_some((last + 1, 2.0 * jump)))
}

/// The first rough row, and what is wrong with it.
fn first_rough_row(sweep: &Sweep) -> Option<(usize, String)> {
    let points = &sweep.points;
    let levels: Vec<f64> = points.iter().map(|point| point.input.ln()).collect();
    let gains: Vec<f64> = points.iter().map(|point| db(point.output / point.input)).collect();
    let phases = unwrapped_degrees(points);
    let of_gain = first_zigzag(&levels, &gains, MOST_GAIN_BEND_DB, true);
    let of_phase = || first_zigzag(&levels, &phases, MOST_PHASE_BEND_DEGREES, false);
    of_gain
        .map(|(row, size)| (row, format!("gain lies {size:.2} dB")))
        .or_else(|| of_phase().map(|(row, size)| (row, format!("phase lies {size:.1}°"))))
}

pub fn check(sweep: &Sweep) -> Parsed<()> {
    let Some((row, what)) = first_rough_row(sweep) else { return Ok(()) };
    Err(format!(
        "is too rough to use as measured: at line {} the {what} off its neighbours' curve; remove wrong rows and those \
         in the noise floor, or average the measurement into a smooth curve",
        sweep.lines[row]
    ))
}
