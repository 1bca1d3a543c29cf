//! Interpolates a symbol for the amplifiers, and takes their output back to the sample rate.
//!
//! An amplifier has no memory, so the order of its samples does not matter. The L interpolated phases are therefore kept
//! as L rows of N samples, each of which is the symbol advanced by a fraction of a sample:
//!
//! ```text
//! x[l] = IFFT(X exp(j 2π f l / (L N)))        Y = Σ FFT(y[l]) exp(-j 2π f l / (L N)) / L
//! ```
//!
//! `Y` has all N bins, so it keeps the regrowth as far as the sample rate reaches, and none of it folds back.

use crate::ofdm::{Grid, Transform, TransformScratch};
use crate::simd::{Cf32x16, Cf32x16Reg, Isa, Planes, Row, dispatch};
use num_complex::Complex32;

#[derive(Clone, Copy, Debug)]
pub struct Oversampling {
    /// Two or more.
    pub factor: usize,
    /// Whether only the occupied subcarriers of the DAC's signal reach the amplifiers.
    pub is_band_limited: bool,
}

pub struct Oversampler {
    isa: Isa,
    factor: usize,
    /// With every bin in use.
    grid: Grid,
    transform: Transform,
    /// The factors on the way up, and on the way down. Axes: phase, block.
    advances: Planes,
    delays: Planes,
}

#[derive(Default)]
pub struct OversamplerScratch {
    transform: TransformScratch,
    spectrum: Vec<Cf32x16>,
    /// Axes: phase, block.
    phases: Vec<Cf32x16>,
}

impl Oversampler {
    pub fn new(isa: Isa, band: &Grid, Oversampling { factor, is_band_limited }: Oversampling) -> Oversampler {
        let grid = band.filled();
        let phasors = |passed: &Grid, sign: f32, size: f32| {
            let mut phasors = Planes::zeroed(factor, grid.blocks());
            for (phase, subcarrier) in (0..factor).flat_map(|phase| (0..passed.subcarriers).map(move |n| (phase, n))) {
                let frequency = passed.frequency(subcarrier);
                let angle = std::f32::consts::TAU * (frequency * phase as isize) as f32 / (factor * grid.fft) as f32;
                let slot = grid.dc_slot().wrapping_add_signed(frequency);
                phasors.row_mut(phase).put(slot, Complex32::from_polar(size, sign * angle));
            }
            phasors
        };
        let advances = phasors(if is_band_limited { band } else { &grid }, 1.0, 1.0);
        let delays = phasors(&grid, -1.0, 1.0 / factor as f32);
        Oversampler { isa, factor, grid, transform: Transform::new(isa, grid), advances, delays }
    }

    pub fn factor(&self) -> usize {
        self.factor
    }

    pub fn scratch(&self) -> OversamplerScratch {
        let rows = |count: usize| vec![Cf32x16::ZERO; count * self.grid.blocks()];
        OversamplerScratch { transform: self.transform.scratch(), spectrum: rows(1), phases: rows(self.factor) }
    }

    /// `rows` has the axes antenna, time block, and `interpolated` the axes antenna, phase, time block.
    pub fn interpolate(&self, rows: &[Cf32x16], interpolated: &mut [Cf32x16], scratch: &mut OversamplerScratch) {
        let width = self.grid.time_blocks();
        for (row, interpolated) in rows.chunks_exact(width).zip(interpolated.chunks_exact_mut(self.factor * width)) {
            self.transform.fft(row, &mut scratch.spectrum, &mut scratch.transform);
            let bins = scratch.spectrum.iter().cycle().zip(self.advances.iter());
            dispatch!(self.isa, s => for (advanced, (bins, advance)) in scratch.phases.iter_mut().zip(bins) {
                advanced.store(bins.load(s) * advance.load(s));
            });
            self.transform.ifft(&scratch.phases, interpolated, &mut scratch.transform);
        }
    }

    /// The reverse.
    pub fn decimate(&self, interpolated: &[Cf32x16], rows: &mut [Cf32x16], scratch: &mut OversamplerScratch) {
        let (width, blocks) = (self.grid.time_blocks(), self.grid.blocks());
        for (row, interpolated) in rows.chunks_exact_mut(width).zip(interpolated.chunks_exact(self.factor * width)) {
            self.transform.fft(interpolated, &mut scratch.phases, &mut scratch.transform);
            dispatch!(self.isa, s => for (block, bins) in scratch.spectrum.iter_mut().enumerate() {
                let mut sum = Cf32x16Reg::zero(s);
                for place in (block..self.factor * blocks).step_by(blocks) {
                    sum = sum.plus_product(scratch.phases[place].load(s), self.delays[place].load(s));
                }
                bins.store(sum);
            });
            self.transform.ifft(&scratch.spectrum, row, &mut scratch.transform);
        }
    }
}
