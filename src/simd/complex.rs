//! Complex arithmetic on vectors in registers.

use super::{LANES, Select, Simd, SimdBase, SimdFloat, f32x16, splat};
use fearless_simd::mask32x16;
use num_complex::Complex32;
use std::ops::{Add, Mul, Sub};

/// A complex vector of sixteen lanes.
#[derive(Clone, Copy)]
pub struct Cf32x16Reg<S: Simd> {
    pub re: f32x16<S>,
    pub im: f32x16<S>,
}

impl<S: Simd> Cf32x16Reg<S> {
    #[inline(always)]
    pub fn zero(s: S) -> Self {
        Cf32x16Reg { re: splat(s, 0.0), im: splat(s, 0.0) }
    }

    #[inline(always)]
    pub fn splat(s: S, value: Complex32) -> Self {
        Cf32x16Reg { re: splat(s, value.re), im: splat(s, value.im) }
    }

    #[inline(always)]
    pub fn from_interleaved(s: S, values: &[Complex32; LANES]) -> Self {
        let [low, high]: &[[f32; LANES]; 2] = bytemuck::cast_ref(values);
        let (re, im) = f32x16::load_array_ref(s, low).deinterleave(f32x16::load_array_ref(s, high));
        Cf32x16Reg { re, im }
    }

    #[inline(always)]
    pub fn store_interleaved(self, values: &mut [Complex32; LANES]) {
        let [low, high]: &mut [[f32; LANES]; 2] = bytemuck::cast_mut(values);
        let (first, second) = self.re.interleave(self.im);
        first.store_array(low);
        second.store_array(high);
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Cf32x16Reg { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> f32x16<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }

    /// The real part of `self * conj(other)`.
    #[inline(always)]
    pub fn dot(self, other: Self) -> f32x16<S> {
        self.re.mul_add(other.re, self.im * other.im)
    }

    /// `self + a * b`
    #[inline(always)]
    pub fn plus_product(self, a: Self, b: Self) -> Self {
        Cf32x16Reg {
            re: (-a.im).mul_add(b.im, a.re.mul_add(b.re, self.re)),
            im: a.im.mul_add(b.re, a.re.mul_add(b.im, self.im)),
        }
    }

    /// `self + conj(a) * b`
    #[inline(always)]
    pub fn plus_conj_product(self, a: Self, b: Self) -> Self {
        Cf32x16Reg {
            re: a.im.mul_add(b.im, a.re.mul_add(b.re, self.re)),
            im: (-a.im).mul_add(b.re, a.re.mul_add(b.im, self.im)),
        }
    }

    #[inline(always)]
    pub fn select(mask: mask32x16<S>, if_true: Self, if_false: Self) -> Self {
        Cf32x16Reg { re: mask.select(if_true.re, if_false.re), im: mask.select(if_true.im, if_false.im) }
    }

    /// Limits the real and the imaginary part, each to `±level`.
    #[inline(always)]
    pub fn clip_parts(self, level: f32x16<S>) -> Self {
        Cf32x16Reg { re: self.re.min(level).max(-level), im: self.im.min(level).max(-level) }
    }

    /// Limits the magnitude to `level` and keeps the phase.
    #[inline(always)]
    pub fn clip_magnitude(self, level: f32x16<S>) -> Self {
        self * (level / self.norm_sqr().sqrt().max(level).max(f32::MIN_POSITIVE))
    }
}

impl<S: Simd> Add for Cf32x16Reg<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Cf32x16Reg { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Cf32x16Reg<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Cf32x16Reg { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Mul for Cf32x16Reg<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Cf32x16Reg {
            re: self.re.mul_sub(other.re, self.im * other.im),
            im: self.re.mul_add(other.im, self.im * other.re),
        }
    }
}

impl<S: Simd> Mul<f32x16<S>> for Cf32x16Reg<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f32x16<S>) -> Self {
        Cf32x16Reg { re: self.re * factor, im: self.im * factor }
    }
}

impl<S: Simd> Mul<f32> for Cf32x16Reg<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        Cf32x16Reg { re: self.re * factor, im: self.im * factor }
    }
}
