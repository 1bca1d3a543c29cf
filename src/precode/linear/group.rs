//! One weight matrix for a group of neighbouring subcarriers.

use crate::ofdm::Grid;
use crate::simd::{Cf32x16Reg, F32x16, Isa, LANES, Matrices, SimdBase, dispatch};
use fearless_simd::u8x64;

/// A design has a lane for each group, in order. Groups start at multiples of their size from DC.
pub struct Groups {
    pub grid: Grid,
    pub size: usize,
    /// The subcarriers in each group. Axis: block.
    pub shares: Vec<F32x16>,
    /// One subcarrier of each group.
    pub subcarriers: Vec<usize>,
    /// The mean frequency of each group's subcarriers, in subcarrier spacings from DC.
    pub middles: Vec<f64>,
    /// The subcarriers in the fullest group.
    pub largest_share: f64,
}

impl Groups {
    pub fn new(grid: Grid, size: usize) -> Groups {
        let mut groups =
            Groups { grid, size, shares: Vec::new(), subcarriers: Vec::new(), middles: Vec::new(), largest_share: 0.0 };
        let blocks = groups.of_slot(grid.slot(grid.subcarriers - 1)) / LANES + 1;
        groups.shares.resize(blocks, F32x16::default());
        groups.subcarriers.resize(blocks * LANES, 0);
        for (subcarrier, slot) in grid.slots().enumerate() {
            let group = groups.of_slot(slot);
            groups.shares[group / LANES].0[group % LANES] += 1.0;
            groups.subcarriers[group] = subcarrier;
            let share = f64::from(groups.share(group));
            groups.middles.resize(group + 1, 0.0);
            groups.middles[group] = grid.frequency(subcarrier) as f64 - (share - 1.0) / 2.0;
            groups.largest_share = groups.largest_share.max(share);
        }
        groups
    }

    pub fn of_slot(&self, slot: usize) -> usize {
        let number = |slot: usize| self.grid.slot_frequency(slot).div_euclid(self.size as isize);
        (number(slot) - number(0)) as usize
    }

    pub fn blocks(&self) -> usize {
        self.shares.len()
    }

    pub fn share(&self, group: usize) -> f32 {
        self.shares[group / LANES].0[group % LANES]
    }

    /// Copies each group's matrix to the `smaller` groups within it. Those without a subcarrier get zero.
    pub fn spread(&self, isa: Isa, matrices: &Matrices, smaller: &Groups, spread: &mut Matrices) {
        for (block, shares) in smaller.shares.iter().enumerate() {
            let sources: [usize; LANES] =
                std::array::from_fn(|lane| self.of_slot((block * LANES + lane) * smaller.size));
            // Sixteen neighbours come from two blocks at most.
            let first = sources[0] / LANES;
            let bytes = std::array::from_fn(|byte| (4 * (sources[byte / 4] - first * LANES) + byte % 4) as u8);
            let pairs = matrices.block(first).iter().zip(matrices.block((first + 1).min(matrices.blocks - 1)));
            dispatch!(isa, s => for (entry, (low, high)) in spread.block_mut(block).iter_mut().zip(pairs) {
                let (low, high, bytes) = (low.load(s), high.load(s), u8x64::load_array(s, bytes));
                let value = Cf32x16Reg { re: low.re.concat_swizzle_dyn(high.re, bytes), im: low.im.concat_swizzle_dyn(high.im, bytes) };
                entry.store(value * shares.load(s).min(1.0));
            });
        }
    }
}
