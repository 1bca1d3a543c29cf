//! Each user's gain on each subcarrier from the precoded pilots, and its phase through the data.

use super::frame::{Demodulator, Drift, Subcarriers, into_slots};
use super::line::PhaseLine;
use crate::modem::{Labels, Mapper};
use crate::ofdm::Grid;
use crate::ofdm::frame::{FrameLayout, SymbolKind};
use crate::simd::{LANES, Planes, Reals};
use num_complex::Complex32;
use std::sync::Arc;

/// The share of each symbol's phase error that the tracking loop takes up.
const TRACKING_GAIN: f32 = 0.15;

pub struct Equalizer {
    grid: Grid,
    layout: FrameLayout,
    mapper: Arc<Mapper>,
    /// Whether the transmitter scales each symbol to a peak, so that each must be brought to one level.
    level_each_symbol: bool,
    labels: Vec<Labels>,
    symbol: Subcarriers,
    /// Per user and subcarrier, over the pilots: received times conjugate sent, and the energy sent.
    overlaps: Subcarriers,
    energies: Vec<f32>,
    /// Running sums of both along one user's subcarriers.
    cumulative: Vec<(Complex32, f32)>,
    inverse_gains: Subcarriers,
    phases: Vec<f32>,
    /// What each user's last symbol was divided by.
    pub levels: Vec<f32>,
    /// Axes: user, block.
    pub gains: Vec<Reals>,
    pub equalized: Planes,
}

impl Equalizer {
    pub fn new(
        grid: Grid,
        layout: FrameLayout,
        mapper: Arc<Mapper>,
        users: usize,
        level_each_symbol: bool,
    ) -> Equalizer {
        let symbol = vec![Complex32::ZERO; users * grid.subcarriers];
        Equalizer {
            grid,
            layout,
            labels: mapper.label_buffer(),
            mapper,
            level_each_symbol,
            overlaps: symbol.clone(),
            energies: vec![0.0; symbol.len()],
            cumulative: vec![(Complex32::ZERO, 0.0); grid.subcarriers + 1],
            inverse_gains: symbol.clone(),
            symbol,
            phases: vec![0.0; users],
            levels: vec![1.0; users],
            gains: vec![Reals::default(); users * grid.blocks()],
            equalized: Planes::zeroed(users, grid.blocks()),
        }
    }

    fn demodulate(
        &mut self,
        demodulator: &mut Demodulator,
        streams: &[Vec<Complex32>],
        drift: &Drift,
        position: usize,
    ) {
        demodulator.symbol(streams, position, drift.at(position), &mut self.symbol);
        if self.level_each_symbol {
            for (user, level) in self.symbol.chunks_exact_mut(self.grid.subcarriers).zip(&mut self.levels) {
                *level = (user.iter().map(Complex32::norm_sqr).sum::<f32>() / user.len() as f32).sqrt().max(1e-15);
                user.iter_mut().for_each(|value| *value /= *level);
            }
        }
    }

    pub fn train(&mut self, demodulator: &mut Demodulator, streams: &[Vec<Complex32>], drift: &Drift, frame: u16) {
        let (users, subcarriers) = (self.phases.len(), self.grid.subcarriers);
        self.overlaps.fill(Complex32::ZERO);
        self.energies.fill(0.0);
        self.phases.fill(0.0);
        for pilot in 0..self.layout.pilots {
            self.demodulate(demodulator, streams, drift, self.layout.first_pilot() + pilot);
            self.mapper.pilot_labels(self.layout.address(frame, SymbolKind::Pilot(pilot)), &mut self.labels);
            let points = &self.mapper.constellation.points;
            for (index, slot) in self.grid.slots().cycle().take(users * subcarriers).enumerate() {
                let sent = points[usize::from(self.labels[slot / LANES * users + index / subcarriers][slot % LANES])
                    & (points.len() - 1)];
                self.overlaps[index] += self.symbol[index] * sent.conj();
                self.energies[index] += sent.norm_sqr();
            }
        }
        (0..users).for_each(|user| self.smooth(user));
    }

    /// Averages over as many neighbouring subcarriers as best predicts each one from the others.
    fn smooth(&mut self, user: usize) {
        let (count, grid) = (self.grid.subcarriers, self.grid);
        let (overlaps, energies) =
            (&mut self.overlaps[user * count..][..count], &self.energies[user * count..][..count]);
        let line = PhaseLine::fit(&grid, overlaps);
        for (index, phasor) in line.phasors(&grid).enumerate() {
            overlaps[index] *= phasor.conj();
            self.cumulative[index + 1] =
                (self.cumulative[index].0 + overlaps[index], self.cumulative[index].1 + energies[index]);
        }
        let around = |index: usize, reach: usize| {
            let (low, high) =
                (self.cumulative[index.saturating_sub(reach)], self.cumulative[(index + reach + 1).min(count)]);
            (high.0 - low.0, high.1 - low.1)
        };
        let misfit = |reach: usize| -> f32 {
            let error = |index: usize| {
                let (overlap, energy) = around(index, reach);
                (overlaps[index] / energies[index] - (overlap - overlaps[index]) / (energy - energies[index]))
                    .norm_sqr()
                    * energies[index]
            };
            (0..count).map(error).sum()
        };
        let tried = (0..=count.ilog2() + 1).map(|bit| (1 << bit, misfit(1 << bit)));
        let reach = tried.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1, |(reach, _)| reach);
        for (index, (phasor, slot)) in line.phasors(&grid).zip(grid.slots()).enumerate() {
            let (overlap, energy) = around(index, reach);
            let gain = overlap / energy * phasor;
            self.inverse_gains[user * count + index] = gain.conj() / gain.norm_sqr().max(1e-30);
            self.gains[user * grid.blocks() + slot / LANES].0[slot % LANES] = gain.norm_sqr().sqrt();
        }
    }

    /// Leaves data symbol number `index` in [`Equalizer::equalized`].
    pub fn equalize(&mut self, demodulator: &mut Demodulator, streams: &[Vec<Complex32>], drift: &Drift, index: usize) {
        self.demodulate(demodulator, streams, drift, self.layout.first_data() + index);
        let (count, constellation) = (self.grid.subcarriers, &self.mapper.constellation);
        for ((values, inverse_gains), phase) in
            self.symbol.chunks_mut(count).zip(self.inverse_gains.chunks(count)).zip(&mut self.phases)
        {
            let (turn, mut error) = (Complex32::cis(-*phase), Complex32::ZERO);
            for (value, inverse_gain) in values.iter_mut().zip(inverse_gains) {
                *value *= inverse_gain * turn;
                // Faded subcarriers are mostly noise once equalized, so they count for less.
                error += *value * constellation.points[usize::from(constellation.decide(*value))].conj()
                    / inverse_gain.norm_sqr().max(1e-30);
            }
            *phase += TRACKING_GAIN * error.arg();
        }
        into_slots(&self.grid, &self.symbol, &mut self.equalized);
    }
}
