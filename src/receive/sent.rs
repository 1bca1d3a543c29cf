//! What a simulated receiver may be told of a symbol.

use crate::simd::{Lanes, Reals};

/// One OFDM symbol's constellation points.
#[derive(Clone, Copy)]
pub struct SentPoints<'a> {
    /// Axes: block, stream. The users' streams come first.
    pub blocks: &'a [Lanes],
    pub streams: usize,
}

impl SentPoints<'_> {
    #[inline(always)]
    pub fn at(&self, user: usize, block: usize) -> &Lanes {
        &self.blocks[block * self.streams + user]
    }
}

/// The gains that the transmitter intends.
#[derive(Clone, Copy)]
pub struct IntendedGains<'a> {
    pub per_user: &'a [f32],
    /// A further factor on each slot. Axes: user, block.
    pub per_slot: Option<&'a [Reals]>,
}

impl IntendedGains<'_> {
    /// Fills `gains` (axes: user, block). Empty slots get zero.
    pub fn write(&self, occupancy: &[Reals], gains: &mut [Reals]) {
        let blocks = occupancy.len();
        for (index, gain) in gains.iter_mut().enumerate() {
            let shape = self.per_slot.map_or(&occupancy[index % blocks], |gains| &gains[index]);
            *gain = Reals(shape.0.map(|shape| shape * self.per_user[index / blocks]));
        }
    }
}
