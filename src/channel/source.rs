//! Where the channel of each coherence interval comes from.

use super::{Channel, Taps, Ula, models};
use crate::ofdm::Grid;
use crate::random::{self, Purpose};
use crate::simd::{Isa, Matrices};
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

    /// Realization number `index`. A file's drops repeat in order.
    pub fn draw(&self, isa: Isa, grid: &Grid, users: usize, antennas: usize, seed: u64, index: u64) -> Channel {
        let mut stream = random::stream(seed, Purpose::Channel, index);
        match self {
            ChannelSource::Rayleigh { taps } => {
                Channel::from_taps(isa, grid, models::rayleigh(*taps, users, antennas, &mut stream))
            }
            ChannelSource::Ula(ula) => {
                let (taps, paths) = ula.draw(users, antennas, grid.fft == 1, &mut stream);
                Channel { paths, ..Channel::from_taps(isa, grid, taps) }
            }
            ChannelSource::Stored(stored) => {
                let drop = &stored.drops[(index % stored.drops.len() as u64) as usize];
                if !stored.per_subcarrier {
                    let taps = Taps { count: stored.entries, users, antennas, first_delay: 0, values: drop.clone() };
                    return Channel::from_taps(isa, grid, taps);
                }
                let mut response = Matrices::zeroed(grid.blocks(), users, antennas);
                for (slot, links) in grid.slots().zip(drop.chunks_exact(users * antennas)) {
                    links
                        .iter()
                        .enumerate()
                        .for_each(|(link, &value)| response.put(slot, link / antennas, link % antennas, value));
                }
                Channel::from_response(response)
            }
        }
    }
}
