//! One weight matrix for a group of neighbouring subcarriers, designed on their mean channel.

use crate::ofdm::Grid;
use crate::simd::hermitian::{OCTET, Octet};
use crate::simd::{LANES, Matrices};
use std::borrow::Cow;

/// The slots that a design sees: the grid's own, or one per group, packed without gaps.
pub struct DesignSlots<'a> {
    pub response: Cow<'a, Matrices>,
    /// How many subcarriers each design slot stands for, by half block.
    pub shares: Vec<Octet>,
    /// One subcarrier of each design slot.
    pub subcarriers: Vec<usize>,
    grid: Grid,
    group: usize,
}

/// Groups start at multiples of their size from DC, so they line up with the blocks.
fn group_of(grid: &Grid, group: usize, slot: usize) -> usize {
    let number = |slot: usize| grid.slot_frequency(slot).div_euclid(group as isize);
    (number(slot.clamp(grid.slot(0), grid.slot(grid.subcarriers - 1))) - number(grid.slot(0))) as usize
}

impl<'a> DesignSlots<'a> {
    pub fn new(grid: &Grid, response: &'a Matrices, group: usize) -> DesignSlots<'a> {
        let design_slot = |slot: usize| if group == 1 { slot } else { group_of(grid, group, slot) };
        let blocks = design_slot(grid.slot(grid.subcarriers - 1)) / LANES + 1;
        let (mut shares, mut subcarriers) = (vec![Octet::default(); 2 * blocks], vec![0; blocks * LANES]);
        for (subcarrier, slot) in grid.slots().map(design_slot).enumerate() {
            shares[slot / OCTET].0[slot % OCTET] += 1.0;
            subcarriers[slot] = subcarrier;
        }
        let mut slots = DesignSlots { response: Cow::Borrowed(response), shares, subcarriers, grid: *grid, group };
        if group > 1 {
            let mut mean = Matrices::zeroed(blocks, response.rows, response.columns);
            for (slot, target) in grid.slots().map(|slot| (slot, design_slot(slot))) {
                let share = slots.shares[target / OCTET].0[target % OCTET].recip() as f32;
                for (sum, entry) in mean.block_mut(target / LANES).iter_mut().zip(response.block(slot / LANES)) {
                    sum.set(target % LANES, sum.get(target % LANES) + entry.get(slot % LANES) * share);
                }
            }
            slots.response = Cow::Owned(mean);
        }
        slots
    }

    /// Weights in the grid's slots. Empty slots hold zero.
    pub fn expand(&self, weights: Matrices) -> Matrices {
        if self.group == 1 {
            return weights;
        }
        let mut expanded = Matrices::zeroed(self.grid.blocks(), weights.rows, weights.columns);
        for slot in self.grid.slots() {
            let source = group_of(&self.grid, self.group, slot);
            for (entry, shared) in expanded.block_mut(slot / LANES).iter_mut().zip(weights.block(source / LANES)) {
                entry.set(slot % LANES, shared.get(source % LANES));
            }
        }
        expanded
    }
}

/// Copies each group's matrix into the empty slots among its subcarriers, so that whole runs of lanes are equal.
pub fn fill_empty_slots(grid: &Grid, group: usize, weights: &mut Matrices) {
    let occupancy = grid.occupancy();
    for empty in (0..grid.blocks() * LANES).filter(|slot| occupancy[slot / LANES].0[slot % LANES] == 0.0) {
        let number = |slot: usize| grid.slot_frequency(slot).div_euclid(group as isize);
        let Some(source) = grid.slots().find(|&slot| number(slot) == number(empty)) else { continue };
        for (row, column) in (0..weights.rows * weights.columns)
            .map(|index| (index / weights.columns, index % weights.columns))
            .collect::<Vec<_>>()
        {
            weights.put(empty, row, column, weights.at(source, row, column));
        }
    }
}
