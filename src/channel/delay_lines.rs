//! The antennas' streams, and their convolution with a channel's taps.

use super::Taps;
use crate::ofdm::Grid;
use crate::ofdm::ramps::Ramps;
use crate::simd::{Cf32x16, Cf32x16Reg, Isa, LANES, Planes, Row, Simd, SimdBase, dispatch, f32x16};
use num_complex::Complex32;

/// The real and the imaginary parts of some earlier samples, of one symbol with its prefix, and of as many later samples.
type Line = [Vec<f32>; 2];

/// Symbols must be loaded in order.
pub struct DelayLines {
    isa: Isa,
    grid: Grid,
    ramps: Ramps,
    /// The samples that a line has before the symbol, and after it.
    history: usize,
    /// One for each antenna.
    lines: Vec<Line>,
    difference: Line,
}

impl DelayLines {
    pub fn new(isa: Isa, grid: Grid, ramp: usize, antennas: usize, taps: usize) -> DelayLines {
        let history = taps.saturating_sub(1);
        let line = [0, 1].map(|_| vec![0.0; 2 * history + grid.symbol_samples() + 2 * LANES]);
        let (ramps, lines) = (Ramps::new(grid, ramp, antennas), vec![line.clone(); antennas]);
        DelayLines { isa, grid, ramps, history, lines, difference: line }
    }

    /// Forgets the symbols before.
    pub fn reset(&mut self) {
        self.ramps.reset();
        let last = self.grid.symbol_samples();
        self.lines.iter_mut().flatten().for_each(|line| line[last..][..self.history].fill(0.0));
    }

    /// Takes the next symbol. `waveform` has the axes antenna, time block.
    pub fn load(&mut self, waveform: &[Cf32x16]) {
        let (Grid { fft, prefix, .. }, history) = (self.grid, self.history);
        let rows = waveform.chunks_exact(self.grid.time_blocks());
        for (antenna, (line, row)) in self.lines.iter_mut().zip(rows).enumerate() {
            for (part, line) in line.iter_mut().enumerate() {
                line.copy_within(fft + prefix..fft + prefix + history, 0);
                for (lanes, target) in row.iter().zip(line[history + prefix..].as_chunks_mut().0) {
                    *target = if part == 0 { lanes.re } else { lanes.im };
                }
                line.copy_within(history + fft..history + fft + prefix, history);
                // The next symbol is not made yet. The last one's samples are as unrelated, and take its place.
                line.copy_within(..history, history + fft + prefix);
            }
            for (sample, value) in self.ramps.join(antenna, row).iter().enumerate() {
                (line[0][history + sample], line[1][history + sample]) = (value.re, value.im);
            }
        }
    }

    /// Fills `streams` with each user's samples of the loaded symbol, prefix first.
    pub fn convolve(&self, taps: &Taps, streams: &mut Planes) {
        streams.fill(Cf32x16::ZERO);
        dispatch!(self.isa, s => for user in 0..taps.users {
            for (antenna, line) in self.lines.iter().enumerate() {
                for tap in 0..taps.count {
                    add_delayed(s, taps.at(tap, user, antenna), line, self.history - tap, streams.row_mut(user));
                }
            }
        })
    }

    /// Fills `streams` with the inter-symbol interference: the convolution, less what it would be if the loaded `waveform`
    /// repeated for ever. Each user's stream begins at the tap that `timing` has for it.
    pub fn interfere(&mut self, taps: &Taps, timing: &[usize], waveform: &[Cf32x16], streams: &mut Planes) {
        let (Grid { fft, prefix, .. }, history) = (self.grid, self.history);
        let (body, end) = (history + prefix, history + prefix + fft);
        streams.fill(Cf32x16::ZERO);
        for (antenna, (line, row)) in self.lines.iter().zip(waveform.chunks_exact(self.grid.time_blocks())).enumerate()
        {
            for sample in (0..body).chain(end..end + history) {
                let repeated = row.at((sample + fft - body % fft) % fft);
                self.difference[0][sample] = line[0][sample] - repeated.re;
                self.difference[1][sample] = line[1][sample] - repeated.im;
            }
            dispatch!(self.isa, s => for (user, timing) in timing.iter().enumerate() {
                for tap in 0..taps.count {
                    let start = history + timing - tap;
                    add_delayed(s, taps.at(tap, user, antenna), &self.difference, start, streams.row_mut(user));
                }
            });
        }
    }
}

#[inline(always)]
fn add_delayed<S: Simd>(s: S, tap: Complex32, line: &Line, start: usize, stream: &mut [Cf32x16]) {
    if tap == Complex32::ZERO {
        return;
    }
    let (re, im) = (line[0][start..].as_chunks().0, line[1][start..].as_chunks().0);
    for ((sum, re), im) in stream.iter_mut().zip(re).zip(im) {
        let delayed = Cf32x16Reg { re: f32x16::load_array_ref(s, re), im: f32x16::load_array_ref(s, im) };
        sum.store(sum.load(s).plus_product(Cf32x16Reg::splat(s, tap), delayed));
    }
}
