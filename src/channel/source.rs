//! Where the channel of each coherence interval comes from.

use super::rays::{Rays, random_shift};
use super::{Channel, Clustered, StoredChannels, Taps, Ula, models};
use crate::base::random::{self, Purpose, Stream};
use crate::ofdm::Grid;
use crate::simd::{Isa, LANES, Matrices};
use num_complex::{Complex32, Complex64};
use std::f64::consts::TAU;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub enum ChannelSource {
    /// Links of unit magnitude that do not fade: the rows of the DFT, which are orthogonal.
    Awgn,
    Rayleigh {
        taps: usize,
    },
    Ula(Ula),
    Clustered(Arc<Clustered>),
    Stored(Arc<StoredChannels>),
}

impl ChannelSource {
    /// The length of the impulse response, or `None` when only subcarriers are known.
    pub fn taps(&self, grid: &Grid) -> Option<usize> {
        match self {
            ChannelSource::Awgn => Some(1),
            ChannelSource::Rayleigh { taps } => Some(*taps),
            ChannelSource::Clustered(model) => Some(model.taps()),
            ChannelSource::Ula(ula) => Some(if grid.fft == 1 { 1 } else { ula.taps() }),
            ChannelSource::Stored(stored) => (!stored.cut.per_subcarrier).then_some(stored.cut.entries.len()),
        }
    }

    /// As `--channel` names it.
    pub fn name(&self) -> String {
        match self {
            ChannelSource::Rayleigh { taps } => format!("rayleigh:{taps}"),
            ChannelSource::Awgn => "awgn".to_owned(),
            ChannelSource::Clustered(model) => model.profile.name.clone(),
            ChannelSource::Ula(_) => "ula".to_owned(),
            ChannelSource::Stored(stored) => stored.cut.name.clone(),
        }
    }

    pub fn stored(&self) -> Option<&StoredChannels> {
        if let ChannelSource::Stored(stored) = self { Some(stored) } else { None }
    }

    /// How many different channels it has, unless they are random.
    pub fn given_drops(&self) -> Option<u64> {
        match self {
            ChannelSource::Awgn => Some(1),
            ChannelSource::Stored(stored) => {
                Some(if stored.cut.series.is_some() { 1 } else { stored.cut.drops as u64 })
            }
            _ => None,
        }
    }

    /// The clusters of a user's rays.
    pub fn clusters(&self) -> usize {
        match self {
            ChannelSource::Awgn | ChannelSource::Stored(_) => 1,
            ChannelSource::Rayleigh { taps } => *taps,
            ChannelSource::Ula(ula) => ula.paths,
            ChannelSource::Clustered(model) => model.profile.clusters.len(),
        }
    }

    pub(super) fn blank(&self, isa: Isa, grid: &Grid, users: usize, antennas: usize) -> Channel {
        match self.taps(grid) {
            Some(count) => Channel::from_taps(isa, grid, Taps::zeroed(count, users, antennas)),
            None => Channel::from_response(isa, grid, Matrices::zeroed(grid.blocks(), users, antennas)),
        }
    }

    /// Makes `rays` those of a model's drop with the sizes of `taps`.
    pub(super) fn cast(&self, taps: &Taps, rays: &mut Rays, stream: &mut Stream) {
        rays.clear();
        match self {
            ChannelSource::Awgn => {
                for user in 0..taps.users {
                    rays.add_plane_wave(random_shift(stream), Complex64::ONE, TAU * user as f64 / taps.antennas as f64);
                    rays.end_cluster(user, 0, [1.0]);
                }
            }
            ChannelSource::Rayleigh { .. } => {
                for index in 0..taps.count * taps.users {
                    rays.add_fading(1.0 / taps.count as f64, None, stream);
                    rays.end_cluster(index % taps.users, index / taps.users, [1.0]);
                }
            }
            ChannelSource::Ula(ula) => ula.cast(taps, rays, stream),
            ChannelSource::Clustered(model) => model.cast(taps.users, rays, stream),
            ChannelSource::Stored(_) => {}
        }
    }

    /// Realization number `index`.
    pub fn draw(&self, isa: Isa, grid: &Grid, users: usize, antennas: usize, seed: u64, index: u64) -> Channel {
        let mut channel = self.blank(isa, grid, users, antennas);
        self.redraw(seed, index, &mut channel);
        channel
    }

    /// The same, into the memory of a `channel` that it drew before.
    pub fn redraw(&self, seed: u64, index: u64, channel: &mut Channel) {
        let mut stream = random::stream(seed, Purpose::Channel, index);
        let Some(taps) = &mut channel.taps else {
            let Some((stored, response)) = self.stored().zip(channel.response.get_mut()) else { return };
            let (grid, links) = (channel.grid, response.block(0).len());
            stored.each_link(stored.drop_number(index), |place, link| {
                let slot = grid.slot(place / links);
                response.block_mut(slot / LANES)[place % links].set(slot % LANES, link);
            });
            channel.echoes = stored.echoes_of(stored.drop_number(index));
            return;
        };
        channel.response.take();
        match self {
            ChannelSource::Rayleigh { .. } => models::rayleigh(taps, &mut stream),
            ChannelSource::Ula(ula) => ula.draw(taps, &mut channel.paths, &mut stream),
            ChannelSource::Awgn | ChannelSource::Clustered(_) => {
                let mut rays = Rays::new(taps.antennas, false);
                self.cast(taps, &mut rays, &mut stream);
                rays.sum_into(channel.isa, |_| Complex32::ONE, taps);
            }
            ChannelSource::Stored(stored) => {
                stored.each_link(stored.drop_number(index), |place, link| taps.values[place] = link)
            }
        }
    }
}
