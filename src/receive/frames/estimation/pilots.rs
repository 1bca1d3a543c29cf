//! One user's gain on each subcarrier from the precoded pilots, and whether they are the pilots that were expected.

use crate::csi::PhaseLine;
use crate::modem::{Labels, Mapper};
use crate::ofdm::frame::{FrameLayout, SymbolKind};
use crate::receive::frames::demodulate::Demodulator;
use crate::receive::frames::sums::energy;
use crate::simd::LANES;
use num_complex::Complex32;
use std::sync::Arc;

/// On one carrier a faded bin's noise spreads over the whole block, so no bin is raised past about this share of the
/// mean power.
const DEEPEST_FADE: f32 = 0.01;

/// Unrelated pilots explain about one value's energy by chance, and this many almost never.
const BEYOND_CHANCE: f32 = 14.0;

pub struct Pilots {
    layout: FrameLayout,
    pub mapper: Arc<Mapper>,
    labels: Vec<Labels>,
    /// Axes: pilot, subcarrier. [`Pilots::train`] takes each one's own phase out.
    pub received: Vec<Complex32>,
    pub phases: Vec<f32>,
    /// The constellation's points, and their spectrum. They differ on one carrier.
    pub points: Vec<Complex32>,
    pub sent: Vec<Complex32>,
    /// Per subcarrier, over the pilots: received times conjugate sent, and the energy sent.
    overlaps: Vec<Complex32>,
    energies: Vec<f32>,
    /// Running sums of both along the subcarriers.
    cumulative: Vec<(Complex32, f32)>,
    pub gains: Vec<Complex32>,
    /// Their mean power, and what undoes each.
    pub power: f32,
    inverses: Vec<Complex32>,
}

impl Pilots {
    pub fn new(layout: FrameLayout, mapper: Arc<Mapper>) -> Pilots {
        let count = layout.grid.subcarriers;
        let all = vec![Complex32::ZERO; layout.pilots * count];
        Pilots {
            layout,
            labels: mapper.layout.label_buffer(),
            mapper,
            received: all.clone(),
            phases: vec![0.0; layout.pilots],
            points: all.clone(),
            sent: all,
            overlaps: vec![Complex32::ZERO; count],
            energies: vec![0.0; count],
            cumulative: vec![(Complex32::ZERO, 0.0); count + 1],
            gains: vec![Complex32::ZERO; count],
            power: 0.0,
            inverses: vec![Complex32::ZERO; count],
        }
    }

    /// The least share of the received energy that the right pilots explain.
    pub fn least_match(&self) -> f32 {
        1.0 - (-BEYOND_CHANCE / self.received.len() as f32).exp()
    }

    /// Learns the gains, on the assumption that the received pilots are those of `user` in frame number `frame`.
    /// Returns the share of their energy that this explains, with each subcarrier's gain taken from the others.
    pub fn train(&mut self, demodulator: &mut Demodulator, user: usize, frame: u16) -> f32 {
        self.regenerate(demodulator, user, frame);
        self.fit();
        let count = self.gains.len();
        for ((received, sent), phase) in
            self.received.chunks_exact_mut(count).zip(self.sent.chunks(count)).zip(&mut self.phases)
        {
            let products =
                received.iter().zip(sent).zip(&self.gains).map(|((value, sent), gain)| value * (sent * gain).conj());
            *phase = products.sum::<Complex32>().arg();
            let rotation = Complex32::cis(-*phase);
            received.iter_mut().for_each(|value| *value *= rotation);
        }
        let explained = self.fit();
        let floor = if self.layout.single_carrier { DEEPEST_FADE * self.power } else { 0.0 };
        for (inverse, gain) in self.inverses.iter_mut().zip(&self.gains) {
            *inverse = gain.conj() / gain.norm_sqr().max(floor).max(1e-30);
        }
        // Each pilot's own phase explains half a value by chance.
        explained / energy(&self.received).max(1e-37) - 0.5 * self.phases.len() as f32 / self.received.len() as f32
    }

    fn regenerate(&mut self, demodulator: &mut Demodulator, user: usize, frame: u16) {
        let (bits, count) = (&self.mapper.layout, self.gains.len());
        let constellation = &bits.constellation.points;
        for (pilot, points) in self.points.chunks_exact_mut(count).enumerate() {
            for offset in 0..self.layout.values() {
                let address = self.layout.address(frame, SymbolKind::Pilot(pilot)) + offset as u64;
                self.mapper.pilot_labels(address, &mut self.labels);
                for (point, slot) in points[offset..].iter_mut().zip(bits.grid.slots()) {
                    let label = self.labels[slot / LANES * bits.users + user][slot % LANES];
                    *point = constellation[usize::from(label) & (constellation.len() - 1)];
                }
            }
        }
        self.sent.copy_from_slice(&self.points);
        if self.layout.single_carrier {
            self.sent.chunks_exact_mut(count).for_each(|sent| demodulator.turn_into_subcarriers(sent));
        }
    }

    /// Averages over as many neighbouring subcarriers as best predicts each one from the others.
    /// Returns the energy that this prediction explains.
    fn fit(&mut self) -> f32 {
        let (count, grid) = (self.gains.len(), self.layout.grid);
        self.overlaps.fill(Complex32::ZERO);
        self.energies.fill(1e-6);
        for (received, sent) in self.received.chunks(count).zip(self.sent.chunks(count)) {
            for index in 0..count {
                self.overlaps[index] += received[index] * sent[index].conj();
                self.energies[index] += sent[index].norm_sqr();
            }
        }
        let (overlaps, energies) = (&mut self.overlaps, &self.energies);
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
        let (reach, least_misfit) = tried.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((1, 0.0));
        for (index, (gain, phasor)) in self.gains.iter_mut().zip(line.phasors(&grid)).enumerate() {
            let (overlap, energy) = around(index, reach);
            *gain = overlap / energy.max(1e-6) * phasor;
        }
        self.power = energy(&self.gains) / count as f32;
        overlaps.iter().zip(energies).map(|(overlap, energy)| overlap.norm_sqr() / energy).sum::<f32>() - least_misfit
    }

    /// After [`Pilots::train`], for each block of subcarriers: how far its match is beyond chance, which gives about
    /// one, and its power. The best comes first. It allocates.
    fn block_matches(&self) -> Vec<(f32, f32)> {
        let (grid, count) = (self.layout.grid, self.gains.len());
        let subcarriers: Vec<usize> = (0..count).collect();
        let measure = |block: &[usize]| {
            let overlap: Complex32 = block.iter().map(|&index| self.overlaps[index]).sum();
            let sent: f32 = block.iter().map(|&index| self.energies[index]).sum();
            let range = block[0]..block[0] + block.len();
            let received: f32 = self.received.chunks(count).map(|pilot| energy(&pilot[range.clone()])).sum();
            let values = (block.len() * self.phases.len()) as f32;
            let share = (overlap.norm_sqr() / (sent * received).max(1e-37)).min(0.999);
            (-values * (1.0 - share).ln(), received / values)
        };
        let blocks = subcarriers.chunk_by(|&low, &high| grid.slot(low) / LANES == grid.slot(high) / LANES);
        let mut blocks: Vec<(f32, f32)> = blocks.filter(|block| block.len() >= LANES / 2).map(measure).collect();
        blocks.sort_by(|a, b| b.0.total_cmp(&a.0));
        blocks
    }

    /// Whether they match in some block, but not in most that are as strong.
    /// Another scenario's pilots can be the same for a block.
    pub fn match_in_part(&self) -> bool {
        let blocks = self.block_matches();
        let (best, its_power) = blocks.first().copied().unwrap_or_default();
        let is_unrelated =
            |&&(evidence, power): &&(f32, f32)| evidence < (best / 12.0).min(5.0) && power > its_power / 4.0;
        !self.layout.single_carrier
            && best > 1.5 * BEYOND_CHANCE
            && 2 * blocks.iter().filter(is_unrelated).count() >= blocks.len()
    }

    /// Whether they match beyond chance without their best block too. A weak match may be neither this nor in part.
    pub fn match_throughout(&self) -> bool {
        let blocks = self.block_matches();
        let others = blocks.len().saturating_sub(1) as f32;
        let evidence: f32 = blocks.iter().skip(1).map(|block| block.0).sum();
        let has_blocks = !self.layout.single_carrier && others > 0.0;
        !has_blocks || (evidence > others + 3.0 * (others.sqrt() + 1.0) && !self.match_in_part())
    }

    /// Adds the energy that the gains leave unexplained on each subcarrier.
    /// On one carrier it is as equalized, because a faded bin's error then spreads over all values.
    pub fn add_residuals(&self, residuals: &mut [f64]) {
        for (index, (received, sent)) in self.received.iter().zip(&self.sent).enumerate() {
            let subcarrier = index % self.gains.len();
            let raised =
                if self.layout.single_carrier { self.inverses[subcarrier].norm_sqr() * self.power } else { 1.0 };
            residuals[subcarrier] += f64::from((received - self.gains[subcarrier] * sent).norm_sqr() * raised);
        }
    }

    /// The power at which the pilots arrive on a subcarrier. Products of different pilots leave the noise out of it.
    pub fn coherent_power(&self, subcarrier: usize) -> f64 {
        let pilots = self.received.iter().zip(&self.sent).skip(subcarrier).step_by(self.gains.len());
        let products = pilots.map(|(received, sent)| received * sent.conj());
        (products.clone().sum::<Complex32>().norm_sqr() - products.map(|product| product.norm_sqr()).sum::<f32>())
            .into()
    }

    /// Turns one received symbol into its points.
    pub fn equalize(&self, demodulator: &mut Demodulator, values: &mut [Complex32]) {
        values.iter_mut().zip(&self.inverses).for_each(|(value, inverse)| *value *= inverse);
        if self.layout.single_carrier {
            demodulator.turn_into_samples(values);
        }
    }

    /// The power gain of an equalized value. Faded subcarriers are mostly noise, so they count for less.
    pub fn weight(&self, index: usize) -> f32 {
        if self.layout.single_carrier { self.power } else { self.gains[index].norm_sqr() }
    }
}
