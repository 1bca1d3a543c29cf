//! The IFFT, the one-bit DAC and the band limit in 16 bits, straight into CS16.
//!
//! The 16-bit transform is an inverse one. It runs forward between two conjugations, which the signs and the mask make.

use super::band_limit::rows_together;
use super::cs16::Cs16Streams;
use crate::ofdm::{Grid, block_maps};
use crate::simd::fft::{Doubled, Finish, LaneFft, Levels};
use crate::simd::{Isa, LANES, Reals, Simd, Words, dispatch, i32x16};
use fearless_simd::{i16x32, prelude::*};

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
    inverse: LaneFft<Words>,
    forward: LaneFft<Words>,
    /// For a raised spectrum. Otherwise the first serves again, so that its twiddles stay in the cache.
    last: Option<LaneFft<Words>>,
    /// They are `level` or `-level - 1`. Their mean falls into the empty DC bin.
    levels: Levels,
    /// The factors (1, -1) in occupied slots, and zeros in the others.
    mask: Vec<Words>,
}

#[derive(Default)]
pub struct ShortScratch {
    samples: Vec<Words>,
    spectra: Vec<Words>,
    work: Vec<Words>,
}

impl ShortLimiter {
    /// `None` at sizes that the 16-bit transform does not serve.
    pub fn new(isa: Isa, grid: Grid) -> Option<ShortLimiter> {
        let [in_frequency, in_time] = block_maps(&grid)?;
        let level = (LARGEST_SUM / grid.time_blocks()) as i32;
        let gain = if grid.fft > LARGEST_UNRAISED { 2.0 } else { 1.0 };
        let scale = gain * HALF_LEVEL / ((f64::from(level) + 0.5) * grid.fft as f64);
        let factors = |occupancy: &Reals| Words(occupancy.0.map(|used| if used > 0.0 { -1 << 16 | 1 } else { 0 }));
        Some(ShortLimiter {
            isa,
            grid,
            inverse: LaneFft::new(isa, false, 1.0, &in_frequency, &in_time)?,
            forward: LaneFft::new(isa, false, scale, &in_time, &in_frequency)?,
            last: LaneFft::new(isa, false, 1.0 / gain, &in_frequency, &in_time).filter(|_| gain > 1.0),
            levels: Levels(!level << 16 | level),
            mask: grid.occupancy().iter().map(factors).collect(),
        })
    }

    pub fn scratch(&self) -> ShortScratch {
        let rows = |width: usize| vec![Words::default(); rows_together(&self.grid) * width];
        let work = vec![Words::default(); self.forward.work_len()];
        ShortScratch { samples: rows(self.grid.time_blocks()), spectra: rows(self.grid.blocks()), work }
    }

    /// Sends rows of `spectra` to the channels from `first`. Returns how many samples saturated.
    pub fn write(
        &self,
        spectra: &[Words],
        streams: &mut Cs16Streams,
        [first, symbol]: [usize; 2],
        scratch: &mut ShortScratch,
    ) -> u64 {
        let (blocks, time_blocks, together) = (self.grid.blocks(), self.grid.time_blocks(), rows_together(&self.grid));
        let (is_fused, mut saturated) = (self.inverse.can_make_words(), 0);
        let last = self.last.as_ref().unwrap_or(&self.inverse);
        for (wanted, first) in spectra.chunks(together * blocks).zip((first..).step_by(together)) {
            let (count, work) = (wanted.len() / blocks, &mut scratch.work);
            let (samples, in_band) =
                (&mut scratch.samples[..count * time_blocks], &mut scratch.spectra[..wanted.len()]);
            if is_fused {
                self.inverse.run_to_words(self.levels, wanted, bytemuck::cast_slice_mut(samples), work);
            } else {
                self.inverse.run(wanted, samples, work);
                dispatch!(self.isa, s => for words in samples.iter_mut() {
                    self.levels.finish(words.load(s)).store_array(&mut words.0);
                });
            }
            self.keep_band(samples, in_band, work);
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

    fn keep_band(&self, samples: &[Words], spectra: &mut [Words], work: &mut [Words]) {
        self.forward.run(samples, spectra, work);
        dispatch!(self.isa, s => for spectrum in spectra.chunks_exact_mut(self.mask.len()) {
            for (bins, mask) in spectrum.iter_mut().zip(&self.mask) {
                (parts(s, bins) * parts(s, mask)).bitcast::<i32x16<_>>().store_array(&mut bins.0);
            }
        });
    }
}

#[inline(always)]
fn parts<S: Simd>(s: S, words: &Words) -> i16x32<S> {
    words.load(s).bitcast()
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
