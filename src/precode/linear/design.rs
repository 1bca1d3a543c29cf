//! A linear precoder's weights for one channel, and the levels that follow from them.

use super::group::Groups;
use super::responses::advance;
use crate::precode::{DesignNotes, Setup};
use crate::simd::{Isa, Matrices, Planes, Row, SimdBase, dispatch, splat};
use std::borrow::Cow;
use std::sync::Arc;

pub struct LinearDesign {
    pub(super) groups: Arc<Groups>,
    /// Antennas by streams in each group, at unit mean power. The users' streams come first, then the dither.
    pub(super) weights: Matrices,
    /// The DAC's output amplitude at each antenna.
    pub amplitudes: Vec<f32>,
    /// The delay in samples with which each user receives its points. Only groups leave one.
    pub delays: Vec<f32>,
    pub notes: DesignNotes,
}

impl LinearDesign {
    /// What takes each user's delay out of the received subcarriers, if there are groups. Axes: user, block.
    pub fn advances(&self) -> Option<Planes> {
        let grid = &self.groups.grid;
        let mut advances = (self.groups.size > 1).then(|| Planes::zeroed(self.delays.len(), grid.blocks()))?;
        for (user, &delay) in self.delays.iter().enumerate() {
            for slot in grid.slots() {
                advances.row_mut(user).put(slot, advance(grid, grid.slot_frequency(slot) as f64, delay));
            }
        }
        Some(advances)
    }

    /// A level that the DACs' outputs pass in about one sample of a million, for points of at most `largest_point`.
    pub fn peak(&self, setup: &Setup, largest_point: f32) -> f32 {
        /// A complex Gaussian's magnitude passes this many times its RMS so seldom.
        const CREST_FACTOR: f32 = 3.7;
        let of_antenna = |antenna: usize| {
            let of_group = |group: usize| {
                let sizes = (0..self.weights.columns).map(|stream| self.weights.at(group, antenna, stream).norm());
                self.groups.share(group) * sizes.sum::<f32>()
            };
            // A sum of few terms cannot reach the Gaussian's peak, even if they all add up in phase.
            let in_phase: f32 = (0..self.groups.middles.len()).map(of_group).sum();
            let deviation = self.deviation(setup.isa, antenna);
            let input = (in_phase * largest_point / (setup.grid.fft as f32).sqrt()).min(CREST_FACTOR * deviation);
            setup.dac.largest_output(input, self.amplitudes[antenna])
        };
        (0..setup.antennas).map(of_antenna).fold(0.0, f32::max)
    }

    /// Antennas by streams in each slot; zero in empty slots. With groups, each user's column also has the advance
    /// that its receiver applies, so that the product with the channel is what the receiver sees.
    pub(super) fn by_slot(&self, isa: Isa) -> Cow<'_, Matrices> {
        let Some(advances) = self.advances() else { return Cow::Borrowed(&self.weights) };
        let slots = Groups::new(self.groups.grid, 1);
        let mut weights = Matrices::zeroed(slots.blocks(), self.weights.rows, self.weights.columns);
        self.groups.spread(isa, &self.weights, &slots, &mut weights);
        dispatch!(isa, s => for block in 0..weights.blocks {
            for row in weights.block_mut(block).chunks_exact_mut(self.weights.columns) {
                for (user, weight) in row[..self.delays.len()].iter_mut().enumerate() {
                    weight.store(weight.load(s) * advances.row(user)[block].load(s));
                }
            }
        });
        Cow::Owned(weights)
    }

    /// The RMS amplitude of an antenna's samples before the DAC.
    pub(super) fn deviation(&self, isa: Isa, antenna: usize) -> f32 {
        self.deviation_of((0..self.weights.blocks).map(|block| self.energy(isa, block, antenna)).sum())
    }

    /// What one block of groups adds to the energy of an antenna's symbol.
    pub(super) fn energy(&self, isa: Isa, block: usize, antenna: usize) -> f64 {
        dispatch!(isa, s => {
            let mut sum = splat(s, 0.0);
            for weight in self.weights.row(block, antenna) {
                sum += weight.load(s).norm_sqr();
            }
            f64::from((sum * self.groups.shares[block].load(s)).reduce_sum())
        })
    }

    pub(super) fn deviation_of(&self, energy: f64) -> f32 {
        (energy / self.groups.grid.fft as f64).sqrt() as f32
    }
}
