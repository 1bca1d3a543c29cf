//! The search for a preamble at an unknown delay and carrier offset, by correlation.

use crate::ofdm::Grid;
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};
use std::f32::consts::TAU;
use std::sync::Arc;

/// Neighbouring lags that are summed: the preamble leaves the array spread over four samples.
const SPREAD: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// Where the first preamble symbol's body starts.
    pub body: usize,
    /// In subcarrier spacings, to the nearest half.
    pub carrier_offset: f32,
    score: f32,
}

pub struct Acquirer {
    grid: Grid,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// Each carrier offset that is tried, with the conjugate spectrum of the preamble at that offset.
    hypotheses: Vec<(f32, Vec<Complex32>)>,
    spectra: Vec<Vec<Complex32>>,
    correlation: Vec<Complex32>,
    spare: Vec<Complex32>,
    /// Per lag, summed over the users.
    power: Vec<f32>,
    cumulative_energy: Vec<f64>,
}

impl Acquirer {
    pub fn new(grid: Grid, users: usize, preamble: &[f32], largest_offset: f64) -> Acquirer {
        let size = (6 * grid.symbol_samples()).next_power_of_two();
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        let halves = (2.0 * largest_offset).round() as i32;
        let hypothesis = |half: i32| {
            let offset = half as f32 / 2.0;
            let turned = |(n, &value): (usize, &f32)| Complex32::cis(TAU * offset * n as f32 / grid.fft as f32) * value;
            let mut spectrum: Vec<Complex32> = preamble.iter().enumerate().map(turned).collect();
            spectrum.resize(size, Complex32::ZERO);
            forward.process(&mut spectrum);
            (offset, spectrum.iter().map(|bin| bin.conj() / size as f32).collect())
        };
        Acquirer {
            grid,
            hypotheses: (-halves..=halves).map(hypothesis).collect(),
            spectra: vec![vec![Complex32::ZERO; size]; users],
            correlation: vec![Complex32::ZERO; size],
            spare: vec![Complex32::ZERO; forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len())],
            power: vec![0.0; size],
            cumulative_energy: vec![0.0; size + 1],
            forward,
            inverse,
        }
    }

    /// Samples that a position needs after it.
    pub fn reach(&self) -> usize {
        self.grid.symbol_samples() + self.grid.fft + SPREAD
    }

    /// The best match among `positions` of `streams`, one per user. Whether it is a frame is for the decoder to say.
    pub fn search(&mut self, streams: &[Vec<Complex32>], positions: std::ops::Range<usize>) -> Option<Candidate> {
        let (mut best, stride): (Option<Candidate>, usize) = (None, self.power.len() - self.reach());
        for first in positions.clone().step_by(stride) {
            self.load(streams, first);
            for hypothesis in 0..self.hypotheses.len() {
                self.correlate(hypothesis);
                for lag in 0..stride.min(positions.end - first) {
                    let pair = [lag, lag + self.grid.symbol_samples()]
                        .map(|start| self.power[start..start + SPREAD].iter().sum::<f32>());
                    // Both symbols must match, so the weaker one counts.
                    let score = pair[0].min(pair[1]);
                    if score > best.map_or(0.0, |best| best.score) {
                        best = Some(Candidate {
                            body: first + lag + 1,
                            carrier_offset: self.hypotheses[hypothesis].0,
                            score,
                        });
                    }
                }
            }
        }
        best
    }

    fn load(&mut self, streams: &[Vec<Complex32>], first: usize) {
        for (spectrum, stream) in self.spectra.iter_mut().zip(streams) {
            let present = (stream.len() - first).min(spectrum.len());
            spectrum[..present].copy_from_slice(&stream[first..first + present]);
            spectrum[present..].fill(Complex32::ZERO);
        }
        for index in 0..self.power.len() {
            let energy: f32 = self.spectra.iter().map(|samples| samples[index].norm_sqr()).sum();
            self.cumulative_energy[index + 1] = self.cumulative_energy[index] + f64::from(energy);
        }
        self.spectra.iter_mut().for_each(|spectrum| self.forward.process_with_scratch(spectrum, &mut self.spare));
    }

    /// The squared correlation at each lag, over the energy received there.
    fn correlate(&mut self, hypothesis: usize) {
        self.power.fill(0.0);
        for spectrum in &self.spectra {
            for ((product, bin), reference) in
                self.correlation.iter_mut().zip(spectrum).zip(&self.hypotheses[hypothesis].1)
            {
                *product = bin * reference;
            }
            self.inverse.process_with_scratch(&mut self.correlation, &mut self.spare);
            self.power.iter_mut().zip(&self.correlation).for_each(|(power, value)| *power += value.norm_sqr());
        }
        // Without a floor, rounding over exact silence would look like a match.
        let (energy, floor) = (&self.cumulative_energy, 1e-6 * self.cumulative_energy[self.power.len()] + 1e-30);
        for ((power, start), end) in self.power.iter_mut().zip(energy).zip(&energy[self.grid.fft..]) {
            *power /= (end - start + floor) as f32;
        }
    }
}
