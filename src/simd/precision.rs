//! The two precisions that weights are designed in, so that one kernel serves both.

use super::octet::{OCTET, Octet};
use super::{Cf32x16, F32x16, LANES, Simd, SimdBase, SimdFloat, f32x16, f64x8};

/// A register's worth of real values in memory: a whole block in f32, or one *part* of two in f64.
pub trait Precision: Copy + Default {
    type Vector<S: Simd>: SimdFloat<S>;

    const LANES: usize;
    /// A floor that keeps a reciprocal finite.
    const TINY: f64;
    /// The relative change at which an iteration has settled.
    const SETTLED: f64;

    fn vector<S: Simd>(&self, s: S) -> Self::Vector<S>;
    fn of<S: Simd>(vector: Self::Vector<S>) -> Self;
    fn all(value: f64) -> Self;
    fn lane(&self, lane: usize) -> f64;
    fn of_part(values: &[f32; LANES], part: usize) -> Self;
    fn write_part(self, values: &mut [f32; LANES], part: usize);

    #[inline(always)]
    fn constant<S: Simd>(s: S, value: f64) -> Self::Vector<S> {
        Self::all(value).vector(s)
    }

    fn lanes(self) -> impl Iterator<Item = f64> {
        (0..Self::LANES).map(move |lane| self.lane(lane))
    }
}

impl Precision for F32x16 {
    type Vector<S: Simd> = f32x16<S>;

    const LANES: usize = LANES;
    const TINY: f64 = 1e-30;
    const SETTLED: f64 = 3e-6;

    #[inline(always)]
    fn vector<S: Simd>(&self, s: S) -> f32x16<S> {
        self.load(s)
    }

    #[inline(always)]
    fn of<S: Simd>(vector: f32x16<S>) -> F32x16 {
        F32x16(vector.to_array())
    }

    #[inline(always)]
    fn all(value: f64) -> F32x16 {
        F32x16([value as f32; LANES])
    }

    #[inline(always)]
    fn lane(&self, lane: usize) -> f64 {
        self.0[lane].into()
    }

    #[inline(always)]
    fn of_part(values: &[f32; LANES], _part: usize) -> F32x16 {
        F32x16(*values)
    }

    #[inline(always)]
    fn write_part(self, values: &mut [f32; LANES], _part: usize) {
        *values = self.0;
    }
}

impl Precision for Octet {
    type Vector<S: Simd> = f64x8<S>;

    const LANES: usize = OCTET;
    const TINY: f64 = 1e-100;
    const SETTLED: f64 = 1e-7;

    #[inline(always)]
    fn vector<S: Simd>(&self, s: S) -> f64x8<S> {
        f64x8::load_array_ref(s, &self.0)
    }

    #[inline(always)]
    fn of<S: Simd>(vector: f64x8<S>) -> Octet {
        Octet(vector.to_array())
    }

    #[inline(always)]
    fn all(value: f64) -> Octet {
        Octet::splat(value)
    }

    #[inline(always)]
    fn lane(&self, lane: usize) -> f64 {
        self.0[lane]
    }

    #[inline(always)]
    fn of_part(values: &[f32; LANES], part: usize) -> Octet {
        super::octet::keep_lanes_together();
        Octet(values.as_chunks::<OCTET>().0[part].map(f64::from))
    }

    #[inline(always)]
    fn write_part(self, values: &mut [f32; LANES], part: usize) {
        super::octet::keep_lanes_together();
        values.as_chunks_mut().0[part] = self.0.map(|value| value as f32);
    }
}

/// Complex values, of a [`Precision`] in memory or of its vector in registers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Parts<T> {
    pub re: T,
    pub im: T,
}

impl<P: Precision> Parts<P> {
    #[inline(always)]
    pub fn of_part(lanes: &Cf32x16, part: usize) -> Self {
        Parts { re: P::of_part(&lanes.re, part), im: P::of_part(&lanes.im, part) }
    }

    #[inline(always)]
    pub fn write_part(self, lanes: &mut Cf32x16, part: usize) {
        self.re.write_part(&mut lanes.re, part);
        self.im.write_part(&mut lanes.im, part);
    }

    #[inline(always)]
    pub fn vector<S: Simd>(&self, s: S) -> Parts<P::Vector<S>> {
        Parts { re: self.re.vector(s), im: self.im.vector(s) }
    }

    #[inline(always)]
    pub fn of<S: Simd>(vector: Parts<P::Vector<S>>) -> Self {
        Parts { re: P::of::<S>(vector.re), im: P::of::<S>(vector.im) }
    }
}

impl<V> Parts<V> {
    #[inline(always)]
    pub fn scaled<S: Simd>(self, factor: V) -> Self
    where
        V: SimdFloat<S>,
    {
        Parts { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn conj<S: Simd>(self) -> Self
    where
        V: SimdFloat<S>,
    {
        Parts { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub fn norm_sqr<S: Simd>(self) -> V
    where
        V: SimdFloat<S>,
    {
        self.re.mul_add(self.re, self.im * self.im)
    }

    /// `self + a * conj(b)`
    #[inline(always)]
    pub fn plus_times_conj<S: Simd>(self, a: Self, b: Self) -> Self
    where
        V: SimdFloat<S>,
    {
        Parts {
            re: a.im.mul_add(b.im, a.re.mul_add(b.re, self.re)),
            im: (-a.re).mul_add(b.im, a.im.mul_add(b.re, self.im)),
        }
    }
}
