//! The two number formats that the FFT runs in: f32, and pairs of 16-bit integers.

use super::butterfly::Vector;
use super::instructions::{times_fraction, times_sign};
use super::part::{Part, transpose};
use super::{Cv, LANES, Lanes, Words, i32x16, unrolled};
use bytemuck::Pod;
use fearless_simd::{i16x32, prelude::*, u32x16};
use num_complex::Complex32;
use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::{Add, Sub};

/// Sixteen complex values in memory.
pub trait Format: Pod {
    type Vector<S: Simd>: Vector<S>;
    /// A twiddle factor for all lanes, and one for each.
    type Turn: Copy;
    type LaneTurns;

    const ZERO: &'static Self;

    fn turn(factor: Complex32) -> Self::Turn;
    fn lane_turns(factors: Lanes) -> Self::LaneTurns;
    /// `exchanged` is 1 to exchange the real and imaginary parts, and 0 not to.
    fn read<S: Simd>(&self, s: S, part: Part, exchanged: usize) -> Self::Vector<S>;
    fn write<S: Simd>(&mut self, part: Part, value: Self::Vector<S>, exchanged: usize);
    fn apply<S: Simd>(s: S, value: Self::Vector<S>, turn: &Self::Turn) -> Self::Vector<S>;
    fn apply_lanes<S: Simd>(s: S, part: Part, value: Self::Vector<S>, turns: &Self::LaneTurns) -> Self::Vector<S>;
    /// Copies run number `from` of `RUN` lanes of `source` to run number `to`.
    fn copy_run<const RUN: usize>(&mut self, to: usize, source: &Self, from: usize);
}

impl<S: Simd> Vector<S> for Cv<S> {
    #[inline(always)]
    fn with_quarter_turn(self, other: Self) -> (Self, Self) {
        (Cv { re: self.re - other.im, im: self.im + other.re }, Cv { re: self.re + other.im, im: self.im - other.re })
    }

    #[inline(always)]
    fn eighth_turn(self) -> Self {
        let scaled = self.im * FRAC_1_SQRT_2;
        Cv { re: self.re.mul_sub(FRAC_1_SQRT_2, scaled), im: self.re.mul_add(FRAC_1_SQRT_2, scaled) }
    }

    #[inline(always)]
    fn turn(self, s: S, by: Complex32) -> Self {
        self * Cv::splat(s, by)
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
        unrolled!(wide i < LANES, { v[i] = Cv { re: re[i].bitcast(), im: im[i].bitcast() } });
    }
}

impl Format for Lanes {
    type Vector<S: Simd> = Cv<S>;
    type Turn = Complex32;
    type LaneTurns = Lanes;

    const ZERO: &'static Lanes = &Lanes::ZERO;

    fn turn(factor: Complex32) -> Complex32 {
        factor
    }

    fn lane_turns(factors: Lanes) -> Lanes {
        factors
    }

    #[inline(always)]
    fn read<S: Simd>(&self, s: S, part: Part, exchanged: usize) -> Cv<S> {
        let planes: &[[i32; LANES]; 2] = bytemuck::cast_ref(self);
        Cv { re: part.load(s, &planes[exchanged & 1]).bitcast(), im: part.load(s, &planes[!exchanged & 1]).bitcast() }
    }

    #[inline(always)]
    fn write<S: Simd>(&mut self, part: Part, value: Cv<S>, exchanged: usize) {
        let planes: &mut [[i32; LANES]; 2] = bytemuck::cast_mut(self);
        part.store::<S>(value.re.bitcast(), &mut planes[exchanged & 1]);
        part.store::<S>(value.im.bitcast(), &mut planes[!exchanged & 1]);
    }

    #[inline(always)]
    fn apply<S: Simd>(s: S, value: Cv<S>, turn: &Complex32) -> Cv<S> {
        value.turn(s, *turn)
    }

    #[inline(always)]
    fn apply_lanes<S: Simd>(s: S, part: Part, value: Cv<S>, turns: &Lanes) -> Cv<S> {
        value * turns.read(s, part, 0)
    }

    #[inline(always)]
    fn copy_run<const RUN: usize>(&mut self, to: usize, source: &Lanes, from: usize) {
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
        let turned = Pairs(times_sign(other.exchanged(), i32x16::splat(self.0.simd, MINUS_ONE_AND_ONE).bitcast()));
        (self + turned, self - turned)
    }

    #[inline(always)]
    fn eighth_turn(self) -> Self {
        self.turn(self.0.simd, Complex32::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2))
    }

    #[inline(always)]
    fn turn(self, s: S, by: Complex32) -> Self {
        Words::apply(s, self, &Words::turn(by))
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
impl Format for Words {
    type Vector<S: Simd> = Pairs<S>;
    type Turn = [i32; 2];
    type LaneTurns = [Words; 2];

    const ZERO: &'static Words = &Words([0; LANES]);

    #[inline(always)]
    fn turn(factor: Complex32) -> [i32; 2] {
        let fraction = |part: f32| ((part * 32768.0 + 0.5f32.copysign(part)) as i32).clamp(-32767, 32767);
        let (re, im) = (fraction(factor.re), fraction(factor.im));
        [re & 0xffff | re << 16, -im & 0xffff | im << 16]
    }

    fn lane_turns(factors: Lanes) -> [Words; 2] {
        [0, 1].map(|part| Words(std::array::from_fn(|lane| Words::turn(factors.get(lane))[part])))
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
    fn apply<S: Simd>(s: S, value: Pairs<S>, turn: &[i32; 2]) -> Pairs<S> {
        value.times(i32x16::splat(s, turn[0]), i32x16::splat(s, turn[1]))
    }

    #[inline(always)]
    fn apply_lanes<S: Simd>(s: S, part: Part, value: Pairs<S>, turns: &[Words; 2]) -> Pairs<S> {
        value.times(part.load(s, &turns[0].0), part.load(s, &turns[1].0))
    }

    #[inline(always)]
    fn copy_run<const RUN: usize>(&mut self, to: usize, source: &Words, from: usize) {
        self.0.as_chunks_mut::<RUN>().0[to] = source.0.as_chunks().0[from];
    }
}
