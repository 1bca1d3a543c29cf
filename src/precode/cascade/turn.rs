//! One antenna's turn: its samples move by the wanted change, as far as the DAC allows.

use super::Cascade;
use crate::ofdm::scaled::Revision;
use crate::simd::{Cv, Lanes, Simd};

pub struct Turn<'a> {
    pub cascade: &'a Cascade,
    pub samples: &'a mut [Lanes],
    pub envelope: f32,
    /// The samples hold nothing yet.
    pub is_first: bool,
    /// The factor on them before they are clipped. Without one they go onto the DAC's points.
    pub push: Option<f32>,
}

impl Revision for Turn<'_> {
    fn largest(&self) -> f32 {
        2.0 * self.envelope
    }

    /// From the wanted change to the true one.
    #[inline(always)]
    fn revise<S: Simd>(&mut self, s: S, block: usize, change: Cv<S>) -> Cv<S> {
        let (Cascade { hull, quantizer, .. }, samples) = (self.cascade, &mut self.samples[block]);
        let before = if self.is_first { Cv::zero(s) } else { samples.load(s) };
        let after = match self.push {
            Some(push) => hull.clip(s, (before + change) * push, hull.level(self.envelope)),
            None => quantizer.nearest(s, before + change) * self.envelope,
        };
        samples.store(after);
        after - before
    }
}
