//! Aligned storage with sixteen values side by side, real and imaginary parts apart.

use super::{Cf32x16Reg, Isa, Simd, SimdBase, SimdInt, dispatch, f32x16, i32x16};
use bytemuck::{Pod, Zeroable};
use num_complex::Complex32;

pub const LANES: usize = 16;

/// Sixteen complex values: neighbouring subcarriers, samples or antennas.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Cf32x16 {
    pub re: [f32; LANES],
    pub im: [f32; LANES],
}

impl Cf32x16 {
    pub const ZERO: Cf32x16 = Cf32x16 { re: [0.0; LANES], im: [0.0; LANES] };

    pub fn from_fn(mut value: impl FnMut(usize) -> Complex32) -> Cf32x16 {
        let mut lanes = Cf32x16::ZERO;
        (0..LANES).for_each(|lane| lanes.set(lane, value(lane)));
        lanes
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> Complex32 {
        Complex32::new(self.re[lane], self.im[lane])
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: Complex32) {
        self.re[lane] = value.re;
        self.im[lane] = value.im;
    }

    #[inline(always)]
    pub fn load<S: Simd>(&self, s: S) -> Cf32x16Reg<S> {
        Cf32x16Reg { re: f32x16::load_array_ref(s, &self.re), im: f32x16::load_array_ref(s, &self.im) }
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, value: Cf32x16Reg<S>) {
        value.re.store_array(&mut self.re);
        value.im.store_array(&mut self.im);
    }
}

/// Sixteen complex values of 16-bit parts, the real part in the low half of each word.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Ci16x16(pub [i32; LANES]);

impl Ci16x16 {
    #[inline(always)]
    pub fn load<S: Simd>(&self, s: S) -> i32x16<S> {
        i32x16::load_array_ref(s, &self.0)
    }

    /// Turns `words` into floats of the same size.
    pub fn widen(isa: Isa, words: &[Ci16x16], floats: &mut [Cf32x16]) {
        dispatch!(isa, s => for (words, floats) in words.iter().zip(floats) {
            let words = words.load(s);
            floats.store(Cf32x16Reg { re: ((words << 16) >> 16).to_float(), im: (words >> 16).to_float() });
        })
    }
}

/// Sixteen real values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct F32x16(pub [f32; LANES]);

impl F32x16 {
    #[inline(always)]
    pub fn load<S: Simd>(&self, s: S) -> f32x16<S> {
        f32x16::load_array_ref(s, &self.0)
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, value: f32x16<S>) {
        value.store_array(&mut self.0);
    }
}

/// A run of [`Cf32x16`] read as one sequence of values.
pub trait Row {
    fn at(&self, index: usize) -> Complex32;
    fn put(&mut self, index: usize, value: Complex32);
    fn energy(&self) -> f64;
    fn scale(&mut self, factor: f32);
}

impl Row for [Cf32x16] {
    #[inline(always)]
    fn at(&self, index: usize) -> Complex32 {
        self[index / LANES].get(index % LANES)
    }

    #[inline(always)]
    fn put(&mut self, index: usize, value: Complex32) {
        self[index / LANES].set(index % LANES, value);
    }

    #[inline(always)]
    fn energy(&self) -> f64 {
        let mut sums = [0.0; LANES];
        for lanes in self {
            super::octet::keep_lanes_together();
            for lane in 0..LANES {
                sums[lane] += f64::from(lanes.re[lane]).powi(2) + f64::from(lanes.im[lane]).powi(2);
            }
        }
        sums.iter().sum()
    }

    #[inline(always)]
    fn scale(&mut self, factor: f32) {
        for value in bytemuck::cast_slice_mut::<Cf32x16, f32>(self) {
            *value *= factor;
        }
    }
}

/// Rows of equal width. It dereferences to all of them, row after row.
#[derive(Clone, Debug, Default)]
pub struct Planes {
    width: usize,
    lanes: Vec<Cf32x16>,
}

impl Planes {
    pub fn zeroed(rows: usize, width: usize) -> Planes {
        Planes { width, lanes: vec![Cf32x16::ZERO; rows * width] }
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[Cf32x16] {
        self.rows(row, 1)
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [Cf32x16] {
        self.rows_mut(row, 1)
    }

    #[inline(always)]
    pub fn rows(&self, first: usize, count: usize) -> &[Cf32x16] {
        &self.lanes[first * self.width..][..count * self.width]
    }

    #[inline(always)]
    pub fn rows_mut(&mut self, first: usize, count: usize) -> &mut [Cf32x16] {
        &mut self.lanes[first * self.width..][..count * self.width]
    }
}

impl std::ops::Deref for Planes {
    type Target = [Cf32x16];

    #[inline(always)]
    fn deref(&self) -> &[Cf32x16] {
        &self.lanes
    }
}

impl std::ops::DerefMut for Planes {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Cf32x16] {
        &mut self.lanes
    }
}
