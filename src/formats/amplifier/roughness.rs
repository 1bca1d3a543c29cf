//! Whether a table is smooth enough to be used as it was measured.
//!
//! The curve passes through every row, so noise in the rows would be simulated as the amplifier's distortion, and an
//! error in the first would set the small-signal gain. A knee bends a curve one way over several rows. Noise, or one
//! wrong row, bends it back and forth from each row to the next.

use super::Parsed;
use super::sweep::Sweep;
use num_complex::Complex64;

/// Rows that are rounded to 0.1 dB and 1° stay under these.
const MOST_GAIN_BEND_DB: f64 = 0.12;
const MOST_PHASE_BEND_DEGREES: f64 = 1.2;

/// A row whose output is rounded by more than this may be the cause of roughness.
const MOST_ROUNDING_DB: f64 = 0.05;

/// The row at which `values` first bend back and forth by more than `most`, and by how much they do there.
fn first_zigzag(levels: &[f64], values: &[f64], most: f64) -> Option<(usize, f64)> {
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
    (1..bends.len().saturating_sub(1)).find(|&at| reverses(at - 1) && reverses(at)).map(|at| (at, bends[at].abs()))
}

/// The first rough row, and what is wrong with it.
fn first_rough_row(sweep: &Sweep) -> Option<(usize, String)> {
    let points = &sweep.points;
    let levels: Vec<f64> = points.iter().map(|point| point.input.ln()).collect();
    let gains: Vec<f64> = points.iter().map(|point| 20.0 * (point.output / point.input).log10()).collect();
    let mut phases = vec![0.0];
    for pair in points.windows(2) {
        phases.push(phases[phases.len() - 1] + Complex64::cis(pair[1].phase - pair[0].phase).arg().to_degrees());
    }
    let of_gain = first_zigzag(&levels, &gains, MOST_GAIN_BEND_DB);
    let of_phase = || first_zigzag(&levels, &phases, MOST_PHASE_BEND_DEGREES);
    of_gain
        .map(|(row, size)| (row, format!("gain lies {size:.2} dB")))
        .or_else(|| of_phase().map(|(row, size)| (row, format!("phase lies {size:.1}°"))))
}

/// Refuses a rough `sweep`. A meter that reads in watts has too few digits at the lowest levels, so if those rows alone
/// are rough, they are left out. Returns a remark on that.
pub fn check(sweep: &mut Sweep) -> Parsed<Option<String>> {
    let Some((row, what)) = first_rough_row(sweep) else { return Ok(None) };
    let refusal = format!(
        "is too rough to use as measured: at line {} the {what} off its neighbours' curve; remove wrong rows and those \
         in the noise floor, or average the measurement into a smooth curve",
        sweep.lines[row]
    );
    let coarse = sweep.rounding_db.iter().take_while(|&&rounding| rounding > MOST_ROUNDING_DB).count();
    if row >= coarse || 4 * (sweep.points.len() - coarse) < sweep.points.len() || sweep.points.len() - coarse < 2 {
        return Err(refusal);
    }
    sweep.leave_out_first(coarse);
    let remark = format!("has too few digits in its lowest outputs, so it is read from line {} up", sweep.lines[0]);
    first_rough_row(sweep).map_or(Ok(Some(remark)), |_| Err(refusal))
}
