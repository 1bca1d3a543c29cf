//! Inverse DFTs of 4, 8 and 16 vectors, and the 16 × 16 transpose, all in registers.

use super::{Cv, LANES, Simd, SimdBase, f32x16, unrolled};
use num_complex::Complex32;
use std::f32::consts::FRAC_1_SQRT_2;

/// Transforms the first `RADIX` vectors in place, each lane alone.
#[inline(always)]
pub fn butterfly<S: Simd, const RADIX: usize>(s: S, v: &mut [Cv<S>; LANES]) {
    match RADIX {
        4 => [v[0], v[1], v[2], v[3]] = radix4(v[0], v[1], v[2], v[3]),
        8 => radix8(v),
        _ => radix16(s, v),
    }
}

#[inline(always)]
fn quarter_turn<S: Simd>(x: Cv<S>) -> Cv<S> {
    Cv { re: -x.im, im: x.re }
}

#[inline(always)]
fn eighth_turn<S: Simd>(x: Cv<S>) -> Cv<S> {
    Cv { re: x.re - x.im, im: x.re + x.im } * FRAC_1_SQRT_2
}

#[inline(always)]
fn radix4<S: Simd>(a: Cv<S>, b: Cv<S>, c: Cv<S>, d: Cv<S>) -> [Cv<S>; 4] {
    let (even_sum, even_difference) = (a + c, a - c);
    let (odd_sum, odd_difference) = (b + d, quarter_turn(b - d));
    [even_sum + odd_sum, even_difference + odd_difference, even_sum - odd_sum, even_difference - odd_difference]
}

#[inline(always)]
fn radix8<S: Simd>(v: &mut [Cv<S>; LANES]) {
    let even = radix4(v[0], v[2], v[4], v[6]);
    let odd = radix4(v[1], v[3], v[5], v[7]);
    let odd = [odd[0], eighth_turn(odd[1]), quarter_turn(odd[2]), quarter_turn(eighth_turn(odd[3]))];
    unrolled!(i < 4, {
        v[i] = even[i] + odd[i];
        v[i + 4] = even[i] - odd[i];
    });
}

#[inline(always)]
fn radix16<S: Simd>(s: S, v: &mut [Cv<S>; LANES]) {
    const COS: f32 = 0.923_879_5;
    const SIN: f32 = 0.382_683_43;
    let one = Cv::splat(s, Complex32::new(COS, SIN));
    let three = Cv::splat(s, Complex32::new(SIN, COS));
    let nine = Cv::splat(s, Complex32::new(-COS, -SIN));
    let a = radix4(v[0], v[4], v[8], v[12]);
    let b = radix4(v[1], v[5], v[9], v[13]);
    let c = radix4(v[2], v[6], v[10], v[14]);
    let d = radix4(v[3], v[7], v[11], v[15]);
    [v[0], v[4], v[8], v[12]] = radix4(a[0], b[0], c[0], d[0]);
    [v[1], v[5], v[9], v[13]] = radix4(a[1], b[1] * one, eighth_turn(c[1]), d[1] * three);
    [v[2], v[6], v[10], v[14]] = radix4(a[2], eighth_turn(b[2]), quarter_turn(c[2]), quarter_turn(eighth_turn(d[2])));
    [v[3], v[7], v[11], v[15]] = radix4(a[3], b[3] * three, quarter_turn(eighth_turn(c[3])), d[3] * nine);
}

/// Lane `j` of vector `i` becomes lane `i` of vector `j`.
#[inline(always)]
pub fn transpose<S: Simd>(v: &mut [Cv<S>; LANES]) {
    let (mut re, mut im) = ([v[0].re; LANES], [v[0].im; LANES]);
    unrolled!(wide i < LANES, { (re[i], im[i]) = (v[i].re, v[i].im) });
    let re = shuffle(shuffle(shuffle(shuffle(re))));
    let im = shuffle(shuffle(shuffle(shuffle(im))));
    unrolled!(wide i < LANES, { v[i] = Cv { re: re[i], im: im[i] } });
}

/// A perfect shuffle of 256 values rotates their index by one bit, so four of them transpose.
#[inline(always)]
fn shuffle<S: Simd>(v: [f32x16<S>; LANES]) -> [f32x16<S>; LANES] {
    let mut out = v;
    unrolled!(wide i < LANES, {
        out[i] = if i.is_multiple_of(2) { v[i / 2].zip_low(v[i / 2 + 8]) } else { v[i / 2].zip_high(v[i / 2 + 8]) };
    });
    out
}
