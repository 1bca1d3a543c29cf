//! Where the channel of each coherence interval comes from.

use super::{Channel, Taps, Ula, models};
use crate::ofdm::Grid;
use crate::random::{self, Purpose};
use crate::simd::{Isa, LANES, Matrices};
use num_complex::Complex32;
use std::sync::Arc;

/// Drops read from a file, cut to the scenario's users and antennas.
#[derive(Debug)]
pub struct StoredChannels {
    pub name: String,
    /// Whether the entries of a drop are its occupied subcarriers, or taps.
    pub per_subcarrier: bool,
    pub entries: usize,
    pub antennas: usize,
    /// Axes of each drop: entry, user, antenna.
    pub drops: Vec<Vec<Complex32>>,
    /// The gain that normalization gave each drop, in dB. Empty for raw gains.
    pub normalization_db: Vec<f64>,
}

impl StoredChannels {
    /// They repeat in order.
    pub fn drop_number(&self, index: u64) -> usize {
        (index % self.drops.len() as u64) as usize
    }

    fn values(&self, index: u64) -> &[Complex32] {
        &self.drops[self.drop_number(index)]
    }

    pub fn is_raw(&self) -> bool {
        self.normalization_db.is_empty()
    }

    /// Whether the differences between neighbouring antennas hold more energy than the links themselves.
    pub fn neighbours_are_unlike(&self) -> bool {
        let pairs = self.drops.iter().flat_map(|drop| drop.chunks(self.antennas)).flat_map(|row| row.windows(2));
        pairs.map(|pair| f64::from((pair[0] - pair[1]).norm_sqr()) - f64::from(pair[0].norm_sqr())).sum::<f64>() > 0.0
    }
}

#[derive(Clone, Debug)]
pub enum ChannelSource {
    Rayleigh { taps: usize },
    Ula(Ula),
    Stored(Arc<StoredChannels>),
}

impl ChannelSource {
    /// The length of the impulse response, or `None` when only subcarriers are known.
    pub fn taps(&self, grid: &Grid) -> Option<usize> {
        match self {
            ChannelSource::Rayleigh { taps } => Some(*taps),
            ChannelSource::Ula(ula) => Some(if grid.fft == 1 { 1 } else { ula.taps() }),
            ChannelSource::Stored(stored) => (!stored.per_subcarrier).then_some(stored.entries),
        }
    }

    /// As `--channel` names it.
    pub fn name(&self) -> String {
        match self {
            ChannelSource::Rayleigh { taps } => format!("rayleigh:{taps}"),
            ChannelSource::Ula(_) => "ula".to_owned(),
            ChannelSource::Stored(stored) => stored.name.clone(),
        }
    }

    pub fn stored(&self) -> Option<&StoredChannels> {
        if let ChannelSource::Stored(stored) = self { Some(stored) } else { None }
    }

    /// Realization number `index`.
    pub fn draw(&self, isa: Isa, grid: &Grid, users: usize, antennas: usize, seed: u64, index: u64) -> Channel {
        let mut channel = match self.taps(grid) {
            Some(count) => Channel::from_taps(isa, grid, Taps::zeroed(count, users, antennas)),
            None => Channel::from_response(isa, grid, Matrices::zeroed(grid.blocks(), users, antennas)),
        };
        self.redraw(seed, index, &mut channel);
        channel
    }

    /// The same, into the memory of a `channel` that it drew before.
    pub fn redraw(&self, seed: u64, index: u64, channel: &mut Channel) {
        let mut stream = random::stream(seed, Purpose::Channel, index);
        let Some(taps) = &mut channel.taps else {
            let Some((stored, response)) = self.stored().zip(channel.response.get_mut()) else { return };
            for (slot, links) in channel.grid.slots().zip(stored.values(index).chunks_exact(response.block(0).len())) {
                for (lanes, &link) in response.block_mut(slot / LANES).iter_mut().zip(links) {
                    lanes.set(slot % LANES, link);
                }
            }
            return;
        };
        channel.response.take();
        match self {
            ChannelSource::Rayleigh { .. } => models::rayleigh(taps, &mut stream),
            ChannelSource::Ula(ula) => ula.draw(taps, &mut channel.paths, &mut stream),
            ChannelSource::Stored(stored) => taps.values.copy_from_slice(stored.values(index)),
        }
    }
}
