//! The channel of every antenna, from symbols in which all antennas send at once.

use super::demodulate::Demodulator;
use super::levels::{self, Level};
use super::line::PhaseLine;
use super::offsets::Offsets;
use super::oscillator::Tracker;
use super::sync::{common_phase, limit_outliers};
use crate::channel::{GOOD_ENOUGH, Taps, fit_taps_within};
use crate::ofdm::Grid;
use crate::ofdm::frame::{FrameLayout, FrameSequences};
use crate::receive::decibels;
use crate::simd::{Isa, Matrices, Row};
use num_complex::Complex32;

/// A measured channel, in the receivers' units. It has a row for each receive channel.
#[derive(Clone)]
pub struct Sounding {
    pub(super) layout: FrameLayout,
    pub(super) response: Matrices,
    pub rows: Vec<SoundedRow>,
}

#[derive(Clone, Copy)]
pub struct SoundedRow {
    pub user: usize,
    /// The frame that it was measured in, counted from the first one seen. `None` for a user who is not heard.
    pub frame: Option<u64>,
    /// That frame's number by its header, which is the transmitter's own count whatever the receiver has seen.
    pub header_number: u16,
    pub noise_power: f64,
    /// Whether its user has missed newer soundings that others have heard.
    pub is_overdue: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct AntennaHealth {
    /// Both relative to the median antenna.
    pub gain_db: f64,
    pub delay_samples: f64,
}

impl Sounding {
    pub fn unheard(layout: FrameLayout, users: &[usize], antennas: usize) -> Sounding {
        Sounding {
            layout,
            response: Matrices::zeroed(layout.grid.blocks(), users.len(), antennas),
            rows: users
                .iter()
                .map(|&user| SoundedRow { user, frame: None, header_number: 0, noise_power: 0.0, is_overdue: false })
                .collect(),
        }
    }

    pub fn grid(&self) -> Grid {
        self.layout.grid
    }

    pub fn copy_from(&mut self, other: &Sounding) {
        self.response.values.copy_from_slice(&other.response.values);
        self.rows.copy_from_slice(&other.rows);
    }

    /// Of those that are heard. An overdue one does not count, or it would hold back the others' designs.
    pub fn oldest_row(&self) -> Option<&SoundedRow> {
        self.rows.iter().filter(|row| row.frame.is_some() && !row.is_overdue).min_by_key(|row| row.frame)
    }

    /// That row's frame. `None` if nobody is heard.
    pub fn frame(&self) -> Option<u64> {
        self.oldest_row()?.frame
    }

    /// The rows that were measured in frame `since` or later, in the order of their users. `None` if there are none.
    pub fn heard_since(&self, since: u64) -> Option<Sounding> {
        let mut kept: Vec<usize> = (0..self.rows.len()).filter(|&row| self.rows[row].frame >= Some(since)).collect();
        kept.sort_by_key(|&row| self.rows[row].user);
        let mut response =
            Matrices::zeroed(self.response.blocks, kept.first().map(|_| kept.len())?, self.response.columns);
        for block in 0..response.blocks {
            let rows = response.block_mut(block).chunks_exact_mut(self.response.columns);
            rows.zip(&kept).for_each(|(links, &row)| links.copy_from_slice(self.response.row(block, row)));
        }
        Some(Sounding { layout: self.layout, response, rows: kept.iter().map(|&row| self.rows[row]).collect() })
    }

    /// The taps and one noise power for all users. Receivers that `may_differ` are first put on one scale.
    pub fn taps_and_noise(&self, may_differ: bool) -> (Taps, f64) {
        let (mut taps, users) = (self.taps(), self.rows.len());
        let level = |row: usize| Level { signal: self.mean_power(row), noise: self.rows[row].noise_power };
        let scales = if may_differ { levels::scales(&Vec::from_iter((0..users).map(level))) } else { vec![1.0; users] };
        for (links, scale) in taps.values.chunks_exact_mut(taps.antennas).zip(scales.iter().cycle()) {
            links.iter_mut().for_each(|link| *link *= scale.sqrt() as f32);
        }
        let noise: f64 = self.rows.iter().zip(&scales).map(|(row, scale)| row.noise_power * scale).sum();
        (taps, noise / users as f64)
    }

    /// Of one link on one subcarrier.
    fn mean_power(&self, row: usize) -> f64 {
        let links = (0..self.response.blocks).map(|block| self.response.row(block, row).energy());
        links.sum::<f64>() / (self.layout.grid.subcarriers * self.response.columns) as f64
    }

    /// In one antenna's estimate, summed over the subcarriers. Each antenna has its share of the sounding's energy.
    pub(super) fn noise_energy(&self, row: usize) -> f64 {
        self.rows[row].noise_power * (self.response.columns * self.layout.grid.fft) as f64
            / (2 * self.layout.covers) as f64
    }

    /// What noise makes up of a row.
    pub fn noise_share(&self, row: usize) -> f64 {
        self.noise_energy(row) / (self.mean_power(row) * self.layout.grid.subcarriers as f64).max(1e-60)
    }

    /// A short fit, which leaves most of the noise out.
    pub fn all_taps(&self) -> Taps {
        let grid = &self.layout.grid;
        let gain = self.response.values.energy() / (grid.subcarriers * self.response.columns) as f64;
        let noise_share = self.rows.iter().map(|row| row.noise_power).sum::<f64>() / gain.max(1e-60);
        // Echoes far beyond the prefix cannot be made good, so no time goes into looking for them.
        fit_taps_within(grid, &self.response, (0.1 * noise_share).clamp(1e-8, GOOD_ENOUGH), 2 * grid.prefix + 24)
    }

    /// Those to precode for. One carrier gets one tap: each user's strongest, with all its energy, because the receiver
    /// takes out the user's delay.
    pub fn taps(&self) -> Taps {
        let taps = self.all_taps();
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
    isa: Isa,
    /// The least-squares filter for each sequence of the pair.
    filters: [Vec<Complex32>; 2],
    /// Per cover slot, what each symbol of its pair gives. The first are the antennas' after the Hadamard transform.
    pairs: Vec<[Vec<Complex32>; 2]>,
    products: Vec<Complex32>,
}

impl Sounder {
    pub fn new(demodulator: &mut Demodulator, sequences: &FrameSequences, antennas: usize) -> Sounder {
        let (grid, layout) = (demodulator.grid, sequences.layout);
        let spectra = [0, 1].map(|member| demodulator.spectrum_of(&sequences.sounding[member]));
        let sent = sequences.point * grid.envelope(antennas) * layout.covers as f32;
        let filter = |member: usize, index: usize| {
            spectra[member][index].conj()
                / (spectra[0][index].norm_sqr() + spectra[1][index].norm_sqr()).max(1e-3)
                / sent
        };
        let zeros = vec![Complex32::ZERO; grid.subcarriers];
        Sounder {
            isa: demodulator.isa,
            filters: [0, 1].map(|member| (0..grid.subcarriers).map(|index| filter(member, index)).collect()),
            pairs: vec![[zeros.clone(), zeros.clone()]; layout.covers],
            products: zeros,
        }
    }

    /// Reads the sounding symbols. Both of a pair have passed through one channel, so they show the carrier's turn.
    pub fn read(
        &mut self,
        demodulator: &mut Demodulator,
        stream: &[Complex32],
        layout: &FrameLayout,
        offsets: &Offsets,
        tracker: &mut Tracker,
    ) {
        for (slot, pair) in self.pairs.iter_mut().enumerate() {
            let first = layout.sounding_pair(slot);
            for (position, (symbol, filter)) in (first..).zip(pair.iter_mut().zip(&self.filters)) {
                demodulator.symbol(stream, position, offsets.slope_at(&layout.grid, position), symbol);
                symbol.iter_mut().zip(filter).for_each(|(value, filter)| *value *= filter);
            }
            for (index, product) in self.products.iter_mut().enumerate() {
                *product = pair[1][index] * pair[0][index].conj();
            }
            limit_outliers(&mut self.products);
            // A slot whose antennas cancel at the user shows only noise.
            tracker.sightings[first].turn = Some(common_phase(&self.products)).filter(|turn| turn.variance < 0.05);
        }
    }

    /// Separates the antennas, once the `tracker` has smoothed the phase.
    pub fn separate(&mut self, layout: &FrameLayout, tracker: &Tracker) {
        for (slot, [first, second]) in self.pairs.iter_mut().enumerate() {
            let phase = |member: usize| tracker.at(layout.sounding_pair(slot) + member).phase.value;
            let turns = [0, 1].map(|member| Complex32::cis(-phase(member) as f32));
            first.iter_mut().zip(second).for_each(|(first, second)| *first = *first * turns[0] + *second * turns[1]);
        }
        for span in (0..layout.covers.ilog2()).map(|bit| 1 << bit) {
            for (low, high) in self.pairs.chunks_exact_mut(2 * span).map(|group| group.split_at_mut(span)) {
                for ([low, _], [high, _]) in low.iter_mut().zip(high) {
                    low.iter_mut().zip(high).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
                }
            }
        }
    }

    /// After [`Sounder::separate`].
    pub fn write(&self, sounding: &mut Sounding, row: usize) {
        let Matrices { rows, columns, ref mut values, .. } = sounding.response;
        for (antenna, [links, _]) in self.pairs[..columns].iter().enumerate() {
            sounding.layout.grid.scatter(self.isa, links, &mut values[row * columns + antenna..], rows * columns);
        }
    }
}
