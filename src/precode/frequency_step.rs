//! The step that the iterative OFDM precoders share: from the antennas' spectra to what the users receive, and from
//! a correction at the users back to the antennas.

use super::Setup;
use super::linear::regularized_inverse;
use crate::ofdm::{Transform, TransformScratch};
use crate::simd::short_channel::{ShortChannel, ShortInput};
use crate::simd::{Cf32x16, F32x16, Matrices, Planes, Simd, dispatch, multiply, multiply_adjoint};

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
    column: Vec<Cf32x16>,
    /// One block's values at the users.
    pub at_users: Vec<Cf32x16>,
    weighted: Vec<Cf32x16>,
    integers: ShortInput,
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
            column: vec![Cf32x16::ZERO; self.antennas],
            at_users: vec![Cf32x16::ZERO; users],
            weighted: vec![Cf32x16::ZERO; users],
            integers: vec![Default::default(); users.max(self.antennas)],
            transform: self.transform.scratch(),
        }
    }

    /// Transforms the samples that `produce` writes. It gets the offset into the waveform, and the room to fill.
    pub fn fft(&self, scratch: &mut StepScratch, mut produce: impl FnMut(usize, &mut [Cf32x16])) {
        for (index, spectra) in scratch.spectra.chunks_mut(ROWS_AT_ONCE * self.blocks).enumerate() {
            let rows = scratch.rows.rows_mut(0, spectra.len() / self.blocks);
            produce(index * ROWS_AT_ONCE * self.time_blocks, rows);
            self.transform.fft(rows, spectra, &mut scratch.transform);
        }
    }

    /// Transforms the correction to time. `consume` gets each part's offset into the waveform, and its samples.
    pub fn ifft(&self, scratch: &mut StepScratch, mut consume: impl FnMut(usize, &[Cf32x16])) {
        for (index, spectra) in scratch.spectra.chunks(ROWS_AT_ONCE * self.blocks).enumerate() {
            let rows = scratch.rows.rows_mut(0, spectra.len() / self.blocks);
            self.transform.ifft(spectra, rows, &mut scratch.transform);
            consume(index * ROWS_AT_ONCE * self.time_blocks, rows);
        }
    }

    /// Transforms rows that belong to users, not antennas, to time.
    pub fn transform_users(&self, scratch: &mut StepScratch, spectra: &[Cf32x16], samples: &mut [Cf32x16]) {
        self.transform.ifft(spectra, samples, &mut scratch.transform);
    }
}

impl StepScratch {
    /// `at_users = H x` for one block.
    #[inline(always)]
    pub fn propagate<S: Simd>(&mut self, s: S, response: &Response, block: usize) {
        let blocks = self.spectra.row(0).len();
        for (antenna, value) in self.column.iter_mut().enumerate() {
            value.store(self.spectra[antenna * blocks + block].load(s));
        }
        match response {
            Response::Float(response) => multiply(s, response.block(block), &self.column, &mut self.at_users, 1),
            Response::Short(response) => {
                response.multiply(s, block, &self.column, &mut self.integers, &mut self.at_users)
            }
        }
    }

    /// `x = Hᴴ inverse at_users` for one block. Right after [`StepScratch::propagate`], `H` is still in cache.
    #[inline(always)]
    pub fn correct<S: Simd>(&mut self, s: S, inverter: &Inverter, block: usize) {
        multiply(s, inverter.inverse.block(block), &self.at_users, &mut self.weighted, 1);
        inverter.response.multiply_adjoint(
            s,
            block,
            &self.weighted,
            &mut self.integers,
            &mut self.spectra[block..],
            inverter.inverse.blocks,
        );
    }

    /// `x += Hᴴ values` for one block, with the empty slots cleared.
    #[inline(always)]
    pub fn add_adjoint<S: Simd>(
        &mut self,
        s: S,
        response: &Response,
        block: usize,
        values: &[Cf32x16],
        occupancy: &F32x16,
    ) {
        response.multiply_adjoint(s, block, values, &mut self.integers, &mut self.column, 1);
        for (antenna, change) in self.column.iter().enumerate() {
            let value = &mut self.spectra.row_mut(antenna)[block];
            value.store((value.load(s) + change.load(s)) * occupancy.load(s));
        }
    }
}

/// A channel's frequency response, in the form that is fastest to iterate with.
pub enum Response {
    Float(Matrices),
    Short(ShortChannel),
}

impl Response {
    /// A channel this small stays in the second-level cache as it is.
    const CACHED_BYTES: usize = 512 << 10;

    pub fn new(setup: &Setup, response: &Matrices) -> Response {
        if setup.precision.short_weights
            && !setup.front_end.is_driven()
            && size_of_val::<[Cf32x16]>(&response.values) > Response::CACHED_BYTES
        {
            return Response::Short(ShortChannel::new(setup.isa, response));
        }
        Response::Float(response.clone())
    }

    #[inline(always)]
    fn multiply_adjoint<S: Simd>(
        &self,
        s: S,
        block: usize,
        input: &[Cf32x16],
        buffers: &mut ShortInput,
        output: &mut [Cf32x16],
        stride: usize,
    ) {
        match self {
            Response::Float(response) => multiply_adjoint(s, response.block(block), input, output, stride),
            Response::Short(response) => response.multiply_adjoint(s, block, input, buffers, output, stride),
        }
    }
}

/// A channel with the inverse of its regularized Gram matrix.
pub struct Inverter {
    pub response: Response,
    inverse: Matrices,
}

impl Inverter {
    pub fn new(setup: &Setup, response: &Matrices, ridge: f64) -> Inverter {
        Inverter { response: Response::new(setup, response), inverse: regularized_inverse(setup.isa, response, ridge) }
    }

    /// Leaves the regularized zero-forcing solution for `values` (axes: block, user) in the scratch's spectra.
    pub fn invert(&self, setup: &Setup, scratch: &mut StepScratch, values: &[Cf32x16]) {
        dispatch!(setup.isa, s => for (block, values) in values.chunks_exact(setup.users).enumerate() {
            scratch.at_users.copy_from_slice(values);
            scratch.correct(s, self, block);
        })
    }
}
