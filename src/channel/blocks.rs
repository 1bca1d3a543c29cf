//! A channel's response, one block at a time. A few taps give a block sooner than memory beyond the cache does.

use super::{Channel, DelayPhasors, Taps};
use crate::ofdm::Grid;
use crate::simd::Cf32x16;

const MOST_TAPS: usize = 8;

/// A response of so many blocks of links fills a megabyte.
const LARGEST_STORED: usize = 8192;

pub struct ResponseBlocks {
    phasors: DelayPhasors,
    links: Vec<Cf32x16>,
}

impl ResponseBlocks {
    pub fn new(grid: &Grid, users: usize, antennas: usize) -> ResponseBlocks {
        let (blocks, links) = if is_large(grid, users, antennas) { (grid.blocks(), users * antennas) } else { (0, 0) };
        ResponseBlocks { phasors: DelayPhasors::with_room(blocks * MOST_TAPS), links: vec![Cf32x16::ZERO; links] }
    }

    /// Does all the allocating that [`ResponseBlocks::of`] would do for `channel`.
    pub fn make_ready(channel: &Channel) {
        if cheaper_taps(channel).is_none() {
            channel.response();
        }
    }

    /// Axes: user, antenna.
    pub fn of<'a>(&'a mut self, channel: &'a Channel, block: usize) -> &'a [Cf32x16] {
        let Some(taps) = cheaper_taps(channel) else { return channel.response().block(block) };
        self.phasors.prepare(&channel.grid, taps);
        taps.respond(channel.isa, &self.phasors, block, &mut self.links);
        &self.links
    }
}

fn is_large(grid: &Grid, users: usize, antennas: usize) -> bool {
    grid.blocks() * users * antennas > LARGEST_STORED
}

pub(super) fn cheaper_taps(channel: &Channel) -> Option<&Taps> {
    channel.taps.as_ref().filter(|taps| taps.count <= MOST_TAPS && is_large(&channel.grid, taps.users, taps.antennas))
}
