//! A block taken half at a time, where a whole one fills two registers and a butterfly would spill most of them.
//!
//! A half is loaded into both halves of a vector, and only the first is stored. The compiler drops the other's work.

use super::{LANES, i32x16, unrolled};
use fearless_simd::{i32x8, prelude::*};

pub const HALF: usize = LANES / 2;

/// The lanes of a block that a kernel works on: one half with AVX2, and all of them elsewhere.
#[derive(Clone, Copy)]
pub struct Part(usize);

#[inline(always)]
pub const fn takes_halves<S: Simd>() -> bool {
    S::f32s::LEN == HALF
}

impl Part {
    pub const FIRST: Part = Part(0);

    #[inline(always)]
    pub fn all<S: Simd>() -> impl Iterator<Item = Part> {
        (0..if takes_halves::<S>() { 2 } else { 1 }).map(Part)
    }

    #[inline(always)]
    pub fn load<S: Simd>(self, s: S, words: &[i32; LANES]) -> i32x16<S> {
        if !takes_halves::<S>() {
            return i32x16::load_array_ref(s, words);
        }
        let half = i32x8::load_array_ref(s, &words.as_chunks().0[self.0 % 2]);
        half.combine(half)
    }

    #[inline(always)]
    pub fn store<S: Simd>(self, value: i32x16<S>, words: &mut [i32; LANES]) {
        if takes_halves::<S>() {
            value.split().0.store_array(&mut words.as_chunks_mut().0[self.0 % 2]);
        } else {
            value.store_array(words);
        }
    }

    /// Of halves, the one that holds `lane`.
    #[inline(always)]
    pub fn with_lane(lane: usize) -> Part {
        Part(lane / HALF)
    }
}

/// Transposes a square of words: all sixteen vectors, or the first eight where they hold halves.
#[inline(always)]
pub fn transpose<S: Simd>(mut vectors: [i32x16<S>; LANES]) -> [i32x16<S>; LANES] {
    if !takes_halves::<S>() {
        // A perfect shuffle rotates the words' index by one bit, so four of them do it.
        return shuffle(shuffle(shuffle(shuffle(vectors))));
    }
    let (s, mut square) = (vectors[0].simd, [[0; HALF]; HALF]);
    unrolled!(wide row < HALF, { square[row % HALF] = vectors[row].split().0.to_array() });
    let square = transpose_square(s, square);
    unrolled!(wide row < HALF, {
        let half = i32x8::load_array(s, square[row % HALF]);
        vectors[row] = half.combine(half);
    });
    vectors
}

#[inline(always)]
fn shuffle<S: Simd>(v: [i32x16<S>; LANES]) -> [i32x16<S>; LANES] {
    let mut out = v;
    unrolled!(wide i < LANES, {
        out[i] = if i.is_multiple_of(2) { v[i / 2].zip_low(v[i / 2 + 8]) } else { v[i / 2].zip_high(v[i / 2 + 8]) };
    });
    out
}

#[inline(always)]
fn transpose_square<S: Simd>(s: S, square: [[i32; HALF]; HALF]) -> [[i32; HALF]; HALF] {
    match s.level() {
        #[cfg(target_arch = "x86_64")]
        fearless_simd::Level::Avx2(s) => transpose_square_avx2(s, square),
        _ => std::array::from_fn(|row| square.map(|words| words[row])),
    }
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn transpose_square_avx2(s: Avx2, square: [[i32; 8]; 8]) -> [[i32; 8]; 8] {
        use std::arch::x86_64::*;
        let rows: [__m256i; 8] = bytemuck::cast(square);
        let (mut twos, mut fours, mut eights) = (rows, rows, rows);
        unrolled!(pair < 4, {
            twos[2 * pair] = _mm256_unpacklo_epi32(rows[2 * pair], rows[2 * pair + 1]);
            twos[2 * pair + 1] = _mm256_unpackhi_epi32(rows[2 * pair], rows[2 * pair + 1]);
        });
        unrolled!(pair < 4, {
            let first = pair / 2 * 4 + pair % 2;
            fours[2 * pair] = _mm256_unpacklo_epi64(twos[first], twos[first + 2]);
            fours[2 * pair + 1] = _mm256_unpackhi_epi64(twos[first], twos[first + 2]);
        });
        unrolled!(pair < 4, {
            eights[pair] = _mm256_permute2x128_si256::<0x20>(fours[pair], fours[pair + 4]);
            eights[pair + 4] = _mm256_permute2x128_si256::<0x31>(fours[pair], fours[pair + 4]);
        });
        bytemuck::cast(eights)
    }
);
