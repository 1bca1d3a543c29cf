//! The carrier's phase step within each symbol, from its cyclic prefix. It needs no decisions, and a coarse DAC's distortion
//! repeats with the signal, so only the noise limits it.

use crate::receive::frames::demodulate::Demodulator;
use num_complex::Complex32;
use std::ops::Range;

/// Fewer symbols do not show which samples of the prefix are free of the symbol before.
const FEWEST_SYMBOLS: usize = 8;

/// Neighbouring samples share some of their errors.
const CAUTION: f64 = 2.5;

pub struct Prefixes {
    /// The echoes are centred in the clear prefix, so what repeats lies this much later than the frame's start says.
    delay: usize,
    /// For each sample of the prefix: its weight, and sums over the symbols.
    weights: Vec<f32>,
    sums: Vec<(Complex32, f32)>,
    /// For each symbol.
    phase_steps: Vec<f64>,
}

impl Prefixes {
    pub fn new(prefix: usize, ramp: usize, most_symbols: usize) -> Prefixes {
        Prefixes {
            delay: (prefix - ramp) / 2,
            weights: vec![0.0; prefix],
            sums: vec![(Complex32::ZERO, 0.0); prefix],
            phase_steps: Vec::with_capacity(most_symbols),
        }
    }

    /// The turn from each of the symbols at `positions` to the next, beyond the demodulator's tuning, and the variance
    /// of each. `None` if the prefixes tell nothing.
    pub fn phase_steps(
        &mut self,
        demodulator: &Demodulator,
        stream: &[Complex32],
        positions: Range<usize>,
    ) -> Option<(&[f64], f64)> {
        let grid = demodulator.grid;
        let count = positions.len() as f32;
        let delay = self.delay;
        let pairs = |position: usize| {
            let early = &stream[(demodulator.start + position * grid.symbol_samples() + delay).min(stream.len())..];
            early.iter().zip(early.iter().skip(grid.fft)).take(grid.prefix)
        };
        self.sums.fill((Complex32::ZERO, 0.0));
        for position in positions.clone() {
            for (sum, (early, late)) in self.sums.iter_mut().zip(pairs(position)) {
                *sum = (sum.0 + late * early.conj(), sum.1 + (late.norm_sqr() + early.norm_sqr()) / 2.0);
            }
        }
        let mut information = 0.0;
        for (weight, (product, energy)) in self.weights.iter_mut().zip(&self.sums) {
            let likeness = (product.norm_sqr() / energy.powi(2).max(1e-37) - 2.0 / count).clamp(0.0, 0.9999);
            *weight = likeness.sqrt() / (1.0 - likeness);
            information += f64::from(2.0 * likeness / (1.0 - likeness));
        }
        if positions.len() < FEWEST_SYMBOLS || information < 4.0 {
            return None;
        }
        let (tuned, stretch) = (demodulator.phasor(grid.fft), grid.symbol_samples() as f64 / grid.fft as f64);
        let phase_step = |position: usize| {
            let products =
                pairs(position).zip(&self.weights).map(|((early, late), weight)| late * early.conj() * weight);
            f64::from((products.sum::<Complex32>() * tuned).arg()) * stretch
        };
        self.phase_steps.clear();
        self.phase_steps.extend(positions.map(phase_step));
        // From the middle of one symbol to the middle of the next is half of each.
        (1..self.phase_steps.len())
            .for_each(|next| self.phase_steps[next - 1] = (self.phase_steps[next - 1] + self.phase_steps[next]) / 2.0);
        Some((&self.phase_steps, CAUTION * stretch * stretch / information))
    }
}
