//! One gain for all symbols on a channel, where a symbol is too short for a receiver to learn its own.

use super::Cascade;
use super::design::CascadeDesign;
use super::solver::Scratch;
use crate::base::random::{Purpose, stream};
use crate::modem::FEWEST_FITTED_VALUES;
use crate::simd::{Cf32x16, LANES};
use num_complex::Complex32;
use rand::RngExt;
use std::f32::consts::TAU;

/// Symbols that the gains are the mean of.
const TRAINING_SYMBOLS: usize = 6;

/// The energy of one QAM value that the gain leaves room for, beyond the mean. That of many values varies less.
const ROOM_FOR_PEAKS: f32 = 0.8;

impl Cascade {
    pub(super) fn needs_held_gain(&self) -> bool {
        self.setup.grid.subcarriers < FEWEST_FITTED_VALUES && !self.setup.constellation.modulation.is_psk()
    }

    /// From the gains that some values of unit magnitude take on their own.
    pub(super) fn learn_gains(&self, design: &CascadeDesign) -> Vec<f32> {
        let (grid, users) = (self.setup.grid, self.setup.users);
        let mut scratch = Scratch::new(self);
        let mut symbols = vec![Cf32x16::ZERO; grid.blocks() * users];
        let mut waveform = vec![Cf32x16::ZERO; self.setup.antennas * grid.time_blocks()];
        let mut random = stream(0, Purpose::Data, 0);
        let mut gains = vec![0.0; scratch.gains.len()];
        let back_off = (1.0 + ROOM_FOR_PEAKS / ((users * grid.subcarriers) as f32).sqrt()).sqrt();
        for _ in 0..TRAINING_SYMBOLS {
            for (slot, user) in grid.slots().flat_map(|slot| (0..users).map(move |user| (slot, user))) {
                symbols[slot / LANES * users + user].set(slot % LANES, Complex32::cis(random.random_range(0.0..TAU)));
            }
            self.solve(design, &mut scratch, &symbols, &mut waveform);
            gains
                .iter_mut()
                .zip(&scratch.gains)
                .for_each(|(mean, gain)| *mean += gain / (back_off * TRAINING_SYMBOLS as f32));
        }
        gains
    }
}
