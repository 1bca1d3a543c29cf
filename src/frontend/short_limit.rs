//! The IFFT, the one-bit DAC and the band limit in 16 bits, straight into CS16.
//!
//! The 16-bit transform is an inverse one. It runs forward between two conjugations.
//! Every second sample is negated before it, so that the band comes out in one piece, in the middle.

use super::band_limit::rows_together;
use super::cs16::Cs16Streams;
use crate::ofdm::{Grid, block_maps};
use crate::simd::fft::{AlternatingLevels, Conjugate, Doubled, Finish, LaneFft};
use crate::simd::{Ci16x16, F32x16, Isa, LANES, Simd, dispatch, i32x16};
use fearless_simd::{i16x32, prelude::*};
use std::ops::Range;

/// The most that a part may add up to in the forward transform's early passes, which leaves room for a turn by 45°.
const LARGEST_SUM: usize = 22_000;

/// The one-bit level after the last transform. It is half that of CS16, so that a peak saturates and does not wrap.
const HALF_LEVEL: f64 = 8192.0;

/// A larger transform's rounding noise is higher, so its masked spectrum is held at twice the size. The early passes
/// add a sixteenth of the bins, so they have the room.
const LARGEST_UNRAISED: usize = 1024;

pub struct ShortLimiter {
    isa: Isa,
    grid: Grid,
    inverse: LaneFft<Ci16x16>,
    forward: LaneFft<Ci16x16>,
    /// For a raised spectrum. Otherwise the first serves again, so that its twiddles stay in the cache.
    last: Option<LaneFft<Ci16x16>>,
    /// They are `level` or `-level - 1`. Their mean falls into the empty bin at half the sample rate.
    levels: AlternatingLevels,
    /// The blocks of the forward transform that hold the slots.
    band: Range<usize>,
    /// Those of the band that have empty slots, each with ones in its occupied slots.
    masks: Vec<(usize, Ci16x16)>,
}

#[derive(Default)]
pub struct ShortScratch {
    samples: Vec<Ci16x16>,
    spectra: Vec<Ci16x16>,
    work: Vec<Ci16x16>,
}

impl ShortLimiter {
    /// `None` at sizes that the 16-bit transform does not serve.
    pub fn new(isa: Isa, grid: Grid) -> Option<ShortLimiter> {
        let [in_frequency, in_time] = block_maps(&grid)?;
        let level = (LARGEST_SUM / grid.time_blocks()) as i32;
        let gain = if grid.fft > LARGEST_UNRAISED { 2.0 } else { 1.0 };
        let scale = gain * HALF_LEVEL / ((f64::from(level) + 0.5) * grid.fft as f64);
        let first = (grid.time_blocks() / 2).checked_sub(grid.dc_slot() / LANES)?;
        let mask = |occupancy: F32x16| Ci16x16(occupancy.0.map(|used| -i32::from(used > 0.0)));
        let masks = (first..).zip(grid.occupancy().into_iter().map(mask));
        Some(ShortLimiter {
            isa,
            grid,
            inverse: LaneFft::new(isa, false, 1.0, &in_frequency, &in_time)?,
            forward: LaneFft::new(isa, false, scale, &in_time, &in_time)?,
            last: LaneFft::new(isa, false, 1.0 / gain, &in_frequency, &in_time).filter(|_| gain > 1.0),
            levels: AlternatingLevels(!level << 16 | level),
            band: Some(first..first + grid.blocks()).filter(|band| band.end <= grid.time_blocks())?,
            masks: masks.filter(|(_, mask)| mask.0.contains(&0)).collect(),
        })
    }

    pub fn scratch(&self) -> ShortScratch {
        let rows = vec![Ci16x16::default(); rows_together(&self.grid) * self.grid.time_blocks()];
        let work = vec![Ci16x16::default(); self.forward.work_len()];
        ShortScratch { samples: rows.clone(), spectra: rows, work }
    }

    /// Sends rows of `spectra` to the channels from `first`. Returns how many samples saturated.
    pub fn write(
        &self,
        spectra: &[Ci16x16],
        streams: &mut Cs16Streams,
        [first, symbol]: [usize; 2],
        scratch: &mut ShortScratch,
    ) -> u64 {
        let (blocks, time_blocks, together) = (self.grid.blocks(), self.grid.time_blocks(), rows_together(&self.grid));
        let (is_fused, mut saturated) = (self.inverse.can_make_words(), 0);
        let last = self.last.as_ref().unwrap_or(&self.inverse);
        for (wanted, first) in spectra.chunks(together * blocks).zip((first..).step_by(together)) {
            let (count, work) = (wanted.len() / blocks, &mut scratch.work);
            let (samples, all_bins) =
                (&mut scratch.samples[..count * time_blocks], &mut scratch.spectra[..count * time_blocks]);
            self.inverse.run_and_finish(self.levels, wanted, samples, work);
            self.forward.run_and_finish(Conjugate, samples, all_bins, work);
            let in_band = self.keep_band(all_bins);
            if is_fused {
                last.run_to_words(Doubled, in_band, streams.body_mut(first, symbol), work);
            } else {
                last.run(in_band, samples, work);
                dispatch!(self.isa, s => for (row, channel) in samples.chunks_exact(time_blocks).zip(first..) {
                    for (words, output) in row.iter().zip(streams.body_mut(channel, symbol)) {
                        Doubled.finish(words.load(s)).store_array(output);
                    }
                });
            }
            for channel in first..first + count {
                saturated += dispatch!(self.isa, s => count_saturated(s, streams.body_mut(channel, symbol)));
                streams.add_prefix(channel, symbol);
            }
        }
        saturated
    }

    /// Returns the rows of the band, side by side.
    fn keep_band<'a>(&self, all_bins: &'a mut [Ci16x16]) -> &'a [Ci16x16] {
        let (Range { start, end }, width) = (self.band.clone(), self.grid.time_blocks());
        let rows = all_bins.len() / width;
        for row in 0..rows {
            for (block, mask) in &self.masks {
                all_bins[row * width + block].0.iter_mut().zip(mask.0).for_each(|(bin, mask)| *bin &= mask);
            }
            if row > 0 {
                all_bins.copy_within(row * width + start..row * width + end, start + row * self.band.len());
            }
        }
        &all_bins[start..][..rows * self.band.len()]
    }
}

#[inline(always)]
fn count_saturated<S: Simd>(s: S, row: &[[i32; LANES]]) -> u64 {
    let (mut least, mut most) = (i16x32::splat(s, 0), i16x32::splat(s, 0));
    for words in row {
        let parts: i16x32<S> = i32x16::load_array_ref(s, words).bitcast();
        (least, most) = (least.min(parts), most.max(parts));
    }
    // Few rows have any, so those are counted the slow way.
    if !most.max(i16x32::splat(s, 0) - least).simd_eq(Doubled::LARGEST).any_true() {
        return 0;
    }
    let samples: &[[i16; 2]] = bytemuck::cast_slice(row);
    samples.iter().map(|[re, im]| u32::from(re.abs().max(im.abs()) == Doubled::LARGEST)).sum::<u32>().into()
}
