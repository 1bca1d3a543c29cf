//! The true channel at each moment of a run.

use super::{Channel, ChannelSource, Propagator};
use crate::ofdm::Grid;
use crate::simd::Isa;
use std::ops::Range;

#[derive(Clone)]
pub struct Air {
    pub isa: Isa,
    pub grid: Grid,
    /// The samples of each prefix that a band limit uses up.
    pub ramp: usize,
    pub users: usize,
    pub antennas: usize,
    pub source: ChannelSource,
    pub seed: u64,
    /// OFDM symbols between new channels. Zero keeps the first.
    pub coherence: u64,
}

impl Air {
    /// The number of the channel that OFDM symbol `symbol` passes through.
    pub fn index_at(&self, symbol: u64) -> u64 {
        symbol.checked_div(self.coherence).unwrap_or(0)
    }

    /// The OFDM symbols that pass through the same channel as `symbol`.
    pub fn still_around(&self, symbol: u64) -> Range<u64> {
        if self.coherence == 0 {
            return 0..u64::MAX;
        }
        let first = self.index_at(symbol) * self.coherence;
        first..first + self.coherence
    }

    /// The channel that OFDM symbol `symbol` passes through. It allocates, so it is not for the hot path.
    pub fn at(&self, symbol: u64) -> Channel {
        self.source.draw(self.isa, &self.grid, self.users, self.antennas, self.seed, self.index_at(symbol))
    }

    /// The same, into the memory of another of its channels.
    pub fn move_to(&self, symbol: u64, channel: &mut Channel) {
        self.source.redraw(self.seed, self.index_at(symbol), channel);
    }

    /// The drops of a file, where it has several.
    pub fn drops(&self) -> Option<u64> {
        self.source.stored().map(|stored| stored.drops.len() as u64).filter(|&drops| drops > 1)
    }

    /// The OFDM symbols in which each drop of a file is met once.
    pub fn pass_symbols(&self) -> Option<u64> {
        Some(self.drops()?.saturating_mul(self.coherence)).filter(|&symbols| symbols > 0)
    }

    /// The length of the impulse response; one when only subcarriers are known.
    pub fn taps(&self) -> usize {
        self.source.taps(&self.grid).unwrap_or(1)
    }

    /// The samples by which a symbol reaches past the next one's prefix.
    pub fn overhang(&self) -> usize {
        (self.taps() - 1 + self.ramp).saturating_sub(self.grid.prefix)
    }

    pub fn propagator(&self) -> Propagator {
        Propagator::new(self.isa, self.grid, self.ramp, self.users, self.antennas, self.taps())
    }
}
