//! What a simulated receiver is told of a symbol.

use crate::simd::{Cf32x16, Planes};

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

/// One OFDM symbol as it arrives, before the noise.
#[derive(Clone, Copy)]
pub struct CleanSymbol<'a> {
    /// Axes: user, block.
    pub received: &'a Planes,
    pub points: SentPoints<'a>,
    /// The size of each user's channel, over its size when the design was made. It is one unless the channel moves.
    pub fading: &'a [f32],
}

/// Copies of some symbols, which wait for the gains that are estimated from them.
pub struct SymbolBuffer {
    streams: usize,
    places: Vec<(Planes, Vec<Cf32x16>, Vec<f32>)>,
    count: usize,
}

impl SymbolBuffer {
    pub fn new(capacity: usize, users: usize, streams: usize, blocks: usize) -> SymbolBuffer {
        let place = |_| (Planes::zeroed(users, blocks), vec![Cf32x16::ZERO; blocks * streams], vec![1.0; users]);
        SymbolBuffer { streams, places: (0..capacity).map(place).collect(), count: 0 }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn capacity(&self) -> usize {
        self.places.len()
    }

    pub fn clear(&mut self) {
        self.count = 0;
    }

    pub fn push(&mut self, symbol: CleanSymbol) {
        let (received, points, fading) = &mut self.places[self.count];
        received.copy_from_slice(symbol.received);
        points.copy_from_slice(symbol.points.blocks);
        fading.copy_from_slice(symbol.fading);
        self.count += 1;
    }

    #[inline(always)]
    pub fn at(&self, place: usize) -> CleanSymbol<'_> {
        let (received, blocks, fading) = &self.places[place];
        CleanSymbol { received, points: SentPoints { blocks, streams: self.streams }, fading }
    }
}
