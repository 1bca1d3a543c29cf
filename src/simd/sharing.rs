//! Matrices that serve several neighbouring slots, stored once.
//!
//! A stored lane then stands for a run of slots, and a stored block for as many blocks of slots. A load repeats the
//! few lanes that one block needs all over a register, which costs nothing. The slots are taken in the order that fits.

use super::{Ci16x16, F32x16, LANES, Matrices};
use fearless_simd::{i32x4, i32x16, prelude::*, u8x64, u64x8};

/// The slots in a run: 1, 4 or 8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run(usize);

/// A matrix for each run of slots.
#[derive(Clone, Copy)]
pub struct SharedMatrices<'a> {
    pub matrices: &'a Matrices,
    /// The subcarriers in each run.
    pub shares: &'a [F32x16],
}

impl Run {
    /// The longest that never spans two groups of `group` slots.
    pub fn within(group: usize) -> Run {
        Run([8, 4].into_iter().find(|&run| group.is_multiple_of(run)).unwrap_or(1))
    }

    #[inline(always)]
    pub fn slots(self) -> usize {
        self.0
    }

    /// Brings a block's slots into the lanes where [`load_repeated`] has their matrices.
    #[inline(always)]
    pub fn to_repeated_order<S: Simd>(self, words: i32x16<S>) -> i32x16<S> {
        match self.0 {
            8 => words.swizzle_dyn(u8x64::load_array(words.simd, const { transposition(8) })),
            4 => words.swizzle_dyn(u8x64::load_array(words.simd, const { transposition(4) })),
            _ => words,
        }
    }
}

/// `with_run!(run, RUN => expression)` makes the length of `run` a constant.
macro_rules! with_run {
    ($run:expr, $name:ident => $body:expr) => {
        match $run.slots() {
            8 => $crate::simd::sharing::with_run!(@is 8, $name, $body),
            4 => $crate::simd::sharing::with_run!(@is 4, $name, $body),
            _ => $crate::simd::sharing::with_run!(@is 1, $name, $body),
        }
    };
    (@is $slots:literal, $name:ident, $body:expr) => {{
        const $name: usize = $slots;
        $body
    }};
}

pub(crate) use with_run;

/// The lanes of `stored` that serve block number `block` of the slots, repeated.
#[inline(always)]
pub fn load_repeated<S: Simd, const RUN: usize>(s: S, stored: &Ci16x16, block: usize) -> i32x16<S> {
    match RUN {
        8 => u64x8::splat(s, bytemuck::cast_ref::<Ci16x16, [u64; 8]>(stored)[block % 8]).bitcast(),
        4 => i32x16::block_splat(i32x4::load_array_ref(s, &stored.0.as_chunks().0[block % 4])),
        _ => stored.load(s),
    }
}

/// The inverse of [`Run::to_repeated_order`].
#[inline(always)]
pub fn to_slot_order<S: Simd, const RUN: usize>(words: i32x16<S>) -> i32x16<S> {
    if RUN == 1 {
        words
    } else {
        words.swizzle_dyn(u8x64::load_array(words.simd, const { transposition(LANES / RUN) }))
    }
}

/// The byte shuffle that reads sixteen words, in rows of `width`, column by column.
const fn transposition(width: usize) -> [u8; 4 * LANES] {
    let height = LANES / width;
    let mut bytes = [0; 4 * LANES];
    let mut byte = 0;
    while byte < bytes.len() {
        let lane = byte / 4;
        bytes[byte] = (4 * (lane % height * width + lane / height) + byte % 4) as u8;
        byte += 1;
    }
    bytes
}
