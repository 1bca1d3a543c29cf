//! The 16-bit inverse transform whose last pass makes CS16 words.

use super::LaneFft;
use crate::simd::formats::one_bit;
use crate::simd::instructions::times_sign;
use crate::simd::{Ci16x16, LANES, dispatch, i32x16};
use fearless_simd::{i16x32, prelude::*};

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

/// The bits of each part's sign, exclusive-or its half of this word. Every second sample is inverted.
#[derive(Clone, Copy)]
pub struct AlternatingLevels(pub i32);

impl Finish for AlternatingLevels {
    #[inline(always)]
    fn finish<S: Simd>(self, words: i32x16<S>) -> i32x16<S> {
        const ODD: [i32; LANES] = [0, -1, 0, -1, 0, -1, 0, -1, 0, -1, 0, -1, 0, -1, 0, -1];
        (words.bitcast::<i16x32<S>>() >> 15).bitcast::<i32x16<S>>() ^ (i32x16::load_array(words.simd, ODD) ^ self.0)
    }
}

#[derive(Clone, Copy)]
pub struct Conjugate;

impl Finish for Conjugate {
    #[inline(always)]
    fn finish<S: Simd>(self, words: i32x16<S>) -> i32x16<S> {
        const ONE_AND_MINUS_ONE: i32 = -1 << 16 | 1;
        times_sign(words.bitcast(), i32x16::splat(words.simd, ONE_AND_MINUS_ONE).bitcast()).bitcast()
    }
}

/// Twice each part, saturated at [`Doubled::LARGEST`].
#[derive(Clone, Copy)]
pub struct Doubled;

impl Doubled {
    pub const LARGEST: i16 = i16::MAX;
}

impl Finish for Doubled {
    #[inline(always)]
    fn finish<S: Simd>(self, words: i32x16<S>) -> i32x16<S> {
        let parts: i16x32<S> = words.bitcast();
        parts.saturating_add(parts).max(-Self::LARGEST).bitcast()
    }
}

/// On narrower registers a kernel for each size would take long to compile, and gain nothing.
const fn is_wide<S: Simd>() -> bool {
    S::f32s::LEN >= LANES / 2
}

impl LaneFft<Ci16x16> {
    /// Whether [`LaneFft::run_to_words`] serves this size.
    pub fn can_make_words(&self) -> bool {
        fn has_wide_registers<S: Simd>(_: S) -> bool {
            is_wide::<S>()
        }
        (1..=16).contains(&(self.vectors / LANES)) && dispatch!(self.isa, s => has_wide_registers(s))
    }

    /// [`LaneFft::run`], and then `finish`. All output blocks must be stored, and in order.
    pub fn run_and_finish(&self, finish: impl Finish, rows: &[Ci16x16], output: &mut [Ci16x16], work: &mut [Ci16x16]) {
        if self.can_make_words() {
            for (row, output) in rows.chunks(self.input_width).zip(output.chunks_mut(self.output_width)) {
                self.run_to_words(finish, row, bytemuck::cast_slice_mut(output), work);
            }
        } else {
            self.run(rows, output, work);
            dispatch!(self.isa, s => for words in output {
                finish.finish(words.load(s)).store_array(&mut words.0);
            });
        }
    }

    /// Transforms one row straight into finished words, so that the stores overlap with the arithmetic. All of its
    /// output blocks must be stored, and in order.
    pub fn run_to_words<F: Finish>(
        &self,
        finish: F,
        row: &[Ci16x16],
        output: &mut [[i32; LANES]],
        work: &mut [Ci16x16],
    ) {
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
        work: &mut [Ci16x16],
        output: &mut [[i32; LANES]],
    ) {
        dispatch!(self.isa, s => self.store_words::<_, F, TILES>(s, finish, work, output))
    }

    #[inline(always)]
    fn store_words<S: Simd, F: Finish, const TILES: usize>(
        &self,
        s: S,
        finish: F,
        work: &mut [Ci16x16],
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
