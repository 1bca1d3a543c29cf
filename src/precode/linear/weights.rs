//! Designed weights in the form that the hot path multiplies.

use super::group::fill_empty_slots;
use crate::precode::Setup;
use crate::simd::fixed::{FixedInput, FixedMatrices, Product};
use crate::simd::{Isa, Lanes, Matrices, dispatch, multiply};
use std::ops::Range;

pub enum Weights {
    Float(Isa, Matrices),
    Fixed(FixedMatrices),
}

/// One OFDM symbol's streams, made ready for [`Weights::apply`].
pub type WeightInput = FixedInput;

impl Weights {
    /// `product` applies to 16-bit weights.
    pub fn new(setup: &Setup, mut weights: Matrices, group: usize, product: Product) -> Weights {
        if !setup.short_weights {
            return Weights::Float(setup.isa, weights);
        }
        if group > 1 {
            fill_empty_slots(&setup.grid, group, &mut weights);
        }
        Weights::Fixed(FixedMatrices::new(setup.isa, &weights, group, product))
    }

    /// `peak` bounds the magnitudes of `symbols` (axes: block, stream).
    pub fn prepare(&self, symbols: &[Lanes], peak: f32, input: &mut WeightInput) {
        if let Weights::Fixed(weights) = self {
            weights.prepare(symbols, peak, input);
        }
    }

    /// Fills `part` of `spectra` (axes: antenna, block) for the antennas from `first`, a multiple of the tile.
    pub fn apply(
        &self,
        symbols: &[Lanes],
        input: &WeightInput,
        first: usize,
        spectra: &mut [Lanes],
        part: Range<usize>,
    ) {
        match self {
            Weights::Fixed(weights) => weights.multiply(input, first, spectra, part),
            Weights::Float(isa, weights) => {
                let (blocks, streams, spectra) = (weights.blocks, weights.columns, &mut spectra[part]);
                let rows = first * streams..(first + spectra.len() / blocks) * streams;
                dispatch!(*isa, s => for (block, symbols) in symbols.chunks_exact(streams).enumerate() {
                    multiply(s, &weights.block(block)[rows.clone()], symbols, &mut spectra[block..], blocks);
                })
            }
        }
    }
}
