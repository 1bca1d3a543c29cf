//! The channel that each group of subcarriers is designed on.
//!
//! A delay τ that all of a user's links share turns them by `exp(-j 2π f τ / N)`, so their phase differs within a group
//! even on a flat channel. One matrix cannot follow that, and need not, because a receiver's timing takes it out. So a
//! group's channel is the mean of `H(f) exp(+j 2π f τ / N)`, with each user's own τ, and the user keeps that delay.

use super::group::Groups;
use crate::channel::{Channel, DelayPhasors, Taps};
use crate::ofdm::Grid;
use crate::simd::{Cf32x16, Cf32x16Reg, Isa, LANES, Matrices, SimdBase, dispatch};
use num_complex::{Complex32, Complex64};
use std::f64::consts::{PI, TAU};

#[derive(Clone, Copy)]
pub enum Responses<'a> {
    Stored(&'a Matrices),
    /// Each block is worked out when it is needed, and so never leaves the cache.
    OfTaps {
        taps: &'a Taps,
        phasors: &'a DelayPhasors,
        /// What takes each user's delay out. Axes: block, user. Empty without groups.
        advances: &'a [Cf32x16],
    },
}

/// What [`Responses`] borrows beside the channel. It serves one [`Groups`].
#[derive(Default)]
pub struct ResponseScratch {
    phasors: DelayPhasors,
    probe_phasors: DelayPhasors,
    /// Axes: the lower or the upper subcarrier of each probe, user, antenna.
    probes: Vec<Cf32x16>,
    averaged_taps: Option<Taps>,
    advances: Vec<Cf32x16>,
    means: Option<Matrices>,
}

/// What undoes a `delay` in samples at a `frequency` in subcarrier spacings.
pub fn advance(grid: &Grid, frequency: f64, delay: f32) -> Complex32 {
    let phasor = Complex64::cis(TAU * frequency * f64::from(delay) / grid.fft as f64);
    Complex32::new(phasor.re as f32, phasor.im as f32)
}

/// The lower of two neighbouring subcarriers. The probes are spread over the band, and none spans an empty DC.
fn probe(grid: &Grid, lane: usize) -> Option<usize> {
    let lower = (2 * lane + 1) * (grid.subcarriers - 1) / (2 * LANES);
    (lower + 1 < grid.subcarriers && grid.frequency(lower + 1) == grid.frequency(lower) + 1).then_some(lower)
}

/// The mean of a `delay`'s response over `count` neighbouring subcarriers, divided by that at their middle.
fn dirichlet(grid: &Grid, count: f64, delay: f64) -> f32 {
    let angle = PI * delay / grid.fft as f64;
    let is_at_a_peak = angle.sin().abs() < 1e-9;
    (if is_at_a_peak { (count * angle).cos() / angle.cos() } else { (count * angle).sin() / (count * angle.sin()) })
        as f32
}

impl ResponseScratch {
    /// Each user's delay in samples, from the turn of its links between neighbouring subcarriers.
    fn find_delays(&mut self, isa: Isa, grid: &Grid, channel: &Channel, delays: &mut [f32]) {
        let (antennas, links) = (channel.antennas(), channel.users() * channel.antennas());
        let subcarrier = |lane: usize| Some(probe(grid, lane % LANES)? + lane / LANES);
        self.probes.resize(2 * links, Cf32x16::ZERO);
        if let Some(taps) = &channel.taps {
            self.probe_phasors.prepare_at(grid, taps, 2, |lane| Some(grid.frequency(subcarrier(lane)?) as f64));
            for (side, probes) in self.probes.chunks_exact_mut(links).enumerate() {
                taps.respond(isa, &self.probe_phasors, side, probes);
            }
        } else {
            for (lane, slot) in (0..2 * LANES).filter_map(|lane| Some((lane, grid.slot(subcarrier(lane)?)))) {
                let probes = self.probes[lane / LANES * links..].iter_mut();
                for (probe, link) in probes.zip(channel.response().block(slot / LANES)) {
                    probe.set(lane % LANES, link.get(slot % LANES));
                }
            }
        }
        let (lower, upper) = self.probes.split_at(links);
        dispatch!(isa, s => for (user, delay) in delays.iter_mut().enumerate() {
            let mut rotation = Cf32x16Reg::zero(s);
            for link in user * antennas..(user + 1) * antennas {
                rotation = rotation.plus_conj_product(upper[link].load(s), lower[link].load(s));
            }
            *delay = rotation.im.reduce_sum().atan2(rotation.re.reduce_sum()) * (grid.fft as f64 / TAU) as f32;
        });
    }

    /// Scales each tap, so that the response at a group's middle is the mean over a full group.
    fn average_taps(&mut self, groups: &Groups, taps: &Taps, delays: &[f32]) {
        let averaged = self.averaged_taps.get_or_insert_with(|| taps.clone());
        let mut values = std::mem::take(&mut averaged.values);
        values.clear();
        for (row, links) in taps.values.chunks_exact(taps.antennas).enumerate() {
            let delay = (taps.first_delay + (row / taps.users) as isize) as f64 - f64::from(delays[row % taps.users]);
            let factor = dirichlet(&groups.grid, groups.largest_share, delay);
            values.extend(links.iter().map(|link| link * factor));
        }
        *averaged = Taps { values, ..*taps };
    }

    fn make_advances(&mut self, groups: &Groups, delays: &[f32]) {
        self.advances.resize(groups.blocks() * delays.len(), Cf32x16::ZERO);
        for (user, &delay) in delays.iter().enumerate() {
            let (size, step) = (groups.size as f64, advance(&groups.grid, groups.size as f64, delay));
            let mut phasor = Complex32::ZERO;
            for (group, &middle) in groups.middles.iter().enumerate() {
                // A sine for each group would add a tenth to the design's time.
                let follows = group % LANES > 0 && middle == groups.middles[group - 1] + size;
                phasor = if follows { phasor * step } else { advance(&groups.grid, middle, delay) };
                self.advances[group / LANES * delays.len() + user].set(group % LANES, phasor);
            }
        }
    }

    fn average_response(&mut self, groups: &Groups, response: &Matrices, delays: &[f32]) -> &Matrices {
        let means =
            self.means.get_or_insert_with(|| Matrices::zeroed(groups.blocks(), response.rows, response.columns));
        means.values.fill(Cf32x16::ZERO);
        for (slot, (user, &delay)) in
            groups.grid.slots().flat_map(|slot| delays.iter().enumerate().map(move |user| (slot, user)))
        {
            let group = groups.of_slot(slot);
            let weight = advance(&groups.grid, groups.grid.slot_frequency(slot) as f64, delay) / groups.share(group);
            let sums = &mut means.block_mut(group / LANES)[user * response.columns..];
            for (sum, link) in sums.iter_mut().zip(response.row(slot / LANES, user)) {
                sum.set(group % LANES, sum.get(group % LANES) + link.get(slot % LANES) * weight);
            }
        }
        means
    }
}

impl<'a> Responses<'a> {
    /// With groups, `delays` gets the one that was taken out of each user's channel, in samples.
    pub fn new(
        isa: Isa,
        groups: &Groups,
        channel: &'a Channel,
        scratch: &'a mut ResponseScratch,
        delays: &mut [f32],
    ) -> Self {
        let grid = &groups.grid;
        if groups.size == 1 {
            let Some(taps) = channel.taps.as_ref().filter(|_| channel.known_response().is_none()) else {
                return Responses::Stored(channel.response());
            };
            scratch.phasors.prepare(grid, taps);
            return Responses::OfTaps { taps, phasors: &scratch.phasors, advances: &[] };
        }
        let delays = &mut delays[..channel.users()];
        scratch.find_delays(isa, grid, channel, delays);
        let Some(taps) = &channel.taps else {
            return Responses::Stored(scratch.average_response(groups, channel.response(), delays));
        };
        let middle = |group: usize| groups.middles.get(group).copied().filter(|_| groups.share(group) > 0.0);
        scratch.phasors.prepare_at(grid, taps, groups.blocks(), middle);
        scratch.average_taps(groups, taps, delays);
        scratch.make_advances(groups, delays);
        let taps = scratch.averaged_taps.as_ref().unwrap_or(taps);
        Responses::OfTaps { taps, phasors: &scratch.phasors, advances: &scratch.advances }
    }

    pub fn users(&self) -> usize {
        match self {
            Responses::Stored(response) => response.rows,
            Responses::OfTaps { taps, .. } => taps.users,
        }
    }

    /// Axes: user, antenna. It may use `scratch`, which has that size.
    pub fn block<'b>(&'b self, isa: Isa, block: usize, scratch: &'b mut [Cf32x16]) -> &'b [Cf32x16] {
        match self {
            Responses::Stored(response) => response.block(block),
            Responses::OfTaps { taps, phasors, advances } => {
                taps.respond(isa, phasors, block, scratch);
                let rows = scratch.chunks_exact_mut(taps.antennas).zip(advances.iter().skip(block * taps.users));
                dispatch!(isa, s => for (links, advance) in rows {
                    let advance = advance.load(s);
                    for link in links {
                        link.store(link.load(s) * advance);
                    }
                });
                scratch
            }
        }
    }
}
