//! Small dense matrix algebra for weight design, with one matrix in each lane.
//!
//! The products work on tiles that fill the registers. A tile that overhangs the matrix repeats its last row or column.

use super::precision::{Parts, Precision};
use super::{Isa, LANES, Simd, SimdBase, SimdFloat, dispatch, unrolled};

/// Runs `$kernel` on tiles of `$wide` rows and columns with AVX-512, and of `$narrow` with fewer registers.
macro_rules! with_tile {
    ($isa:expr, $s:ident, $wide:expr, $narrow:expr, $kernel:ident($($argument:expr),*)) => {
        dispatch!($isa, $s => if is_wide($s) {
            $kernel::<_, P, { $wide.0 }, { $wide.1 }>($s, $($argument),*)
        } else {
            $kernel::<_, P, { $narrow.0 }, { $narrow.1 }>($s, $($argument),*)
        })
    };
}

#[inline(always)]
fn is_wide<S: Simd>(_s: S) -> bool {
    S::f32s::LEN == LANES
}

/// `COUNT` indices from `first`, none beyond `end`.
#[inline(always)]
fn tile_indices<const COUNT: usize>(first: usize, end: usize) -> [usize; COUNT] {
    let mut indices = [0; COUNT];
    unrolled!(index < COUNT, { indices[index % COUNT] = (first + index).min(end - 1) });
    indices
}

/// `COUNT` rows of `length` entries.
#[inline(always)]
fn tile_rows<T, const COUNT: usize>(matrix: &[T], length: usize, indices: [usize; COUNT]) -> [&[T]; COUNT] {
    let mut rows = [&matrix[..length]; COUNT];
    unrolled!(row < COUNT, { rows[row % COUNT] = &matrix[indices[row % COUNT] * length..][..length] });
    rows
}

/// `gram = aᴴ diag(weights) a`
pub fn gram<P: Precision>(isa: Isa, a: &[Parts<P>], weights: &[P], gram: &mut [Parts<P>]) {
    with_tile!(isa, s, (2, 4), (1, 2), gram_tiles(a, weights, gram))
}

#[inline(always)]
fn gram_tiles<S: Simd, P: Precision, const ROWS: usize, const COLUMNS: usize>(
    s: S,
    a: &[Parts<P>],
    weights: &[P],
    gram: &mut [Parts<P>],
) {
    let size = a.len() / weights.len();
    for first_row in (0..size).step_by(ROWS) {
        for first_column in (0..size.min(first_row + ROWS)).step_by(COLUMNS) {
            let (rows, columns) = (tile_indices::<ROWS>(first_row, size), tile_indices::<COLUMNS>(first_column, size));
            let mut sums = [[Parts::<P>::default().vector(s); COLUMNS]; ROWS];
            for (line, weight) in a.chunks_exact(size).zip(weights) {
                unrolled!(i < ROWS, {
                    let left = line[rows[i % ROWS]].vector(s).scaled(weight.vector(s));
                    unrolled!(j < COLUMNS, {
                        let sum = &mut sums[i % ROWS][j % COLUMNS];
                        *sum = sum.plus_times_conj(line[columns[j % COLUMNS]].vector(s), left);
                    });
                });
            }
            unrolled!(i < ROWS, {
                unrolled!(j < COLUMNS, {
                    let (row, column, sum) = (rows[i % ROWS], columns[j % COLUMNS], sums[i % ROWS][j % COLUMNS]);
                    gram[column * size + row] = Parts::of::<S>(sum.conj());
                    gram[row * size + column] = Parts::of::<S>(sum);
                });
            });
        }
    }
}

/// `product = diag(weights) a bᴴ`, for a square `b`.
pub fn times_adjoint<P: Precision>(isa: Isa, a: &[Parts<P>], weights: &[P], b: &[Parts<P>], product: &mut [Parts<P>]) {
    with_tile!(isa, s, (4, 2), (2, 1), adjoint_tiles(a, weights, b, product))
}

#[inline(always)]
fn adjoint_tiles<S: Simd, P: Precision, const ROWS: usize, const COLUMNS: usize>(
    s: S,
    a: &[Parts<P>],
    weights: &[P],
    b: &[Parts<P>],
    product: &mut [Parts<P>],
) {
    let size = a.len() / weights.len();
    for first_row in (0..weights.len()).step_by(ROWS) {
        let rows = tile_indices::<ROWS>(first_row, weights.len());
        let left = tile_rows(a, size, rows);
        for first_column in (0..size).step_by(COLUMNS) {
            let columns = tile_indices::<COLUMNS>(first_column, size);
            let right = tile_rows(b, size, columns);
            let mut sums = [[Parts::<P>::default().vector(s); COLUMNS]; ROWS];
            for index in 0..size {
                unrolled!(i < ROWS, {
                    let left = left[i % ROWS][index].vector(s);
                    unrolled!(j < COLUMNS, {
                        let sum = &mut sums[i % ROWS][j % COLUMNS];
                        *sum = sum.plus_times_conj(left, right[j % COLUMNS][index].vector(s));
                    });
                });
            }
            unrolled!(i < ROWS, {
                unrolled!(j < COLUMNS, {
                    let sum = sums[i % ROWS][j % COLUMNS].scaled(weights[rows[i % ROWS]].vector(s));
                    product[rows[i % ROWS] * size + columns[j % COLUMNS]] = Parts::of::<S>(sum);
                });
            });
        }
    }
}

/// `product = a bᵀ` for real matrices of `size` rows.
pub fn times_transpose<P: Precision>(isa: Isa, a: &[P], b: &[P], size: usize, product: &mut [P]) {
    with_tile!(isa, s, (4, 4), (2, 2), transpose_tiles(a, b, size, product))
}

#[inline(always)]
fn transpose_tiles<S: Simd, P: Precision, const ROWS: usize, const COLUMNS: usize>(
    s: S,
    a: &[P],
    b: &[P],
    size: usize,
    product: &mut [P],
) {
    let length = a.len() / size;
    for first_row in (0..size).step_by(ROWS) {
        for first_column in (0..size).step_by(COLUMNS) {
            let (rows, columns) = (tile_indices::<ROWS>(first_row, size), tile_indices::<COLUMNS>(first_column, size));
            let (left, right) = (tile_rows(a, length, rows), tile_rows(b, length, columns));
            let mut sums = [[P::constant(s, 0.0); COLUMNS]; ROWS];
            for index in 0..length {
                unrolled!(i < ROWS, {
                    unrolled!(j < COLUMNS, {
                        let sum = &mut sums[i % ROWS][j % COLUMNS];
                        *sum = left[i % ROWS][index].vector(s).mul_add(right[j % COLUMNS][index].vector(s), *sum);
                    });
                });
            }
            unrolled!(i < ROWS, {
                unrolled!(j < COLUMNS, {
                    product[rows[i % ROWS] * size + columns[j % COLUMNS]] = P::of::<S>(sums[i % ROWS][j % COLUMNS]);
                });
            });
        }
    }
}

/// Inverts a positive definite matrix in place. `column` is room for one of its columns.
/// Returns the smallest pivot: the energy of a row outside the span of the rows before it.
///
/// This is Gauss-Jordan elimination in the form that stays Hermitian, so it works on the lower triangle alone.
pub fn invert<P: Precision>(isa: Isa, matrix: &mut [Parts<P>], column: &mut [Parts<P>]) -> P {
    let size = column.len();
    dispatch!(isa, s => {
        let mut smallest = P::constant(s, P::TINY.recip());
        for step in 0..size {
            let pivot = matrix[step * size + step].re.vector(s);
            smallest = smallest.min(pivot);
            let reciprocal = P::constant(s, 1.0) / pivot.max(P::constant(s, P::TINY));
            for (row, entry) in column.iter_mut().enumerate() {
                let above = matrix[step * size + row].vector(s).conj();
                *entry = if row < step { Parts::of(above) } else { matrix[row * size + step] };
            }
            for (row, entries) in matrix.chunks_exact_mut(size).enumerate() {
                let factor = column[row].vector(s).scaled(-reciprocal);
                for (entry, other) in entries[..=row].iter_mut().zip(&*column) {
                    *entry = Parts::of(entry.vector(s).plus_times_conj(factor, other.vector(s)));
                }
            }
            for (row, entry) in column.iter().enumerate() {
                let entry = entry.vector(s).scaled(reciprocal);
                let (place, entry) = if row < step { (step * size + row, entry.conj()) } else { (row * size + step, entry) };
                matrix[place] = Parts::of(entry);
            }
            matrix[step * size + step] = Parts { re: P::of(-reciprocal), im: P::default() };
        }
        for row in 0..size {
            for column in 0..=row {
                let entry = matrix[row * size + column].vector(s).scaled(P::constant(s, -1.0));
                matrix[row * size + column] = Parts::of(entry);
                matrix[column * size + row] = Parts::of(entry.conj());
            }
        }
        P::of(smallest)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::F32x16;
    use crate::simd::octet::Octet;
    use crate::testing::random_lanes;
    use nalgebra::DMatrix;
    use num_complex::Complex64;

    fn lane_matrix<P: Precision>(values: &[Parts<P>], columns: usize, lane: usize) -> DMatrix<Complex64> {
        let entry = |value: Parts<P>| Complex64::new(value.re.lane(lane), value.im.lane(lane));
        DMatrix::from_fn(values.len() / columns, columns, |row, column| entry(values[row * columns + column]))
    }

    fn check<P: Precision>(isa: Isa, size: usize, tolerance: f64) {
        let rows = size + 6;
        let a: Vec<Parts<P>> = random_lanes(7, rows * size).iter().map(|lanes| Parts::of_part(lanes, 0)).collect();
        let weights: Vec<P> = (0..rows).map(|row| P::all(1.0 + row as f64)).collect();
        let (mut square, mut result) = (vec![Parts::default(); size * size], vec![Parts::default(); a.len()]);
        gram(isa, &a, &weights, &mut square);
        assert!(invert(isa, &mut square, &mut result[..size]).lanes().all(|pivot| pivot > 1e-3));
        times_adjoint(isa, &a, &weights, &square, &mut result);
        let (re, im): (Vec<P>, Vec<P>) = a.iter().map(|entry| (entry.re, entry.im)).unzip();
        let mut real = vec![P::default(); rows * rows];
        times_transpose(isa, &re, &im, rows, &mut real);
        for lane in 0..P::LANES {
            let a = lane_matrix(&a, size, lane);
            let weighted = DMatrix::from_fn(rows, size, |row, column| a[(row, column)] * (1.0 + row as f64));
            let expected = &weighted * (a.adjoint() * &weighted).try_inverse().unwrap();
            assert!((lane_matrix(&result, size, lane) - expected).norm() < tolerance);
            let expected = a.map(|entry| entry.re) * a.map(|entry| entry.im).transpose();
            assert!((DMatrix::from_fn(rows, rows, |i, j| real[i * rows + j].lane(lane)) - expected).amax() < tolerance);
        }
    }

    #[test]
    fn the_weighted_pseudo_inverse_matches_nalgebra_at_every_size() {
        for (isa, size) in Isa::available().into_iter().flat_map(|isa| (1..10).map(move |size| (isa, size))) {
            check::<Octet>(isa, size, 1e-12);
            check::<F32x16>(isa, size, 1e-5);
        }
    }
}
