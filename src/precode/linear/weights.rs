//! Designed weights in the forms that the hot path multiplies.

use super::LinearDesign;
use super::group::fill_empty_slots;
use crate::precode::Setup;
use crate::simd::fixed::{FixedInput, FixedMatrices, Sums};
use crate::simd::{Isa, Lanes, Matrices, Words, dispatch, multiply};

/// One OFDM symbol's streams.
pub struct WeightInput<'a> {
    /// Axes: block, stream.
    pub symbols: &'a [Lanes],
    /// A bound on their magnitudes.
    pub peak: f32,
    /// Room for them as integers, which is filled when the first antennas are served and used again for the rest.
    pub integers: &'a mut FixedInput,
}

/// Weights whose spectra are made of `Element`.
pub trait Weights<Element>: Send + Sync {
    /// Fills `spectra` (axes: antenna, block) for the antennas from `first`, a multiple of the tile.
    fn apply(&self, input: WeightInput, first: usize, spectra: &mut [Element]);
}

impl<Element: Sums + Send + Sync> Weights<Element> for FixedMatrices<Element> {
    fn apply(&self, input: WeightInput, first: usize, spectra: &mut [Element]) {
        if first == 0 {
            self.prepare(input.symbols, input.peak, input.integers);
        }
        self.multiply(input.integers, first, spectra);
    }
}

struct FloatWeights {
    isa: Isa,
    matrices: Matrices,
}

impl Weights<Lanes> for FloatWeights {
    fn apply(&self, input: WeightInput, first: usize, spectra: &mut [Lanes]) {
        let Matrices { blocks, columns: streams, .. } = self.matrices;
        let antennas = spectra.len() / blocks;
        let entries = first * streams..(first + antennas) * streams;
        dispatch!(self.isa, s => for (block, symbols) in input.symbols.chunks_exact(streams).enumerate() {
            multiply(s, &self.matrices.block(block)[entries.clone()], symbols, &mut spectra[block..], blocks);
        })
    }
}

impl LinearDesign {
    /// For the transform in floats.
    pub fn into_weights(mut self, setup: &Setup) -> Box<dyn Weights<Lanes>> {
        if !setup.short_weights {
            return Box::new(FloatWeights { isa: setup.isa, matrices: self.weights });
        }
        self.fill_groups(setup);
        Box::new(FixedMatrices::to_scale(setup.isa, &self.weights, self.group))
    }

    /// For the 16-bit transform. `peak` bounds the magnitudes of the symbols.
    pub fn into_short_weights(mut self, setup: &Setup, peak: f32) -> Box<dyn Weights<Words>> {
        self.fill_groups(setup);
        Box::new(FixedMatrices::with_headroom(setup.isa, &self.weights, self.group, peak))
    }

    fn fill_groups(&mut self, setup: &Setup) {
        if self.group > 1 {
            fill_empty_slots(&setup.grid, self.group, &mut self.weights);
        }
    }
}
