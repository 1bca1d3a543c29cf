//! The 16-bit inverse transform whose last pass makes CS16 words.

use super::LaneFft;
use crate::simd::formats::one_bit;
use crate::simd::{LANES, Simd, SimdBase, Words, dispatch, i32x16};
use fearless_simd::{Bytes, i16x32};

/// What becomes of the samples.
pub trait Finish: Copy {
    fn finish<S: Simd>(self, words: i32x16<S>) -> i32x16<S>;
}

/// The one-bit DAC.
#[derive(Clone, Copy)]
pub struct OneBit;

impl Finish for OneBit {
    #[inline(always)]
    fn finish<S: Simd>(self, words: i32x16<S>) -> i32x16<S> {
        one_bit(words)
    }
}

/// The bits of each part's sign, exclusive-or its half of this word.
#[derive(Clone, Copy)]
pub struct Levels(pub i32);

impl Finish for Levels {
    #[inline(always)]
    fn finish<S: Simd>(self, words: i32x16<S>) -> i32x16<S> {
        (words.bitcast::<i16x32<S>>() >> 15).bitcast::<i32x16<S>>() ^ self.0
    }
}

/// Twice each part, saturated at [`Doubled::LARGEST`].
#[derive(Clone, Copy)]
pub struct Doubled;

impl Doubled {
    pub const LARGEST: i16 = i16::MAX - 1;
}

impl Finish for Doubled {
    #[inline(always)]
    fn finish<S: Simd>(self, words: i32x16<S>) -> i32x16<S> {
        let [least, most] =
            [i16x32::splat(words.simd, -Self::LARGEST / 2), i16x32::splat(words.simd, Self::LARGEST / 2)];
        let kept = words.bitcast::<i16x32<S>>().min(most).max(least);
        (kept + kept).bitcast()
    }
}

/// On narrower registers a kernel for each size would take long to compile, and gain nothing.
const fn is_wide<S: Simd>() -> bool {
    S::f32s::LEN >= LANES / 2
}

impl LaneFft<Words> {
    /// Whether [`LaneFft::run_to_words`] serves this size.
    pub fn can_make_words(&self) -> bool {
        fn has_wide_registers<S: Simd>(_: S) -> bool {
            is_wide::<S>()
        }
        (1..=16).contains(&(self.vectors / LANES)) && dispatch!(self.isa, s => has_wide_registers(s))
    }

    /// Transforms one row straight into finished words, so that the stores overlap with the arithmetic. All of its
    /// output blocks must be stored, and in order.
    pub fn run_to_words<F: Finish>(&self, finish: F, row: &[Words], output: &mut [[i32; LANES]], work: &mut [Words]) {
        let work = &mut work[..self.vectors];
        self.early_passes(row, work);
        // A constant count of tiles makes each store one instruction, in place of six.
        let last_pass = match self.vectors / LANES {
            1 => Self::last_pass_to_words::<F, 1>,
            2 => Self::last_pass_to_words::<F, 2>,
            3 => Self::last_pass_to_words::<F, 3>,
            4 => Self::last_pass_to_words::<F, 4>,
            6 => Self::last_pass_to_words::<F, 6>,
            8 => Self::last_pass_to_words::<F, 8>,
            12 => Self::last_pass_to_words::<F, 12>,
            _ => Self::last_pass_to_words::<F, 16>,
        };
        last_pass(self, finish, work, output)
    }

    fn last_pass_to_words<F: Finish, const TILES: usize>(
        &self,
        finish: F,
        work: &mut [Words],
        output: &mut [[i32; LANES]],
    ) {
        dispatch!(self.isa, s => self.store_words::<_, F, TILES>(s, finish, work, output))
    }

    #[inline(always)]
    fn store_words<S: Simd, F: Finish, const TILES: usize>(
        &self,
        s: S,
        finish: F,
        work: &mut [Words],
        output: &mut [[i32; LANES]],
    ) {
        if const { is_wide::<S>() } {
            let rows = &mut output.as_chunks_mut::<TILES>().0[..LANES];
            self.last_pass(
                s,
                &mut work[..TILES * LANES],
                #[inline(always)]
                |[tile, row], part, value, _| part.store(finish.finish(value.words()), &mut rows[row][tile]),
            )
        } else {
            unreachable!("narrow registers finish in a pass of their own")
        }
    }
}
