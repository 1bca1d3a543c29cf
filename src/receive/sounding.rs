//! The channel of every antenna, from symbols in which all antennas send at once.

use super::frame::{Demodulator, Drift, Subcarriers, into_slots};
use super::line::PhaseLine;
use super::tally::decibels;
use crate::channel::{Taps, fit_taps};
use crate::ofdm::frame::{FrameLayout, FrameSequences};
use crate::simd::{Matrices, Planes};
use num_complex::Complex32;

/// A measured channel, in the receiver's units.
#[derive(Clone)]
pub struct Sounding {
    layout: FrameLayout,
    pub response: Matrices,
    pub noise_power: f64,
    /// The frame that it was measured in, counted from the first one seen.
    pub frame: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct AntennaHealth {
    /// Both relative to the median antenna.
    pub gain_db: f64,
    pub delay_samples: f64,
}

impl Sounding {
    pub fn zeroed(layout: FrameLayout, users: usize, antennas: usize) -> Sounding {
        Sounding {
            layout,
            response: Matrices::zeroed(layout.grid.blocks(), users, antennas),
            noise_power: 0.0,
            frame: 0,
        }
    }

    pub fn copy_from(&mut self, other: &Sounding) {
        self.response.values.copy_from_slice(&other.response.values);
        (self.noise_power, self.frame) = (other.noise_power, other.frame);
    }

    /// A short fit, which leaves most of the noise out. One carrier gets one tap: each user's strongest, with all its
    /// energy, because the receiver takes out the user's delay.
    pub fn taps(&self) -> Taps {
        let taps = fit_taps(&self.layout.grid, &self.response);
        if !self.layout.single_carrier {
            return taps;
        }
        let strongest = |user: usize| {
            let row = |tap: usize| &taps.values[(tap * taps.users + user) * taps.antennas..][..taps.antennas];
            let energy = |tap: usize| row(tap).iter().map(Complex32::norm_sqr).sum::<f32>();
            let tap = (0..taps.count).max_by(|&a, &b| energy(a).total_cmp(&energy(b))).unwrap_or(0);
            let scale = ((0..taps.count).map(energy).sum::<f32>() / energy(tap).max(1e-30)).sqrt();
            row(tap).iter().map(move |link| link * scale)
        };
        Taps { count: 1, first_delay: 0, values: (0..taps.users).flat_map(strongest).collect(), ..taps }
    }

    pub fn antenna_health(&self) -> Vec<AntennaHealth> {
        let grid = &self.layout.grid;
        let (mut gains, mut delays) = (Vec::new(), Vec::new());
        for antenna in 0..self.response.columns {
            let (mut power, mut step) = (0.0, Complex32::ZERO);
            for user in 0..self.response.rows {
                let link = |slot: usize| self.response.at(slot, user, antenna);
                power += grid.slots().map(|slot| f64::from(link(slot).norm_sqr())).sum::<f64>();
                step += grid.slots().skip(1).map(|slot| link(slot) * link(slot - 1).conj()).sum::<Complex32>();
            }
            gains.push(decibels(power));
            delays.push(f64::from(PhaseLine { phase: 0.0, slope: step.arg() }.delay(grid)));
        }
        let median = |values: &[f64]| {
            let mut sorted = values.to_vec();
            sorted.sort_by(f64::total_cmp);
            sorted[sorted.len() / 2]
        };
        let (gain, delay) = (median(&gains), median(&delays));
        gains
            .iter()
            .zip(&delays)
            .map(|(own_gain, own_delay)| AntennaHealth { gain_db: own_gain - gain, delay_samples: own_delay - delay })
            .collect()
    }
}

pub struct Sounder {
    layout: FrameLayout,
    /// The least-squares filter for each sequence of the pair.
    filters: [Vec<Complex32>; 2],
    symbol: Subcarriers,
    /// Per cover slot, and after the Hadamard transform per antenna.
    covered: Vec<Subcarriers>,
    slots: Planes,
    pub latest: Sounding,
}

impl Sounder {
    pub fn new(demodulator: &mut Demodulator, sequences: &FrameSequences, users: usize, antennas: usize) -> Sounder {
        let (grid, layout) = (demodulator.grid, sequences.layout);
        let spectra = [0, 1].map(|member| demodulator.spectrum_of(&sequences.sounding[member]));
        let sent = sequences.point * grid.envelope(antennas) * layout.covers as f32;
        let filter = |member: usize, index: usize| {
            spectra[member][index].conj()
                / (spectra[0][index].norm_sqr() + spectra[1][index].norm_sqr()).max(1e-3)
                / sent
        };
        let symbol = vec![Complex32::ZERO; users * grid.subcarriers];
        Sounder {
            layout,
            filters: [0, 1].map(|member| (0..grid.subcarriers).map(|index| filter(member, index)).collect()),
            covered: vec![symbol.clone(); layout.covers],
            symbol,
            slots: Planes::zeroed(users, grid.blocks()),
            latest: Sounding::zeroed(layout, users, antennas),
        }
    }

    pub fn measure(&mut self, demodulator: &mut Demodulator, streams: &[Vec<Complex32>], drift: &Drift) {
        for (slot, covered) in self.covered.iter_mut().enumerate() {
            covered.fill(Complex32::ZERO);
            for (member, filter) in self.filters.iter().enumerate() {
                let position = self.layout.first_sounding() + 2 * slot + member;
                demodulator.symbol(streams, position, drift.at(position), &mut self.symbol);
                covered
                    .iter_mut()
                    .zip(&self.symbol)
                    .zip(filter.iter().cycle())
                    .for_each(|((sum, value), filter)| *sum += value * filter);
            }
        }
        for span in (0..self.layout.covers.ilog2()).map(|bit| 1 << bit) {
            for (low, high) in self.covered.chunks_exact_mut(2 * span).map(|group| group.split_at_mut(span)) {
                low.iter_mut()
                    .flatten()
                    .zip(high.iter_mut().flatten())
                    .for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
            }
        }
        let response = &mut self.latest.response;
        let (blocks, antennas) = (response.blocks, response.columns);
        for (antenna, links) in self.covered[..antennas].iter().enumerate() {
            into_slots(&demodulator.grid, links, &mut self.slots);
            for (index, lanes) in self.slots.iter().enumerate() {
                response.block_mut(index % blocks)[index / blocks * antennas + antenna] = *lanes;
            }
        }
    }
}
