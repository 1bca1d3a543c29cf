//! Each user's gain on each subcarrier from the precoded pilots, and its phase through the data.

use super::frame::{Demodulator, Drift, Subcarriers, into_slots};
use super::line::PhaseLine;
use crate::modem::{BitLayout, GainLaw, Labels, Mapper};
use crate::ofdm::Grid;
use crate::ofdm::frame::{FrameLayout, SymbolKind};
use crate::simd::{LANES, Planes, Reals, Row};
use num_complex::Complex32;
use std::sync::Arc;

/// The share of each symbol's phase error that the tracking loop takes up.
const TRACKING_GAIN: f32 = 0.15;

/// On one carrier a faded bin's noise spreads over the whole block, so no bin is raised past about this share of the
/// mean power.
const DEEPEST_FADE: f32 = 0.01;

pub struct Equalizer {
    /// The chain's grid. The frame's is another on one carrier.
    data_grid: Grid,
    layout: FrameLayout,
    mapper: Arc<Mapper>,
    gain_law: GainLaw,
    labels: Vec<Labels>,
    symbol: Subcarriers,
    sent: Subcarriers,
    /// Per user and subcarrier, over the pilots: received times conjugate sent, and the energy sent.
    overlaps: Subcarriers,
    energies: Vec<f32>,
    /// Running sums of both along one user's subcarriers.
    cumulative: Vec<(Complex32, f32)>,
    estimates: Subcarriers,
    magnitudes: Vec<f32>,
    /// Per user: the tracked phase, what the last symbol was divided by, and the estimates' mean power.
    phases: Vec<f32>,
    levels: Vec<f32>,
    powers: Vec<f32>,
    /// Axes: user, block.
    gains: Vec<Reals>,
    equalized: Planes,
}

impl Equalizer {
    pub fn new(layout: FrameLayout, mapper: Arc<Mapper>, gain_law: GainLaw) -> Equalizer {
        let BitLayout { grid: data_grid, users, .. } = *mapper.layout;
        let count = layout.grid.subcarriers;
        let symbol = vec![Complex32::ZERO; users * count];
        Equalizer {
            data_grid,
            layout,
            labels: mapper.layout.label_buffer(),
            mapper,
            gain_law,
            sent: symbol.clone(),
            overlaps: symbol.clone(),
            energies: vec![0.0; symbol.len()],
            cumulative: vec![(Complex32::ZERO, 0.0); count + 1],
            estimates: symbol.clone(),
            symbol,
            magnitudes: vec![0.0; 2 * count],
            phases: vec![0.0; users],
            levels: vec![1.0; users],
            powers: vec![0.0; users],
            gains: vec![Reals::default(); users * data_grid.blocks()],
            equalized: Planes::zeroed(users, data_grid.blocks()),
        }
    }

    /// A user's mean power gain in the last frame.
    pub fn power_gain(&self, user: usize) -> f32 {
        self.powers[user] * self.levels[user].powi(2)
    }

    fn demodulate(
        &mut self,
        demodulator: &mut Demodulator,
        streams: &[Vec<Complex32>],
        drift: &Drift,
        position: usize,
    ) {
        demodulator.symbol(streams, position, drift.at(position), &mut self.symbol);
        if self.gain_law.varies_by_symbol {
            for (user, level) in self.symbol.chunks_exact_mut(self.layout.grid.subcarriers).zip(&mut self.levels) {
                *level = (user.iter().map(Complex32::norm_sqr).sum::<f32>() / user.len() as f32).sqrt().max(1e-15);
                user.iter_mut().for_each(|value| *value /= *level);
            }
        }
    }

    /// What each user was sent on each subcarrier of a pilot.
    fn regenerate(&mut self, demodulator: &mut Demodulator, address: u64) {
        let (users, count, points) =
            (self.phases.len(), self.layout.grid.subcarriers, &self.mapper.layout.constellation.points);
        for offset in 0..self.layout.values() {
            self.mapper.pilot_labels(address + offset as u64, &mut self.labels);
            for (user, sent) in self.sent.chunks_exact_mut(count).enumerate() {
                for (sent, slot) in sent[offset..].iter_mut().zip(self.data_grid.slots()) {
                    *sent = points
                        [usize::from(self.labels[slot / LANES * users + user][slot % LANES]) & (points.len() - 1)];
                }
            }
        }
        if self.layout.single_carrier {
            self.sent.chunks_exact_mut(count).for_each(|sent| demodulator.turn_into_subcarriers(sent));
        }
    }

    pub fn train(&mut self, demodulator: &mut Demodulator, streams: &[Vec<Complex32>], drift: &Drift, frame: u16) {
        self.overlaps.fill(Complex32::ZERO);
        self.energies.fill(1e-6);
        self.phases.fill(0.0);
        for pilot in 0..self.layout.pilots {
            self.demodulate(demodulator, streams, drift, self.layout.first_pilot() + pilot);
            self.regenerate(demodulator, self.layout.address(frame, SymbolKind::Pilot(pilot)));
            for (index, sent) in self.sent.iter().enumerate() {
                self.overlaps[index] += self.symbol[index] * sent.conj();
                self.energies[index] += sent.norm_sqr();
            }
        }
        (0..self.phases.len()).for_each(|user| self.smooth(user));
    }

    /// Averages over as many neighbouring subcarriers as best predicts each one from the others.
    fn smooth(&mut self, user: usize) {
        let (count, grid) = (self.layout.grid.subcarriers, self.layout.grid);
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
                let from_others = (overlap - overlaps[index]) / (energy - energies[index]).max(1e-6);
                (overlaps[index] / energies[index] - from_others).norm_sqr() * energies[index]
            };
            (0..count).map(error).sum()
        };
        let tried = (0..=count.ilog2() + 1).map(|bit| (1 << bit, misfit(1 << bit)));
        let reach = tried.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1, |(reach, _)| reach);
        let estimates = &mut self.estimates[user * count..][..count];
        for (index, (estimate, phasor)) in estimates.iter_mut().zip(line.phasors(&grid)).enumerate() {
            let (overlap, energy) = around(index, reach);
            *estimate = overlap / energy.max(1e-6) * phasor;
        }
        self.powers[user] = estimates.iter().map(Complex32::norm_sqr).sum::<f32>() / count as f32;
        for (estimate, slot) in estimates.iter().zip(self.data_grid.slots()) {
            let power = if self.layout.single_carrier { self.powers[user] } else { estimate.norm_sqr() };
            self.gains[user * self.data_grid.blocks() + slot / LANES].0[slot % LANES] = power.sqrt();
        }
    }

    /// Equalizes the frame's data symbol number `index`. `detect` gets each of the chain's symbols in it: its offset,
    /// its values and their gains, both with the axes user, block.
    pub fn equalize(
        &mut self,
        demodulator: &mut Demodulator,
        streams: &[Vec<Complex32>],
        drift: &Drift,
        index: usize,
        mut detect: impl FnMut(u64, &Planes, &[Reals]),
    ) {
        self.demodulate(demodulator, streams, drift, self.layout.first_data() + index);
        (0..self.phases.len()).for_each(|user| self.equalize_user(demodulator, user));
        if !self.layout.single_carrier {
            into_slots(&self.data_grid, &self.symbol, &mut self.equalized);
            return detect(0, &self.equalized, &self.gains);
        }
        for offset in 0..self.layout.values() {
            for (user, &value) in self.symbol[offset..].iter().step_by(self.layout.values()).enumerate() {
                self.equalized.row_mut(user).put(0, value);
            }
            detect(offset as u64, &self.equalized, &self.gains);
        }
    }

    fn equalize_user(&mut self, demodulator: &mut Demodulator, user: usize) {
        let (count, constellation, single_carrier) =
            (self.layout.grid.subcarriers, &self.mapper.layout.constellation, self.layout.single_carrier);
        let (values, estimates) = (&mut self.symbol[user * count..][..count], &self.estimates[user * count..][..count]);
        let (turn, floor) =
            (Complex32::cis(-self.phases[user]), if single_carrier { DEEPEST_FADE * self.powers[user] } else { 0.0 });
        values
            .iter_mut()
            .zip(estimates)
            .for_each(|(value, gain)| *value *= gain.conj() * turn / gain.norm_sqr().max(floor).max(1e-30));
        if single_carrier {
            demodulator.turn_into_samples(values);
        }
        // Points that overshoot bias the pilots.
        if self.gain_law.overshoots {
            self.magnitudes
                .iter_mut()
                .zip(values.iter().flat_map(|value| [value.re, value.im]))
                .for_each(|(magnitude, part)| *magnitude = part.abs());
            let gain = constellation.gain_by_inner_level(&mut self.magnitudes).unwrap_or(1.0).max(1e-6);
            values.iter_mut().for_each(|value| *value /= gain);
        }
        // Faded subcarriers are mostly noise once equalized, so they count for less.
        let error = |(value, gain): (&Complex32, &Complex32)| {
            value
                * constellation.points[usize::from(constellation.decide(*value))].conj()
                * if single_carrier { 1.0 } else { gain.norm_sqr() }
        };
        self.phases[user] += TRACKING_GAIN * values.iter().zip(estimates).map(error).sum::<Complex32>().arg();
    }
}
