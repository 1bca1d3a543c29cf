//! An amplifier curve through measured AM/AM and AM/PM points.

use num_complex::Complex64;

/// Amplitudes in any one unit each; the phase in radians.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MeasuredPoint {
    pub input: f64,
    pub output: f64,
    pub phase: f64,
}

/// The first point sets the small-signal gain and the zero of phase; the largest output is saturation.
/// Below the table the amplifier is linear, and above it the output holds.
#[derive(Clone, Debug)]
pub struct MeasuredCurve {
    log_inputs: Vec<f64>,
    log_outputs: Vec<f64>,
    phases: Vec<f64>,
    /// The input at which a linear amplifier would reach saturation, in the table's unit.
    pub r_max: f64,
}

impl MeasuredCurve {
    /// At least two points, with positive amplitudes and rising inputs.
    pub fn new(points: &[MeasuredPoint]) -> MeasuredCurve {
        let saturation = points.iter().map(|point| point.output).fold(0.0, f64::max);
        let r_max = saturation * points[0].input / points[0].output;
        let mut phases = vec![0.0];
        for pair in points.windows(2) {
            // Analysers wrap the phase at half a turn.
            phases.push(phases[phases.len() - 1] + Complex64::cis(pair[1].phase - pair[0].phase).arg());
        }
        MeasuredCurve {
            log_inputs: points.iter().map(|point| (point.input / r_max).ln()).collect(),
            log_outputs: points.iter().map(|point| (point.output / saturation).ln()).collect(),
            phases,
            r_max,
        }
    }

    pub(super) fn gain(&self, amplitude: f64) -> Complex64 {
        let x = amplitude.ln();
        if x <= self.log_inputs[0] {
            return Complex64::ONE;
        }
        let magnitude = monotone_cubic(&self.log_inputs, &self.log_outputs, x).exp() / amplitude;
        Complex64::from_polar(magnitude, monotone_cubic(&self.log_inputs, &self.phases, x))
    }
}

/// Hermite interpolation with harmonic-mean slopes, which is smooth and never overshoots a measurement.
fn monotone_cubic(xs: &[f64], ys: &[f64], x: f64) -> f64 {
    let last = xs.len() - 1;
    if x >= xs[last] {
        return ys[last];
    }
    let secant = |index: usize| (ys[index + 1] - ys[index]) / (xs[index + 1] - xs[index]);
    let slope = |index: usize| {
        let (before, after) = (secant(index.saturating_sub(1)), secant(index.min(last - 1)));
        if before * after > 0.0 { 2.0 * before * after / (before + after) } else { 0.0 }
    };
    let index = xs.partition_point(|&knot| knot <= x) - 1;
    let width = xs[index + 1] - xs[index];
    let t = (x - xs[index]) / width;
    let bend = (1.0 - t) * (slope(index) - secant(index)) - t * (slope(index + 1) - secant(index));
    ys[index] + width * t * (secant(index) + (1.0 - t) * bend)
}
