//! The two number formats that the FFT runs in: f32, and pairs of 16-bit integers.

use super::butterfly::Vector;
use super::instructions::{times_fraction, times_sign};
use super::part::{Part, transpose};
use super::{Cf32x16, Cf32x16Reg, Ci16x16, LANES, i32x16, unrolled};
use bytemuck::Pod;
use fearless_simd::{i16x32, prelude::*, u32x16};
use num_complex::Complex32;
use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::{Add, Sub};

/// Sixteen complex values in memory.
pub trait Format: Pod {
    type Vector<S: Simd>: Vector<S>;
    /// A twiddle factor for all lanes, and one for each.
    type Twiddle: Copy;
    type LaneTwiddles;

    const ZERO: &'static Self;

    fn twiddle(factor: Complex32) -> Self::Twiddle;
    fn lane_turns(factors: Cf32x16) -> Self::LaneTwiddles;
    /// `exchanged` is 1 to exchange the real and imaginary parts, and 0 not to.
    fn read<S: Simd>(&self, s: S, part: Part, exchanged: usize) -> Self::Vector<S>;
    fn write<S: Simd>(&mut self, part: Part, value: Self::Vector<S>, exchanged: usize);
    fn apply<S: Simd>(s: S, value: Self::Vector<S>, twiddle: &Self::Twiddle) -> Self::Vector<S>;
    fn apply_lanes<S: Simd>(s: S, part: Part, value: Self::Vector<S>, twiddles: &Self::LaneTwiddles)
    -> Self::Vector<S>;
    /// Copies run number `from` of `RUN` lanes of `source` to run number `to`.
    fn copy_run<const RUN: usize>(&mut self, to: usize, source: &Self, from: usize);
}

impl<S: Simd> Vector<S> for Cf32x16Reg<S> {
    #[inline(always)]
    fn with_quarter_turn(self, other: Self) -> (Self, Self) {
        (
            Cf32x16Reg { re: self.re - other.im, im: self.im + other.re },
            Cf32x16Reg { re: self.re + other.im, im: self.im - other.re },
        )
    }

    #[inline(always)]
    fn eighth_turn(self) -> Self {
        let scaled = self.im * FRAC_1_SQRT_2;
        Cf32x16Reg { re: self.re.mul_sub(FRAC_1_SQRT_2, scaled), im: self.re.mul_add(FRAC_1_SQRT_2, scaled) }
    }

    #[inline(always)]
    fn twiddle(self, s: S, by: Complex32) -> Self {
        self * Cf32x16Reg::splat(s, by)
    }

    #[inline(always)]
    fn shrunk(self, by: f32) -> Self {
        self * by
    }

    #[inline(always)]
    fn transpose(v: &mut [Self; LANES]) {
        let mut re: [i32x16<S>; LANES] = [v[0].re.bitcast(); LANES];
        let mut im = re;
        unrolled!(wide i < LANES, { (re[i], im[i]) = (v[i].re.bitcast(), v[i].im.bitcast()) });
        let (re, im) = (transpose(re), transpose(im));
        unrolled!(wide i < LANES, { v[i] = Cf32x16Reg { re: re[i].bitcast(), im: im[i].bitcast() } });
    }
}

impl Format for Cf32x16 {
    type Vector<S: Simd> = Cf32x16Reg<S>;
    type Twiddle = Complex32;
    type LaneTwiddles = Cf32x16;

    const ZERO: &'static Cf32x16 = &Cf32x16::ZERO;

    fn twiddle(factor: Complex32) -> Complex32 {
        factor
    }

    fn lane_turns(factors: Cf32x16) -> Cf32x16 {
        factors
    }

    #[inline(always)]
    fn read<S: Simd>(&self, s: S, part: Part, exchanged: usize) -> Cf32x16Reg<S> {
        let planes: &[[i32; LANES]; 2] = bytemuck::cast_ref(self);
        Cf32x16Reg {
            re: part.load(s, &planes[exchanged & 1]).bitcast(),
            im: part.load(s, &planes[!exchanged & 1]).bitcast(),
        }
    }

    #[inline(always)]
    fn write<S: Simd>(&mut self, part: Part, value: Cf32x16Reg<S>, exchanged: usize) {
        let planes: &mut [[i32; LANES]; 2] = bytemuck::cast_mut(self);
        part.store::<S>(value.re.bitcast(), &mut planes[exchanged & 1]);
        part.store::<S>(value.im.bitcast(), &mut planes[!exchanged & 1]);
    }

    #[inline(always)]
    fn apply<S: Simd>(s: S, value: Cf32x16Reg<S>, twiddle: &Complex32) -> Cf32x16Reg<S> {
        value.twiddle(s, *twiddle)
    }

    #[inline(always)]
    fn apply_lanes<S: Simd>(s: S, part: Part, value: Cf32x16Reg<S>, twiddles: &Cf32x16) -> Cf32x16Reg<S> {
        value * twiddles.read(s, part, 0)
    }

    #[inline(always)]
    fn copy_run<const RUN: usize>(&mut self, to: usize, source: &Cf32x16, from: usize) {
        self.re.as_chunks_mut::<RUN>().0[to] = source.re.as_chunks().0[from];
        self.im.as_chunks_mut::<RUN>().0[to] = source.im.as_chunks().0[from];
    }
}

/// Sixteen complex values in one register, each a pair of 16-bit integers. Sums wrap, so values need headroom.
#[derive(Clone, Copy)]
pub struct Pairs<S: Simd>(i16x32<S>);

/// Turns both halves of each word into ±16384, which differ only in the sign bit.
#[inline(always)]
pub fn one_bit<S: Simd>(words: i32x16<S>) -> i32x16<S> {
    (words & 0x8000_8000u32.cast_signed()) | 0x4000_4000
}

impl<S: Simd> Pairs<S> {
    #[inline(always)]
    pub fn words(self) -> i32x16<S> {
        self.0.bitcast()
    }

    #[inline(always)]
    fn exchanged(self) -> i16x32<S> {
        let words: u32x16<S> = self.0.bitcast();
        ((words << 16) | (words >> 16)).bitcast()
    }

    /// `by_real` holds `(re, re)` and `by_imaginary` holds `(-im, im)` of the factor, as fractions of 2¹⁵.
    #[inline(always)]
    fn times(self, by_real: i32x16<S>, by_imaginary: i32x16<S>) -> Self {
        Pairs(times_fraction(self.0, by_real.bitcast()) + times_fraction(self.exchanged(), by_imaginary.bitcast()))
    }
}

impl<S: Simd> Add for Pairs<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Pairs(self.0 + other.0)
    }
}

impl<S: Simd> Sub for Pairs<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Pairs(self.0 - other.0)
    }
}

impl<S: Simd> Vector<S> for Pairs<S> {
    #[inline(always)]
    fn with_quarter_turn(self, other: Self) -> (Self, Self) {
        const MINUS_ONE_AND_ONE: i32 = 0x0001_ffff;
        let rotated = Pairs(times_sign(other.exchanged(), i32x16::splat(self.0.simd, MINUS_ONE_AND_ONE).bitcast()));
        (self + rotated, self - rotated)
    }

    #[inline(always)]
    fn eighth_turn(self) -> Self {
        self.twiddle(self.0.simd, Complex32::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2))
    }

    #[inline(always)]
    fn twiddle(self, s: S, by: Complex32) -> Self {
        Ci16x16::apply(s, self, &Ci16x16::twiddle(by))
    }

    #[inline(always)]
    fn shrunk(self, by: f32) -> Self {
        Pairs(times_fraction(self.0, i16x32::splat(self.0.simd, (by * 32768.0 + 0.5) as i16)))
    }

    #[inline(always)]
    fn transpose(v: &mut [Self; LANES]) {
        let mut words: [i32x16<S>; LANES] = [v[0].0.bitcast(); LANES];
        unrolled!(wide i < LANES, { words[i] = v[i].0.bitcast() });
        let words = transpose(words);
        unrolled!(wide i < LANES, { v[i] = Pairs(words[i].bitcast()) });
    }
}

/// Only inverse transforms run in this format, so parts are never exchanged.
impl Format for Ci16x16 {
    type Vector<S: Simd> = Pairs<S>;
    type Twiddle = [i32; 2];
    type LaneTwiddles = [Ci16x16; 2];

    const ZERO: &'static Ci16x16 = &Ci16x16([0; LANES]);

    #[inline(always)]
    fn twiddle(factor: Complex32) -> [i32; 2] {
        let fraction = |part: f32| ((part * 32768.0 + 0.5f32.copysign(part)) as i32).clamp(-32767, 32767);
        let (re, im) = (fraction(factor.re), fraction(factor.im));
        [re & 0xffff | re << 16, -im & 0xffff | im << 16]
    }

    fn lane_turns(factors: Cf32x16) -> [Ci16x16; 2] {
        [0, 1].map(|part| Ci16x16(std::array::from_fn(|lane| Ci16x16::twiddle(factors.get(lane))[part])))
    }

    #[inline(always)]
    fn read<S: Simd>(&self, s: S, part: Part, _exchanged: usize) -> Pairs<S> {
        Pairs(part.load(s, &self.0).bitcast())
    }

    #[inline(always)]
    fn write<S: Simd>(&mut self, part: Part, value: Pairs<S>, _exchanged: usize) {
        part.store(value.words(), &mut self.0);
    }

    #[inline(always)]
    fn apply<S: Simd>(s: S, value: Pairs<S>, twiddle: &[i32; 2]) -> Pairs<S> {
        value.times(i32x16::splat(s, twiddle[0]), i32x16::splat(s, twiddle[1]))
    }

    #[inline(always)]
    fn apply_lanes<S: Simd>(s: S, part: Part, value: Pairs<S>, twiddles: &[Ci16x16; 2]) -> Pairs<S> {
        value.times(part.load(s, &twiddles[0].0), part.load(s, &twiddles[1].0))
    }

    #[inline(always)]
    fn copy_run<const RUN: usize>(&mut self, to: usize, source: &Ci16x16, from: usize) {
        self.0.as_chunks_mut::<RUN>().0[to] = source.0.as_chunks().0[from];
    }
}
