//! Inverse DFTs of 4, 6, 8, 12 and 16 vectors, in registers and for any number format.

use super::{LANES, Simd};
use num_complex::Complex32;
use std::ops::{Add, Sub};

/// Sixteen complex values as a butterfly needs them.
pub trait Vector<S: Simd>: Copy + Add<Output = Self> + Sub<Output = Self> {
    /// `(self + j other, self - j other)`
    fn with_quarter_turn(self, other: Self) -> (Self, Self);
    fn eighth_turn(self) -> Self;
    /// Multiplies by a constant of unit magnitude.
    fn twiddle(self, s: S, by: Complex32) -> Self;
    /// Multiplies by a constant under one.
    fn shrunk(self, by: f32) -> Self;
    /// As [`transpose`](super::part::transpose) does to words.
    fn transpose(vectors: &mut [Self; LANES]);
}

/// Transforms the first `RADIX` vectors in place, each lane alone.
#[inline(always)]
pub fn butterfly<S: Simd, V: Vector<S>, const RADIX: usize>(s: S, v: &mut [V; LANES]) {
    match RADIX {
        4 => [v[0], v[1], v[2], v[3]] = radix4(v[0], v[1], v[2], v[3]),
        6 => radix6(v),
        8 => radix8(v),
        12 => radix12(v),
        _ => radix16(s, v),
    }
}

#[inline(always)]
fn radix3<S: Simd, V: Vector<S>>(a: V, b: V, c: V) -> [V; 3] {
    const SINE: f32 = 0.866_025_4;
    let (one, two) = (a - (b + c).shrunk(0.5)).with_quarter_turn((b - c).shrunk(SINE));
    [a + (b + c), one, two]
}

/// Its factors share no divisor, so in the order of Good and Thomas it needs no twiddles. Nor does [`radix12`].
#[inline(always)]
fn radix6<S: Simd, V: Vector<S>>(v: &mut [V; LANES]) {
    let (a, b) = (radix3(v[0], v[2], v[4]), radix3(v[3], v[5], v[1]));
    (v[0], v[3]) = (a[0] + b[0], a[0] - b[0]);
    (v[4], v[1]) = (a[1] + b[1], a[1] - b[1]);
    (v[2], v[5]) = (a[2] + b[2], a[2] - b[2]);
}

#[inline(always)]
fn radix12<S: Simd, V: Vector<S>>(v: &mut [V; LANES]) {
    let a = radix3(v[0], v[4], v[8]);
    let b = radix3(v[3], v[7], v[11]);
    let c = radix3(v[6], v[10], v[2]);
    let d = radix3(v[9], v[1], v[5]);
    [v[0], v[9], v[6], v[3]] = radix4(a[0], b[0], c[0], d[0]);
    [v[4], v[1], v[10], v[7]] = radix4(a[1], b[1], c[1], d[1]);
    [v[8], v[5], v[2], v[11]] = radix4(a[2], b[2], c[2], d[2]);
}

#[inline(always)]
fn radix4<S: Simd, V: Vector<S>>(a: V, b: V, c: V, d: V) -> [V; 4] {
    finish_radix4((a + c, a - c), (b + d, b - d))
}

/// The second half of [`radix4`], from the sums and differences of the even and of the odd inputs.
#[inline(always)]
fn finish_radix4<S: Simd, V: Vector<S>>(even: (V, V), odd: (V, V)) -> [V; 4] {
    let (one, three) = even.1.with_quarter_turn(odd.1);
    [even.0 + odd.0, one, even.0 - odd.0, three]
}

#[inline(always)]
fn radix8<S: Simd, V: Vector<S>>(v: &mut [V; LANES]) {
    let (even, odd) = (radix4(v[0], v[2], v[4], v[6]), radix4(v[1], v[3], v[5], v[7]));
    let rotated = odd[1].eighth_turn();
    (v[0], v[4], v[1], v[5]) = (even[0] + odd[0], even[0] - odd[0], even[1] + rotated, even[1] - rotated);
    (v[2], v[6]) = even[2].with_quarter_turn(odd[2]);
    (v[3], v[7]) = even[3].with_quarter_turn(odd[3].eighth_turn());
}

#[inline(always)]
fn radix16<S: Simd, V: Vector<S>>(s: S, v: &mut [V; LANES]) {
    const ONE: Complex32 = Complex32::new(0.923_879_5, 0.382_683_43);
    const THREE: Complex32 = Complex32::new(ONE.im, ONE.re);
    const NINE: Complex32 = Complex32::new(-ONE.re, -ONE.im);
    let a = radix4(v[0], v[4], v[8], v[12]);
    let b = radix4(v[1], v[5], v[9], v[13]);
    let c = radix4(v[2], v[6], v[10], v[14]);
    let d = radix4(v[3], v[7], v[11], v[15]);
    let (b1, d1, b3, d3) =
        (b[1].twiddle(s, ONE), d[1].twiddle(s, THREE), b[3].twiddle(s, THREE), d[3].twiddle(s, NINE));
    [v[0], v[4], v[8], v[12]] = radix4(a[0], b[0], c[0], d[0]);
    [v[1], v[5], v[9], v[13]] = radix4(a[1], b1, c[1].eighth_turn(), d1);
    [v[2], v[6], v[10], v[14]] =
        finish_radix4(a[2].with_quarter_turn(c[2]), b[2].eighth_turn().with_quarter_turn(d[2].eighth_turn()));
    [v[3], v[7], v[11], v[15]] = finish_radix4(a[3].with_quarter_turn(c[3].eighth_turn()), (b3 + d3, b3 - d3));
}
