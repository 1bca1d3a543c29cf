//! The convex hull of a DAC's points, which the iterative precoders clip to.

use super::Setup;
use crate::base::error::{Result, require};
use crate::frontend::Dac;
use crate::simd::{Cf32x16, Cf32x16Reg, Select, Simd, SimdBase, SimdFloat, f32x16, splat};

/// The set that the relaxation confines samples to, which has the DAC's points on its rim.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hull {
    Line,
    Square,
    Disc,
}

impl Hull {
    pub fn of(setup: &Setup, name: &str) -> Result<Hull> {
        require!(
            setup.dac != Dac::Ideal,
            "{name} is for a coarse DAC: use --dac one-bit, phase:B or phase:inf, or wf with an ideal DAC"
        );
        Ok(match setup.dac {
            Dac::Phase(1) => Hull::Line,
            Dac::Phase(2) => Hull::Square,
            _ => Hull::Disc,
        })
    }

    /// Its size when points of the amplitude `envelope` are on its rim.
    #[inline(always)]
    pub fn level(self, envelope: f32) -> f32 {
        envelope * if self == Hull::Square { std::f32::consts::FRAC_1_SQRT_2 } else { 1.0 }
    }

    #[inline(always)]
    pub fn clip<S: Simd>(self, s: S, value: Cf32x16Reg<S>, level: f32) -> Cf32x16Reg<S> {
        match self {
            Hull::Line => Cf32x16Reg { re: splat(s, 0.0), ..value.clip_parts(splat(s, level)) },
            Hull::Square => value.clip_parts(splat(s, level)),
            Hull::Disc => value.clip_magnitude(splat(s, level)),
        }
    }

    /// The sum and the number of the magnitudes above `level`.
    #[inline(always)]
    pub fn excess<S: Simd>(self, s: S, values: &[Cf32x16], level: f32) -> [f64; 2] {
        let (mut first, mut second) = ([splat(s, 0.0); 2], [splat(s, 0.0); 2]);
        for value in values {
            let value = value.load(s);
            count_above(if self == Hull::Disc { value.norm_sqr().sqrt() } else { value.im.abs() }, level, &mut first);
            if self == Hull::Square {
                count_above(value.re.abs(), level, &mut second);
            }
        }
        [(first[0] + second[0]).reduce_sum().into(), (first[1] + second[1]).reduce_sum().into()]
    }
}

#[inline(always)]
fn count_above<S: Simd>(magnitude: f32x16<S>, level: f32, [sum, count]: &mut [f32x16<S>; 2]) {
    let above = magnitude.simd_gt(level);
    *sum = above.select(*sum + magnitude, *sum);
    *count = above.select(*count + 1.0, *count);
}
