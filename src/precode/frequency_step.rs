//! The step that the iterative OFDM precoders share: from the antennas' spectra to what the users receive, and from
//! a correction at the users back to the antennas.

use super::Setup;
use crate::ofdm::{Transform, TransformScratch};
use crate::simd::{Lanes, Matrices, Planes, Reals, Simd, multiply, multiply_adjoint};

/// Antennas that go through the transform together. Their samples then stay in cache from one step to the next.
const ROWS_AT_ONCE: usize = 4;

pub struct FrequencyStep {
    transform: Transform,
    antennas: usize,
    blocks: usize,
    time_blocks: usize,
}

pub struct StepScratch {
    /// Axes: antenna, block.
    spectra: Planes,
    rows: Planes,
    column: Vec<Lanes>,
    /// One block's values at the users.
    pub at_users: Vec<Lanes>,
    weighted: Vec<Lanes>,
    transform: TransformScratch,
}

impl FrequencyStep {
    pub fn new(setup: &Setup) -> FrequencyStep {
        let (blocks, time_blocks) = (setup.grid.blocks(), setup.grid.time_blocks());
        FrequencyStep {
            transform: Transform::new(setup.isa, setup.grid),
            antennas: setup.antennas,
            blocks,
            time_blocks,
        }
    }

    pub fn scratch(&self, users: usize) -> StepScratch {
        StepScratch {
            spectra: Planes::zeroed(self.antennas, self.blocks),
            rows: Planes::zeroed(ROWS_AT_ONCE, self.time_blocks),
            column: vec![Lanes::ZERO; self.antennas],
            at_users: vec![Lanes::ZERO; users],
            weighted: vec![Lanes::ZERO; users],
            transform: self.transform.scratch(),
        }
    }

    /// Transforms the samples that `produce` writes. It gets the offset into the waveform, and the room to fill.
    pub fn analyze(&self, scratch: &mut StepScratch, mut produce: impl FnMut(usize, &mut [Lanes])) {
        for (index, spectra) in scratch.spectra.chunks_mut(ROWS_AT_ONCE * self.blocks).enumerate() {
            let rows = scratch.rows.rows_mut(0, spectra.len() / self.blocks);
            produce(index * ROWS_AT_ONCE * self.time_blocks, rows);
            self.transform.analyze(rows, spectra, &mut scratch.transform);
        }
    }

    /// Transforms the correction to time. `consume` gets each part's offset into the waveform, and its samples.
    pub fn synthesize(&self, scratch: &mut StepScratch, mut consume: impl FnMut(usize, &[Lanes])) {
        for (index, spectra) in scratch.spectra.chunks(ROWS_AT_ONCE * self.blocks).enumerate() {
            let rows = scratch.rows.rows_mut(0, spectra.len() / self.blocks);
            self.transform.synthesize(spectra, rows, &mut scratch.transform);
            consume(index * ROWS_AT_ONCE * self.time_blocks, rows);
        }
    }

    /// Transforms rows that belong to users, not antennas, to time.
    pub fn transform_users(&self, scratch: &mut StepScratch, spectra: &[Lanes], samples: &mut [Lanes]) {
        self.transform.synthesize(spectra, samples, &mut scratch.transform);
    }
}

impl StepScratch {
    /// `at_users = H x` for one block.
    #[inline(always)]
    pub fn propagate<S: Simd>(&mut self, s: S, response: &Matrices, block: usize) {
        for (antenna, value) in self.column.iter_mut().enumerate() {
            value.store(self.spectra[antenna * response.blocks + block].load(s));
        }
        multiply(s, response.block(block), &self.column, &mut self.at_users, 1);
    }

    /// `x = Hᴴ inverse at_users` for one block. Right after [`StepScratch::propagate`], `H` is still in cache.
    #[inline(always)]
    pub fn correct<S: Simd>(&mut self, s: S, response: &Matrices, inverse: &Matrices, block: usize) {
        multiply(s, inverse.block(block), &self.at_users, &mut self.weighted, 1);
        multiply_adjoint(s, response.block(block), &self.weighted, &mut self.spectra[block..], response.blocks);
    }

    /// `x += Hᴴ values` for one block, with the empty slots cleared.
    #[inline(always)]
    pub fn add_adjoint<S: Simd>(
        &mut self,
        s: S,
        response: &Matrices,
        block: usize,
        values: &[Lanes],
        occupancy: &Reals,
    ) {
        multiply_adjoint(s, response.block(block), values, &mut self.column, 1);
        for (antenna, change) in self.column.iter().enumerate() {
            let value = &mut self.spectra[antenna * response.blocks + block];
            value.store((value.load(s) + change.load(s)) * occupancy.load(s));
        }
    }
}

/// A channel with the inverse of its regularized Gram matrix.
pub struct Equalizer {
    pub response: Matrices,
    pub inverse: Matrices,
}

impl Equalizer {
    pub fn new(setup: &Setup, response: &Matrices, ridge: f64) -> Equalizer {
        Equalizer {
            response: response.clone(),
            inverse: super::linear::regularized_inverse(setup.isa, response, ridge),
        }
    }

    /// Leaves the regularized zero-forcing solution for `values` (axes: block, user) in the scratch's spectra.
    pub fn invert(&self, setup: &Setup, scratch: &mut StepScratch, values: &[Lanes]) {
        crate::simd::dispatch!(setup.isa, s => for (block, values) in values.chunks_exact(setup.users).enumerate() {
            scratch.at_users.copy_from_slice(values);
            scratch.correct(s, &self.response, &self.inverse, block);
        })
    }
}
