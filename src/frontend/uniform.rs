//! A DAC with equal steps on I and on Q, and no level at zero.

use crate::simd::{Cf32x16Reg, Simd, SimdBase, SimdFloat, f32x16};
use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::sync::OnceLock;

const MOST_BITS: u32 = super::Dac::MOST_BITS;

/// The steps with the least error on a Gaussian input, which Max tabulated.
#[derive(Clone, Copy, Debug)]
pub struct Steps {
    /// On each side of zero.
    levels: u32,
    /// For a part of unit variance: the step, and the output's power.
    step: f64,
    power: f64,
}

/// The mean of the input times the output, and of the output's square.
fn moments(levels: u32, step: f64) -> [f64; 2] {
    let density = |at: f64| (-0.5 * at * at).exp() / TAU.sqrt();
    let (mut product, mut square) = (density(0.0), 0.25);
    for threshold in (1..levels).map(f64::from) {
        product += 2.0 * density(threshold * step);
        square += 2.0 * threshold * libm::erfc(threshold * step * FRAC_1_SQRT_2);
    }
    [product * step, square * step * step]
}

impl Steps {
    pub fn of(bits: u32) -> Steps {
        static KNOWN: [OnceLock<Steps>; MOST_BITS as usize] = [const { OnceLock::new() }; MOST_BITS as usize];
        *KNOWN[bits as usize - 1].get_or_init(|| Steps::search(1 << (bits - 1)))
    }

    /// At the best step the error is orthogonal to the output.
    fn search(levels: u32) -> Steps {
        let (mut low, mut high) = (1.0 / f64::from(levels), 8.0 / f64::from(levels));
        for _ in 0..32 {
            let step = 0.5 * (low + high);
            let [product, square] = moments(levels, step);
            *(if product > square { &mut low } else { &mut high }) = step;
        }
        Steps { levels, step: low, power: moments(levels, low)[1] }
    }

    pub fn bussgang_gain(self) -> f64 {
        self.power.sqrt()
    }

    /// For samples of this RMS `amplitude`, which the output keeps.
    pub fn at_level(self, amplitude: f32) -> Staircase {
        let step = self.step * FRAC_1_SQRT_2 * f64::from(amplitude);
        Staircase {
            levels: self.levels as f32,
            per_input: (1.0 / step.max(1e-30)) as f32,
            output: (step / self.power.sqrt()) as f32,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Staircase {
    levels: f32,
    /// Steps in a unit of the input, and the output's step.
    per_input: f32,
    output: f32,
}

impl Staircase {
    /// With unit gain, and its highest level at the one-bit DAC's.
    pub fn within_envelope(bits: u32) -> Staircase {
        let levels = (1u32 << (bits - 1)) as f32;
        let output = std::f32::consts::FRAC_1_SQRT_2 / (levels - 0.5);
        Staircase { levels, per_input: 1.0 / output, output }
    }

    pub fn step(self) -> f32 {
        self.output
    }

    /// A bound on the output's magnitude, for an `input` of at most that magnitude.
    pub fn largest_output(self, input: f32) -> f32 {
        let root_two = std::f32::consts::SQRT_2;
        self.output * (input * self.per_input + 0.5 * root_two).min((self.levels - 0.5) * root_two)
    }

    /// The largest part whose error is within half a step.
    pub fn range(self) -> f32 {
        self.levels / self.per_input
    }

    #[inline(always)]
    pub fn nearest<S: Simd>(self, value: Cf32x16Reg<S>) -> Cf32x16Reg<S> {
        Cf32x16Reg { re: self.level(value.re), im: self.level(value.im) }
    }

    #[inline(always)]
    fn level<S: Simd>(self, part: f32x16<S>) -> f32x16<S> {
        (((part.abs() * self.per_input).floor().min_precise(self.levels - 1.0) + 0.5) * self.output).copysign(part)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_and_errors_are_those_of_maxs_table() {
        let table = [(1.596, 0.3634), (0.9957, 0.1188), (0.5860, 0.03744), (0.3352, 0.01154), (0.1881, 0.003490)];
        for (bits, (step, error)) in (1..).zip(table) {
            let steps = Steps::of(bits);
            assert!(
                (steps.step / step - 1.0).abs() < 3e-4 && ((1.0 - steps.power) / error - 1.0).abs() < 2e-3,
                "{steps:?}"
            );
        }
        // Each further bit divides the error by a little less than four.
        for bits in 6..=MOST_BITS {
            let ratio = (1.0 - Steps::of(bits - 1).power) / (1.0 - Steps::of(bits).power);
            assert!((3.3..3.8).contains(&ratio), "{bits}: {ratio}");
        }
    }
}
