//! What a simulated receiver may be told of a symbol.

use crate::simd::{Cf32x16, F32x16};

/// One OFDM symbol's constellation points.
#[derive(Clone, Copy)]
pub struct SentPoints<'a> {
    /// Axes: block, stream. The users' streams come first.
    pub blocks: &'a [Cf32x16],
    pub streams: usize,
}

impl SentPoints<'_> {
    #[inline(always)]
    pub fn at(&self, user: usize, block: usize) -> &Cf32x16 {
        &self.blocks[block * self.streams + user]
    }
}

/// The gains that the transmitter intends.
#[derive(Clone, Copy)]
pub struct IntendedGains<'a> {
    pub per_user: &'a [f32],
    /// A further factor on each slot. Axes: user, block.
    pub per_slot: Option<&'a [F32x16]>,
}

impl IntendedGains<'_> {
    /// Fills `gains` (axes: user, block). Empty slots get zero.
    pub fn write(&self, occupancy: &[F32x16], gains: &mut [F32x16]) {
        let blocks = occupancy.len();
        for (index, gain) in gains.iter_mut().enumerate() {
            let shape = self.per_slot.map_or(&occupancy[index % blocks], |gains| &gains[index]);
            *gain = F32x16(shape.0.map(|shape| shape * self.per_user[index / blocks]));
        }
    }
}
