//! A smooth amplifier curve as one polynomial in the input amplitude, which is far cheaper than a table.

use super::Amplifier;
use crate::simd::{Cf32x16Reg, Simd, SimdFloat, f32x16, splat};
use nalgebra::{SMatrix, SVector};
use num_complex::{Complex32, Complex64};
use std::f64::consts::PI;

const TERMS: usize = 8;
/// The error in the gain that a series may have: -80 dB.
const TOLERANCE: f64 = 1e-4;

/// The complex gain for amplitudes up to `r_max`.
pub struct GainSeries {
    /// The constant term first.
    terms: [Complex32; TERMS],
}

impl GainSeries {
    /// Interpolates at the Chebyshev nodes. `None` for a curve with kinks, as a measured one has.
    pub fn fit(amplifier: &Amplifier) -> Option<GainSeries> {
        let node = |index: usize| 0.5 + 0.5 * (PI * (index as f64 + 0.5) / TERMS as f64).cos();
        let powers = SMatrix::<Complex64, TERMS, TERMS>::from_fn(|row, power| node(row).powi(power as i32).into());
        let terms = powers.lu().solve(&SVector::<Complex64, TERMS>::from_fn(|row, _| amplifier.gain(node(row))))?;
        let error = |amplitude: f64| {
            let gain = terms.iter().rev().fold(Complex64::ZERO, |sum, term| sum * amplitude + term);
            (gain / amplifier.gain(amplitude) - 1.0).norm()
        };
        // Large terms cancel, which single precision cannot follow.
        let fits = terms.iter().all(|term| term.norm() < 50.0)
            && (1..=1000).all(|step| error(f64::from(step) / 1000.0) < TOLERANCE);
        let narrow = |index: usize| Complex32::new(terms[index].re as f32, terms[index].im as f32);
        fits.then(|| GainSeries { terms: std::array::from_fn(narrow) })
    }

    #[inline(always)]
    pub fn gain<S: Simd>(&self, s: S, power: f32x16<S>) -> Cf32x16Reg<S> {
        let amplitude = power.sqrt();
        Cf32x16Reg {
            re: self.part(s, amplitude, power, |term| term.re),
            im: self.part(s, amplitude, power, |term| term.im),
        }
    }

    /// The even and the odd terms are series in the power, so neither waits for the square root.
    #[inline(always)]
    fn part<S: Simd>(
        &self,
        s: S,
        amplitude: f32x16<S>,
        power: f32x16<S>,
        part: impl Fn(Complex32) -> f32,
    ) -> f32x16<S> {
        let (mut even, mut odd) = (splat(s, part(self.terms[TERMS - 2])), splat(s, part(self.terms[TERMS - 1])));
        for pair in (0..TERMS / 2 - 1).rev() {
            even = even.mul_add(power, splat(s, part(self.terms[2 * pair])));
            odd = odd.mul_add(power, splat(s, part(self.terms[2 * pair + 1])));
        }
        odd.mul_add(amplitude, even)
    }
}
