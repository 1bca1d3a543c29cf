//! The kinds of DAC, and for those with a constant envelope the alphabet and the nearest point.

use super::uniform::Steps;
use crate::simd::{Cf32x16Reg, Simd, SimdBase, SimdFloat, splat};
use num_complex::Complex32;
use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_4};
use std::f64::consts::PI;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dac {
    /// This many phase bits.
    Phase(u32),
    /// Any phase at one amplitude.
    Continuous,
    /// This many bits each for I and Q.
    Uniform(u32),
    Ideal,
}

impl Dac {
    pub const ONE_BIT: Dac = Dac::Phase(2);
    pub const MOST_BITS: u32 = 12;

    /// As `--dac` names it.
    pub fn name(self) -> String {
        match self {
            Dac::ONE_BIT => "one-bit".to_owned(),
            Dac::Phase(bits) => format!("phase:{bits}"),
            Dac::Continuous => "phase:inf".to_owned(),
            Dac::Uniform(bits) => format!("uniform:{bits}"),
            Dac::Ideal => "ideal".to_owned(),
        }
    }

    /// The Bussgang gain ζ: the part of a unit output that follows a Gaussian input of unit power.
    pub fn bussgang_gain(self) -> f64 {
        match self {
            Dac::Phase(bits) => f64::from(1 << bits) * (PI / f64::from(1 << bits)).sin() / (2.0 * PI.sqrt()),
            Dac::Continuous => PI.sqrt() / 2.0,
            Dac::Uniform(bits) => Steps::of(bits).bussgang_gain(),
            Dac::Ideal => 1.0,
        }
    }

    pub fn has_constant_envelope(self) -> bool {
        matches!(self, Dac::Phase(_) | Dac::Continuous)
    }

    /// A bound on its output's magnitude, for an `input` of at most that magnitude and an output of this RMS `amplitude`.
    pub fn largest_output(self, input: f32, amplitude: f32) -> f32 {
        match self {
            Dac::Ideal => input,
            Dac::Uniform(bits) => Steps::of(bits).at_level(amplitude).largest_output(input),
            Dac::Phase(_) | Dac::Continuous => amplitude,
        }
    }

    pub fn is_uniform(self) -> bool {
        matches!(self, Dac::Uniform(_))
    }

    /// The points at unit amplitude. Empty but for a finite set of phases.
    pub fn alphabet(self) -> Vec<Complex32> {
        let Dac::Phase(bits) = self else { return Vec::new() };
        (0..1 << bits)
            .map(|index| Complex32::cis((f64::from(2 * index + 1) * PI / f64::from(1 << bits)) as f32))
            .collect()
    }
}

#[derive(Clone, Debug)]
pub struct Quantizer {
    pub dac: Dac,
    /// Each phase bit after the second halves the sector, by one turn to the left or the right.
    rotations: Vec<Complex32>,
}

impl Quantizer {
    pub fn new(dac: Dac) -> Quantizer {
        let bits = if let Dac::Phase(bits) = dac { bits } else { 0 };
        Quantizer { dac, rotations: (2..bits).map(|bit| Complex32::cis(FRAC_PI_4 / (1 << (bit - 1)) as f32)).collect() }
    }

    /// The nearest point of a constant envelope, at unit amplitude. Zero and NaN also land on the alphabet.
    #[inline(always)]
    pub fn nearest<S: Simd>(&self, s: S, value: Cf32x16Reg<S>) -> Cf32x16Reg<S> {
        match self.dac {
            Dac::Ideal | Dac::Uniform(_) => value,
            Dac::Phase(1) => Cf32x16Reg { re: splat(s, 0.0), im: splat(s, 1.0).copysign(value.im) },
            Dac::Phase(_) => {
                let mut point = Cf32x16Reg::splat(s, Complex32::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2));
                for rotation in &self.rotations {
                    let side = value.im.abs().mul_sub(point.re, value.re.abs() * point.im);
                    point = point * Cf32x16Reg { re: splat(s, rotation.re), im: splat(s, rotation.im).copysign(side) };
                }
                Cf32x16Reg { re: point.re.copysign(value.re), im: point.im.copysign(value.im) }
            }
            Dac::Continuous => {
                let power = value.norm_sqr();
                let usable = power.simd_gt(1e-36) & power.simd_lt(f32::MAX);
                Cf32x16Reg::select(usable, value * (splat(s, 1.0) / power.sqrt()), Cf32x16Reg::splat(s, Complex32::ONE))
            }
        }
    }
}
