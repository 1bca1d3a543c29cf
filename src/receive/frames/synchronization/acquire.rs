//! The search for a preamble at an unknown delay and carrier offset, by correlation.

use crate::ofdm::Grid;
use crate::receive::frames::sums::overlap;
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};
use std::f32::consts::TAU;
use std::sync::Arc;

/// Neighbouring lags that are summed: the preamble leaves the array spread over four samples.
const SPREAD: usize = 4;

/// Added in phase, two symbols have at most twice their power. What is just short of that is not worth the time.
const MOST_IN_PHASE: f32 = 1.75;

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
    spectrum: Vec<Complex32>,
    correlation: Vec<Complex32>,
    spare: Vec<Complex32>,
    /// From each lag on, over the spread.
    power: Vec<f32>,
    summed: Vec<f32>,
    scales: Vec<f32>,
    cumulative_energy: Vec<f64>,
}

impl Acquirer {
    pub fn new(grid: Grid, preamble: &[f32], largest_offset: f64) -> Acquirer {
        let size = (6 * grid.symbol_samples()).next_power_of_two();
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        let halves = (2.0 * largest_offset - 0.2).ceil() as i32;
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
            spectrum: vec![Complex32::ZERO; size],
            correlation: vec![Complex32::ZERO; size],
            spare: vec![Complex32::ZERO; forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len())],
            power: vec![0.0; size],
            summed: vec![0.0; size],
            scales: vec![0.0; size],
            cumulative_energy: vec![0.0; size + 1],
            forward,
            inverse,
        }
    }

    /// Samples that a position needs after it.
    pub fn reach(&self) -> usize {
        self.grid.symbol_samples() + self.grid.fft + SPREAD
    }

    /// The best match among `positions` of `stream`. Whether it is a frame is for the decoder to say.
    /// Only the carrier offsets next to `near` are tried, if that is given.
    pub fn search(
        &mut self,
        stream: &[Complex32],
        positions: std::ops::Range<usize>,
        near: Option<f64>,
    ) -> Option<Candidate> {
        let (mut best, stride): (Option<Candidate>, usize) = (None, self.power.len() - self.reach());
        for first in positions.clone().step_by(stride) {
            self.load(stream, first);
            for hypothesis in 0..self.hypotheses.len() {
                if near.is_some_and(|near| (f64::from(self.hypotheses[hypothesis].0) - near).abs() > 0.5) {
                    continue;
                }
                self.correlate(hypothesis);
                let (lags, length) = (stride.min(positions.end - first), self.grid.symbol_samples());
                for lag in 0..lags {
                    let (power, to_beat) =
                        (self.power[lag] + self.power[lag + length], best.map_or(0.0, |best| best.score));
                    if MOST_IN_PHASE * power <= to_beat {
                        continue;
                    }
                    // The two preamble symbols, added in phase.
                    let [early, late] = [lag, lag + length].map(|start| &self.correlation[start..start + SPREAD]);
                    let score = power + 2.0 * overlap(early, late).norm_sqr().sqrt();
                    if score > to_beat {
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

    fn load(&mut self, stream: &[Complex32], first: usize) {
        let present = (stream.len() - first).min(self.spectrum.len());
        self.spectrum[..present].copy_from_slice(&stream[first..first + present]);
        self.spectrum[present..].fill(Complex32::ZERO);
        for (index, sample) in self.spectrum.iter().enumerate() {
            self.cumulative_energy[index + 1] = self.cumulative_energy[index] + f64::from(sample.norm_sqr());
        }
        // Without a floor, rounding over exact silence would look like a match.
        let (energy, floor) = (&self.cumulative_energy, 1e-6 * self.cumulative_energy[self.power.len()] + 1e-30);
        for ((scale, start), end) in self.scales.iter_mut().zip(energy).zip(&energy[self.grid.fft..]) {
            *scale = ((end - start + floor) as f32).sqrt().recip();
        }
        self.forward.process_with_scratch(&mut self.spectrum, &mut self.spare);
    }

    /// The correlation at each lag, over the root of the energy received there.
    fn correlate(&mut self, hypothesis: usize) {
        let products = self.spectrum.iter().zip(&self.hypotheses[hypothesis].1).map(|(bin, reference)| bin * reference);
        self.correlation.iter_mut().zip(products).for_each(|(value, product)| *value = product);
        self.inverse.process_with_scratch(&mut self.correlation, &mut self.spare);
        self.correlation.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale);
        self.power.iter_mut().zip(&self.correlation).for_each(|(power, value)| *power = value.norm_sqr());
        // Each pass doubles the lags that are summed.
        for reach in (0..SPREAD.ilog2()).map(|bit| 1 << bit) {
            self.summed
                .iter_mut()
                .zip(self.power.iter().zip(&self.power[reach..]))
                .for_each(|(sum, (own, next))| *sum = own + next);
            std::mem::swap(&mut self.power, &mut self.summed);
        }
    }
}
