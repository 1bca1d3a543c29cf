//! Small dense matrix algebra in f64 for weight design, eight subcarriers at a time.
//!
//! A Gram matrix squares the channel's condition number, which f32 cannot carry for correlated users.

use super::{Isa, Lanes, Simd, SimdBase, SimdFloat, dispatch, f64x8, unrolled};
use std::ops::{Add, AddAssign, Div, Mul, Sub};

pub const OCTET: usize = 8;

/// Stops the compiler from vectorizing the loop around it. It would gather one lane from each of eight octets, which
/// is many times slower than taking each octet as a vector.
#[inline(always)]
pub fn keep_lanes_together() {
    std::hint::black_box(());
}

/// Eight real values. The compiler vectorizes its operators.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub struct Octet(pub [f64; OCTET]);

impl Octet {
    #[inline(always)]
    pub fn splat(value: f64) -> Octet {
        Octet([value; OCTET])
    }

    #[inline(always)]
    pub fn zip(mut self, other: Octet, combine: impl Fn(f64, f64) -> f64) -> Octet {
        keep_lanes_together();
        for lane in 0..OCTET {
            self.0[lane] = combine(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn map(self, change: impl Fn(f64) -> f64) -> Octet {
        self.zip(self, |value, _| change(value))
    }

    #[inline(always)]
    pub fn at_least(self, floor: f64) -> Octet {
        self.map(|value| if value > floor { value } else { floor })
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.iter().sum()
    }

    #[inline(always)]
    fn load<S: Simd>(&self, s: S) -> f64x8<S> {
        f64x8::load_array_ref(s, &self.0)
    }
}

macro_rules! lanewise {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Octet {
            type Output = Octet;

            #[inline(always)]
            fn $method(self, other: Octet) -> Octet {
                self.zip(other, f64::$method)
            }
        }

        impl $operator<f64> for Octet {
            type Output = Octet;

            #[inline(always)]
            fn $method(self, other: f64) -> Octet {
                self.$method(Octet::splat(other))
            }
        }
    )*};
}
lanewise!(Add add, Sub sub, Mul mul, Div div);

impl AddAssign for Octet {
    #[inline(always)]
    fn add_assign(&mut self, other: Octet) {
        *self = *self + other;
    }
}

/// Eight complex values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wide {
    pub re: Octet,
    pub im: Octet,
}

impl Wide {
    /// The lower (`half` 0) or upper eight of `lanes`.
    #[inline(always)]
    pub fn widen(lanes: &Lanes, half: usize) -> Wide {
        keep_lanes_together();
        let part = |values: &[f32]| Octet(values.as_chunks::<OCTET>().0[half].map(f64::from));
        Wide { re: part(&lanes.re), im: part(&lanes.im) }
    }

    #[inline(always)]
    pub fn narrow_into(self, lanes: &mut Lanes, half: usize) {
        lanes.re.as_chunks_mut().0[half] = self.re.0.map(|value| value as f32);
        lanes.im.as_chunks_mut().0[half] = self.im.0.map(|value| value as f32);
    }

    #[inline(always)]
    pub fn scaled(self, factor: Octet) -> Wide {
        Wide { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn conj(self) -> Wide {
        Wide { re: self.re, im: self.im * -1.0 }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> Octet {
        self.re * self.re + self.im * self.im
    }
}

/// `product = a bᴴ`, where the rows of both have `length` entries.
pub fn times_adjoint(isa: Isa, a: &[Wide], b: &[Wide], length: usize, product: &mut [Wide]) {
    dispatch!(isa, s => for (row, product) in a.chunks_exact(length).zip(product.chunks_exact_mut(b.len() / length)) {
        row_times_adjoint(s, row, b, product);
    })
}

/// [`times_adjoint`] for a product that is known to be Hermitian, at about half the cost.
pub fn hermitian_product(isa: Isa, a: &[Wide], b: &[Wide], length: usize, product: &mut [Wide]) {
    let size = a.len() / length;
    dispatch!(isa, s => for row in 0..size {
        row_times_adjoint(s, &a[row * length..][..length], b, &mut product[row * size..][..row + 1]);
        for column in 0..row {
            product[column * size + row] = product[row * size + column].conj();
        }
    })
}

#[inline(always)]
fn row_times_adjoint<S: Simd>(s: S, row: &[Wide], b: &[Wide], product: &mut [Wide]) {
    let (fours, rest) = product.as_chunks_mut::<4>();
    for (index, four) in fours.iter_mut().enumerate() {
        dot_rows::<S, 4>(s, row, &b[4 * index * row.len()..], four);
    }
    for (index, one) in rest.chunks_exact_mut(1).enumerate() {
        dot_rows::<S, 1>(s, row, &b[(4 * fours.len() + index) * row.len()..], one);
    }
}

#[inline(always)]
fn dot_rows<S: Simd, const ROWS: usize>(s: S, row: &[Wide], b: &[Wide], product: &mut [Wide]) {
    let mut sums = [[f64x8::splat(s, 0.0); 2]; 4];
    for (index, a) in row.iter().enumerate() {
        let (re, im) = (a.re.load(s), a.im.load(s));
        unrolled!(other < ROWS, {
            let b = &b[other * row.len() + index];
            sums[other][0] = im.mul_add(b.im.load(s), re.mul_add(b.re.load(s), sums[other][0]));
            sums[other][1] = (-re).mul_add(b.im.load(s), im.mul_add(b.re.load(s), sums[other][1]));
        });
    }
    unrolled!(other < ROWS, {
        product[other] = Wide { re: Octet(sums[other][0].to_array()), im: Octet(sums[other][1].to_array()) };
    });
}

/// Inverts a positive definite matrix in place by Gauss-Jordan elimination, which needs no pivoting here.
/// Returns the smallest pivot: the energy of a row outside the span of the rows before it.
pub fn invert(isa: Isa, matrix: &mut [Wide], size: usize) -> Octet {
    dispatch!(isa, s => {
        let mut smallest = Octet::splat(f64::MAX);
        for step in 0..size {
            let pivot = matrix[step * size + step].re;
            smallest = smallest.zip(pivot, f64::min);
            let reciprocal = Octet::splat(1.0) / pivot.at_least(1e-100);
            matrix[step * size + step] = Wide { re: Octet::splat(1.0), im: Octet::default() };
            for entry in &mut matrix[step * size..][..size] {
                *entry = entry.scaled(reciprocal);
            }
            for row in (0..size).filter(|&row| row != step) {
                let factor = std::mem::take(&mut matrix[row * size + step]);
                let (re, im) = (factor.re.load(s), factor.im.load(s));
                for column in 0..size {
                    let (source, entry) = (matrix[step * size + column], &mut matrix[row * size + column]);
                    let (source_re, source_im) = (source.re.load(s), source.im.load(s));
                    im.mul_add(source_im, (-re).mul_add(source_re, entry.re.load(s))).store_array(&mut entry.re.0);
                    (-im).mul_add(source_re, (-re).mul_add(source_im, entry.im.load(s))).store_array(&mut entry.im.0);
                }
            }
        }
        smallest
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::random_lanes;
    use nalgebra::DMatrix;
    use num_complex::Complex64;

    fn lane_matrix(values: &[Wide], columns: usize, lane: usize) -> DMatrix<Complex64> {
        let entry = |value: Wide| Complex64::new(value.re.0[lane], value.im.0[lane]);
        DMatrix::from_fn(values.len() / columns, columns, |row, column| entry(values[row * columns + column]))
    }

    #[test]
    fn the_pseudo_inverse_matches_nalgebra_at_every_size() {
        for (isa, rows) in Isa::available().into_iter().flat_map(|isa| (1..10).map(move |rows| (isa, rows))) {
            let columns = rows + 3;
            let a: Vec<Wide> = random_lanes(7, rows * columns).iter().map(|lanes| Wide::widen(lanes, 1)).collect();
            let adjoint: Vec<Wide> = (0..a.len()).map(|i| a[i % rows * columns + i / rows].conj()).collect();
            let (mut gram, mut result) = (vec![Wide::default(); rows * rows], vec![Wide::default(); a.len()]);
            hermitian_product(isa, &a, &a, columns, &mut gram);
            assert!(invert(isa, &mut gram, rows).0.iter().all(|&pivot| pivot > 1e-3));
            times_adjoint(isa, &adjoint, &gram, rows, &mut result);
            for lane in 0..OCTET {
                let expected = lane_matrix(&a, columns, lane).pseudo_inverse(1e-12).unwrap();
                assert!((lane_matrix(&result, rows, lane) - expected).norm() < 1e-9);
            }
        }
    }
}
