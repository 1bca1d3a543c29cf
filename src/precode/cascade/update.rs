//! One antenna's update: its samples move by the wanted change, as far as the DAC allows.

use super::Cascade;
use crate::ofdm::scaled::Revision;
use crate::simd::{Cf32x16, Cf32x16Reg, Simd};

pub struct AntennaUpdate<'a> {
    pub cascade: &'a Cascade,
    pub samples: &'a mut [Cf32x16],
    pub envelope: f32,
    /// The samples hold nothing yet.
    pub is_first: bool,
    /// The factor on them before they are clipped. Without one they go onto the DAC's points.
    pub over_relaxation: Option<f32>,
}

impl Revision for AntennaUpdate<'_> {
    fn largest(&self) -> f32 {
        2.0 * self.envelope
    }

    /// From the wanted change to the true one.
    #[inline(always)]
    fn revise<S: Simd>(&mut self, s: S, block: usize, change: Cf32x16Reg<S>) -> Cf32x16Reg<S> {
        let (Cascade { hull, quantizer, .. }, samples) = (self.cascade, &mut self.samples[block]);
        let before = if self.is_first { Cf32x16Reg::zero(s) } else { samples.load(s) };
        let after = match self.over_relaxation {
            Some(over_relaxation) => hull.clip(s, (before + change) * over_relaxation, hull.level(self.envelope)),
            None => quantizer.nearest(s, before + change) * self.envelope,
        };
        samples.store(after);
        after - before
    }
}
