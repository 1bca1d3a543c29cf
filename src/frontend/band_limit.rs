//! Takes the unused bins out of what the front end made of a symbol. The occupied subcarriers do not change.

use crate::ofdm::{Grid, Transform, TransformScratch};
use crate::simd::{Cf32x16, F32x16, Isa, LANES, dispatch, splat};
use fearless_simd::prelude::*;

pub struct Limiter {
    isa: Isa,
    grid: Grid,
    transform: Transform,
    occupancy: Vec<F32x16>,
    /// Where the parts saturate.
    ceiling: f32,
}

#[derive(Default)]
pub struct LimiterScratch {
    transform: TransformScratch,
    spectrum: Vec<Cf32x16>,
}

impl Limiter {
    pub fn new(isa: Isa, grid: Grid, ceiling: f32) -> Limiter {
        Limiter { isa, grid, transform: Transform::new(isa, grid), occupancy: grid.occupancy(), ceiling }
    }

    pub fn scratch(&self) -> LimiterScratch {
        let spectrum = vec![Cf32x16::ZERO; rows_together(&self.grid) * self.grid.blocks()];
        LimiterScratch { transform: self.transform.scratch(), spectrum }
    }

    /// Works in place on rows of samples. Returns how many samples saturated.
    pub fn limit(&self, rows: &mut [Cf32x16], scratch: &mut LimiterScratch) -> u64 {
        let (blocks, time_blocks) = (self.grid.blocks(), self.grid.time_blocks());
        let mut saturated = 0;
        for rows in rows.chunks_mut(rows_together(&self.grid) * time_blocks) {
            let spectra = &mut scratch.spectrum[..rows.len() / time_blocks * blocks];
            self.transform.fft(rows, spectra, &mut scratch.transform);
            dispatch!(self.isa, s => for spectrum in spectra.chunks_exact_mut(blocks) {
                for (bins, occupancy) in spectrum.iter_mut().zip(&self.occupancy) {
                    bins.store(bins.load(s) * occupancy.load(s));
                }
            });
            self.transform.ifft(spectra, rows, &mut scratch.transform);
            dispatch!(self.isa, s => for samples in rows.iter_mut() {
                let value = samples.load(s);
                saturated += value.re.abs().max(value.im.abs()).simd_gt(self.ceiling).to_bitmask().count_ones();
                samples.store(value.clip_parts(splat(s, self.ceiling)));
            });
        }
        saturated.into()
    }
}

/// Short rows fill the transform's vectors only together.
pub(super) fn rows_together(grid: &Grid) -> usize {
    (LANES / grid.time_blocks()).max(1)
}
