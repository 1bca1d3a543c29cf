//! The `known` gain: the one that a receiver would learn from pilots without noise.

use super::SentPoints;
use crate::modem::{BlindLaw, Constellation, FEWEST_FITTED_VALUES, FEWEST_FOLLOWED_SUBCARRIERS, GainLaw, KnownGain};
use crate::ofdm::Grid;
use crate::simd::{F32x16, Isa, Planes, Select, SimdBase, dispatch, splat};

/// Where the factor on the transmitter's intended gain comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Learning {
    /// The intended gain is the true one.
    Nothing,
    /// One OFDM symbol has enough subcarriers for a fit.
    FromEachSymbol,
    /// From training symbols, once for each channel.
    FromTraining,
}

impl Learning {
    /// `is_misled` says that the intended gain was worked out on another channel than the true one.
    pub fn new(law: &GainLaw, grid: &Grid, is_misled: bool) -> Learning {
        if law.known != KnownGain::Fitted && can_follow(law, grid) && !is_misled {
            Learning::Nothing
        } else if grid.subcarriers >= FEWEST_FITTED_VALUES {
            Learning::FromEachSymbol
        } else {
            Learning::FromTraining
        }
    }
}

/// Whether a receiver could follow the intended gain. On a few subcarriers, one that changes would carry data.
pub fn can_follow(law: &GainLaw, grid: &Grid) -> bool {
    !law.varies_by_symbol || grid.subcarriers >= FEWEST_FOLLOWED_SUBCARRIERS
}

/// For each user, the real factor on the intended gains that fits the noise-free signal best.
pub struct GainFit {
    isa: Isa,
    /// Real and imaginary parts of points beyond this size are left out.
    largest_part: f32,
    overlaps: Vec<f64>,
    energies: Vec<f64>,
}

impl GainFit {
    pub fn new(isa: Isa, users: usize, constellation: &Constellation, law: &GainLaw) -> GainFit {
        // Outer points that overshoot far say nothing of where the thresholds are.
        let has_inner_levels = !constellation.modulation.is_psk();
        let outer_threshold = (constellation.levels as f32 - 2.0) * constellation.unit;
        let largest_part =
            if law.blind == BlindLaw::InnerLevel && has_inner_levels { outer_threshold } else { f32::MAX };
        GainFit { isa, largest_part, overlaps: vec![0.0; users], energies: vec![0.0; users] }
    }

    /// `clean` and `gains` have the axes user, block.
    pub fn add(&mut self, clean: &Planes, points: SentPoints, gains: &[F32x16]) {
        let blocks = gains.len() / self.overlaps.len();
        dispatch!(self.isa, s => for (user, gains) in gains.chunks_exact(blocks).enumerate() {
            let mut overlap = splat(s, 0.0);
            let mut energy = splat(s, 0.0);
            for (block, (received, gain)) in clean.row(user).iter().zip(gains).enumerate() {
                let mut point = points.at(user, block).load(s);
                point.re = point.re.abs().simd_lt(self.largest_part).select(point.re, splat(s, 0.0));
                point.im = point.im.abs().simd_lt(self.largest_part).select(point.im, splat(s, 0.0));
                let intended = point * gain.load(s);
                overlap += received.load(s).dot(intended);
                energy += intended.norm_sqr();
            }
            self.overlaps[user] += f64::from(overlap.reduce_sum());
            self.energies[user] += f64::from(energy.reduce_sum());
        })
    }

    /// The user's factor for all that was added since it was last taken.
    pub fn take(&mut self, user: usize) -> f32 {
        let overlap = std::mem::take(&mut self.overlaps[user]);
        let energy = std::mem::take(&mut self.energies[user]);
        if energy > 0.0 { (overlap / energy) as f32 } else { 1.0 }
    }
}
