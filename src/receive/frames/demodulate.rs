//! Symbols cut out of one user's stream.

use super::line::PhaseLine;
use crate::ofdm::{Grid, Transform, TransformScratch};
use crate::simd::{Isa, Lanes, Row};
use num_complex::Complex32;
use std::f64::consts::TAU;

pub struct Demodulator {
    pub grid: Grid,
    transform: Transform,
    scratch: TransformScratch,
    samples: Vec<Lanes>,
    spectrum: Vec<Lanes>,
    /// Where the frame's first prefix starts.
    pub start: usize,
    /// In subcarrier spacings.
    carrier_offset: f64,
    derotation: Vec<Complex32>,
}

impl Demodulator {
    pub fn new(isa: Isa, grid: Grid) -> Demodulator {
        let transform = Transform::new(isa, grid);
        Demodulator {
            grid,
            scratch: transform.scratch(),
            transform,
            samples: vec![Lanes::ZERO; grid.time_blocks()],
            spectrum: vec![Lanes::ZERO; grid.blocks()],
            start: 0,
            carrier_offset: 0.0,
            derotation: vec![Complex32::ONE; grid.fft],
        }
    }

    /// The radians by which an offset of one subcarrier spacing turns each symbol.
    pub fn turn_of_a_spacing(&self) -> f64 {
        TAU * self.grid.symbol_samples() as f64 / self.grid.fft as f64
    }

    fn phasor(&self, sample: usize) -> Complex32 {
        Complex32::cis((-TAU * (self.carrier_offset * sample as f64 / self.grid.fft as f64).fract()) as f32)
    }

    pub fn tune(&mut self, carrier_offset: f64) {
        self.carrier_offset = carrier_offset;
        (0..self.grid.fft).for_each(|sample| self.derotation[sample] = self.phasor(sample));
    }

    /// The samples of a symbol's body that have arrived.
    pub fn window<'a>(&self, stream: &'a [Complex32], position: usize) -> &'a [Complex32] {
        let first = (self.start + position * self.grid.symbol_samples() + self.grid.prefix).min(stream.len());
        &stream[first..(first + self.grid.fft).min(stream.len())]
    }

    /// The subcarriers of the symbol at `position`, with the carrier offset and a phase of `slope` taken out.
    pub fn symbol(&mut self, stream: &[Complex32], position: usize, slope: f64, values: &mut [Complex32]) {
        let line = PhaseLine { phase: -self.phasor(position * self.grid.symbol_samples()).arg(), slope: slope as f32 };
        self.samples.fill(Lanes::ZERO);
        for (sample, (value, phasor)) in self.window(stream, position).iter().zip(&self.derotation).enumerate() {
            self.samples.put(sample, value * phasor);
        }
        self.transform.analyze(&self.samples, &mut self.spectrum, &mut self.scratch);
        for ((value, slot), phasor) in values.iter_mut().zip(self.grid.slots()).zip(line.phasors(&self.grid)) {
            *value = self.spectrum.at(slot) * phasor.conj();
        }
    }

    /// The spectrum of one of the frame's ±1 sequences on the occupied subcarriers.
    pub fn spectrum_of(&mut self, sequence: &[f32]) -> Vec<Complex32> {
        let mut values: Vec<Complex32> = sequence.iter().map(Complex32::from).collect();
        self.turn_into_subcarriers(&mut values);
        values.truncate(self.grid.subcarriers);
        values
    }

    /// Replaces the first of a symbol's samples by its occupied subcarriers.
    pub fn turn_into_subcarriers(&mut self, values: &mut [Complex32]) {
        values.iter().enumerate().for_each(|(sample, &value)| self.samples.put(sample, value));
        self.analyze_into(values);
    }

    fn analyze_into(&mut self, values: &mut [Complex32]) {
        self.transform.analyze(&self.samples, &mut self.spectrum, &mut self.scratch);
        values.iter_mut().zip(self.grid.slots()).for_each(|(value, slot)| *value = self.spectrum.at(slot));
    }

    /// The reverse, where every bin is occupied.
    pub fn turn_into_samples(&mut self, values: &mut [Complex32]) {
        let samples = self.by_delay(values.iter().copied());
        values.iter_mut().enumerate().for_each(|(sample, value)| *value = samples.at(sample));
    }

    /// The inverse transform of one value per subcarrier: their content at each delay.
    pub fn by_delay(&mut self, values: impl Iterator<Item = Complex32>) -> &[Lanes] {
        self.spectrum.fill(Lanes::ZERO);
        self.grid.slots().zip(values).for_each(|(slot, value)| self.spectrum.put(slot, value));
        self.transform.synthesize(&self.spectrum, &mut self.samples, &mut self.scratch);
        &self.samples
    }

    /// Leaves of a response what its echoes in and near the prefix explain, which takes out most of its noise.
    pub fn keep_near_echoes(&mut self, response: &mut [Complex32]) {
        /// The preamble's spread over four samples, and the tails of an echo between two.
        const BEYOND: usize = 4;
        self.by_delay(response.iter().copied());
        (self.grid.prefix + BEYOND + 1..self.grid.fft - BEYOND)
            .for_each(|delay| self.samples.put(delay, Complex32::ZERO));
        self.analyze_into(response);
    }
}

pub fn energy(values: &[Complex32]) -> f32 {
    values.iter().map(Complex32::norm_sqr).sum()
}

/// The sum of `values` times the conjugates of `others`.
pub fn overlap(values: &[Complex32], others: &[Complex32]) -> Complex32 {
    values.iter().zip(others).map(|(value, other)| value * other.conj()).sum()
}
