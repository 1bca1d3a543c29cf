//! One matrix per lane, and its products with vectors.

use super::{Cf32x16, Cf32x16Reg, Isa, LANES, Planes, Simd, dispatch, unrolled};
use num_complex::Complex32;

/// A matrix for each slot (see `ofdm::Grid`). Axes: block of sixteen slots, row, column.
#[derive(Clone, Debug)]
pub struct Matrices {
    pub blocks: usize,
    pub rows: usize,
    pub columns: usize,
    pub values: Planes,
}

impl Matrices {
    pub fn zeroed(blocks: usize, rows: usize, columns: usize) -> Matrices {
        Matrices { blocks, rows, columns, values: Planes::zeroed(blocks, rows * columns) }
    }

    #[inline(always)]
    pub fn block(&self, block: usize) -> &[Cf32x16] {
        self.values.row(block)
    }

    #[inline(always)]
    pub fn block_mut(&mut self, block: usize) -> &mut [Cf32x16] {
        self.values.row_mut(block)
    }

    /// Row `row` of the sixteen matrices of `block`.
    #[inline(always)]
    pub fn row(&self, block: usize, row: usize) -> &[Cf32x16] {
        &self.block(block)[row * self.columns..][..self.columns]
    }

    #[inline]
    pub fn at(&self, slot: usize, row: usize, column: usize) -> Complex32 {
        self.row(slot / LANES, row)[column].get(slot % LANES)
    }

    #[inline]
    pub fn put(&mut self, slot: usize, row: usize, column: usize, value: Complex32) {
        let index = row * self.columns + column;
        self.block_mut(slot / LANES)[index].set(slot % LANES, value);
    }

    /// Fills `output` (axes: row, block) with the rows from `first_row` of the product with `input` (axes: block, column).
    pub fn multiply(&self, isa: Isa, input: &[Cf32x16], first_row: usize, output: &mut [Cf32x16]) {
        let entries = first_row * self.columns..(first_row + output.len() / self.blocks) * self.columns;
        dispatch!(isa, s => for (block, input) in input.chunks_exact(self.columns).enumerate() {
            multiply(s, &self.block(block)[entries.clone()], input, &mut output[block..], self.blocks);
        })
    }
}

/// `output[row * stride] = Σ matrix[row][column] * input[column]`, for as many rows as `matrix` has.
#[inline(always)]
pub fn multiply<S: Simd>(s: S, matrix: &[Cf32x16], input: &[Cf32x16], output: &mut [Cf32x16], stride: usize) {
    let columns = input.len();
    let fours = matrix.chunks_exact(4 * columns);
    let (rest, done) = (fours.remainder(), 4 * fours.len());
    for (index, four) in fours.enumerate() {
        multiply_rows::<S, 4>(s, four, input, &mut output[4 * index * stride..], stride);
    }
    for (index, row) in rest.chunks_exact(columns).enumerate() {
        multiply_rows::<S, 1>(s, row, input, &mut output[(done + index) * stride..], stride);
    }
}

#[inline(always)]
fn multiply_rows<S: Simd, const ROWS: usize>(
    s: S,
    rows: &[Cf32x16],
    input: &[Cf32x16],
    output: &mut [Cf32x16],
    stride: usize,
) {
    let mut sums = [Cf32x16Reg::zero(s); 4];
    for (column, value) in input.iter().enumerate() {
        let value = value.load(s);
        unrolled!(row < ROWS, { sums[row] = sums[row].plus_product(rows[row * input.len() + column].load(s), value) });
    }
    unrolled!(row < ROWS, { output[row * stride].store(sums[row]) });
}

/// `output[column * stride] = Σ conj(matrix[row][column]) * input[row]`
#[inline(always)]
pub fn multiply_adjoint<S: Simd>(s: S, matrix: &[Cf32x16], input: &[Cf32x16], output: &mut [Cf32x16], stride: usize) {
    let columns = matrix.len() / input.len();
    for first in (0..columns / 4).map(|four| 4 * four) {
        multiply_columns::<S, 4>(s, &matrix[first..], columns, input, &mut output[first * stride..], stride);
    }
    for first in columns / 4 * 4..columns {
        multiply_columns::<S, 1>(s, &matrix[first..], columns, input, &mut output[first * stride..], stride);
    }
}

#[inline(always)]
fn multiply_columns<S: Simd, const COLUMNS: usize>(
    s: S,
    matrix: &[Cf32x16],
    row_length: usize,
    input: &[Cf32x16],
    output: &mut [Cf32x16],
    stride: usize,
) {
    let mut sums = [Cf32x16Reg::zero(s); 4];
    for (row, value) in input.iter().enumerate() {
        let (value, entries) = (value.load(s), &matrix[row * row_length..][..COLUMNS]);
        unrolled!(column < COLUMNS, { sums[column] = sums[column].plus_conj_product(entries[column].load(s), value) });
    }
    unrolled!(column < COLUMNS, { output[column * stride].store(sums[column]) });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, random_lanes, wide};

    #[test]
    fn both_products_match_f64_at_every_size() {
        for (isa, rows, columns) in
            Isa::available().into_iter().flat_map(|i| (0..81).map(move |n| (i, n / 9 + 1, n % 9 + 1)))
        {
            let (matrix, x, y) = (random_lanes(1, rows * columns), random_lanes(2, columns), random_lanes(3, rows));
            let (mut forward, mut adjoint) = (random_lanes(4, 2 * rows), random_lanes(5, columns));
            dispatch!(isa, s => multiply(s, &matrix, &x, &mut forward, 2));
            dispatch!(isa, s => multiply_adjoint(s, &matrix, &y, &mut adjoint, 1));
            for lane in 0..LANES {
                let entry = |r: usize, c: usize| wide(matrix[r * columns + c].get(lane));
                for r in 0..rows {
                    let sum = (0..columns).map(|c| entry(r, c) * wide(x[c].get(lane))).sum();
                    assert_close(forward[2 * r].get(lane), sum, 1e-5);
                }
                for c in 0..columns {
                    let sum = (0..rows).map(|r| entry(r, c).conj() * wide(y[r].get(lane))).sum();
                    assert_close(adjoint[c].get(lane), sum, 1e-5);
                }
            }
        }
    }
}
