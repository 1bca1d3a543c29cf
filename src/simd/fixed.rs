//! Matrix-vector products with 16-bit entries: half the memory traffic and half the multiplies of f32.
//!
//! A word holds one complex entry. Two pairwise dot products, with `(re, -im)` and `(im, re)` of the input, give the
//! real and imaginary parts of a complex product.

use super::{Cv, Isa, LANES, Lanes, Matrices, Reals, dispatch, f32x16, i32x16, splat, unrolled};
use bytemuck::{Pod, Zeroable};
use fearless_simd::{i16x32, i32x4, prelude::*, u8x64, u64x8};

/// Rows that are stored and multiplied together.
pub const TILE: usize = 4;

/// The largest magnitude of an input once it is an integer.
const INPUT_PEAK: f32 = 16384.0;

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
struct Words([i32; LANES]);

pub struct FixedMatrices {
    isa: Isa,
    blocks: usize,
    columns: usize,
    /// Different matrices in a block: 16, or 2 or 4 when neighbouring lanes share one.
    distinct: usize,
    /// Axes: tile, block, column, row in the tile, distinct matrix.
    entries: Vec<Words>,
    /// What one integer step is worth, per slot.
    steps: Vec<Reals>,
    /// Byte shuffles into and out of the lane order in which shared entries can be broadcast from memory.
    to_broadcast_order: [u8; 4 * LANES],
    to_slot_order: [u8; 4 * LANES],
}

/// An input vector as integers. Axes: block, column.
#[derive(Default)]
pub struct FixedInput {
    pairs: Vec<[Words; 2]>,
    step: f32,
}

impl FixedInput {
    pub fn zeroed(blocks: usize, columns: usize) -> FixedInput {
        FixedInput { pairs: vec![[Words::default(); 2]; blocks * columns], step: 0.0 }
    }
}

/// Rounds both parts and puts them in one word, `low` first. Their magnitudes must be below 32768.
#[inline(always)]
pub fn round_to_pair<S: Simd>(low: f32x16<S>, high: f32x16<S>) -> i32x16<S> {
    // Adding 1.5 · 2²³ leaves the rounded integer in the low bits of the float.
    const ROUNDER: f32 = 12_582_912.0;
    ((low + ROUNDER).bitcast::<i32x16<S>>() & 0xffff) | ((high + ROUNDER).bitcast::<i32x16<S>>() << 16)
}

impl FixedMatrices {
    /// Aligned runs of `shared` lanes must hold equal matrices.
    pub fn new(isa: Isa, matrices: &Matrices, shared: usize) -> FixedMatrices {
        let distinct = [2, 4].into_iter().find(|distinct| shared.is_multiple_of(LANES / distinct)).unwrap_or(LANES);
        let run = LANES / distinct;
        let (blocks, columns) = (matrices.blocks, matrices.columns);
        let words = matrices.rows.div_ceil(TILE) * blocks * columns * TILE * distinct;
        let mut entries = vec![Words::default(); words.div_ceil(LANES)];
        let mut steps = vec![Reals::default(); blocks];
        let words: &mut [i32] = bytemuck::cast_slice_mut(&mut entries);
        dispatch!(isa, s => for block in 0..blocks {
            let step = step_without_overflow(s, matrices, block);
            steps[block].store(step);
            let gain = splat(s, 1.0) / step;
            for row in 0..matrices.rows {
                for (column, entry) in matrices.row(block, row).iter().enumerate() {
                    let entry = entry.load(s) * gain;
                    let pairs = round_to_pair(entry.re, entry.im).to_array();
                    let index = ((row / TILE * blocks + block) * columns + column) * TILE + row % TILE;
                    let stored = &mut words[index * distinct..][..distinct];
                    match distinct {
                        LANES => stored.copy_from_slice(&pairs),
                        _ => (0..distinct).for_each(|matrix| stored[matrix] = pairs[matrix * run]),
                    }
                }
            }
        });
        let shuffle =
            |lane_of: &dyn Fn(usize) -> usize| std::array::from_fn(|byte| (4 * lane_of(byte / 4) + byte % 4) as u8);
        FixedMatrices {
            isa,
            blocks,
            columns,
            distinct,
            entries,
            steps,
            to_broadcast_order: shuffle(&|lane| lane % distinct * run + lane / distinct),
            to_slot_order: shuffle(&|lane| lane % run * distinct + lane / run),
        }
    }

    /// Converts `input` (axes: block, column), whose magnitudes are at most `peak`.
    pub fn prepare(&self, input: &[Lanes], peak: f32, fixed: &mut FixedInput) {
        fixed.step = peak / INPUT_PEAK;
        let gain = INPUT_PEAK / peak;
        dispatch!(self.isa, s => for (value, pair) in input.iter().zip(&mut fixed.pairs) {
            let mut value = value.load(s) * gain;
            if self.distinct < LANES {
                value = reorder(s, value, &self.to_broadcast_order);
            }
            round_to_pair(value.re, -value.im).store_array(&mut pair[0].0);
            round_to_pair(value.im, value.re).store_array(&mut pair[1].0);
        })
    }

    /// Fills `output` (axes: row, block) with the product's rows from `first_row`, a multiple of [`TILE`].
    pub fn multiply(&self, input: &FixedInput, first_row: usize, output: &mut [Lanes]) {
        for (index, output) in output.chunks_mut(TILE * self.blocks).enumerate() {
            let tile = first_row / TILE + index;
            match self.distinct {
                2 => dispatch!(self.isa, s => self.multiply_tile::<_, 2>(s, input, tile, output)),
                4 => dispatch!(self.isa, s => self.multiply_tile::<_, 4>(s, input, tile, output)),
                _ => dispatch!(self.isa, s => self.multiply_tile::<_, LANES>(s, input, tile, output)),
            }
        }
    }

    #[inline(always)]
    fn multiply_tile<S: Simd, const DISTINCT: usize>(
        &self,
        s: S,
        input: &FixedInput,
        tile: usize,
        output: &mut [Lanes],
    ) {
        let entries = bytemuck::cast_slice::<Words, i32>(&self.entries).as_chunks::<DISTINCT>().0.as_chunks::<TILE>().0;
        let entries = entries[tile * self.blocks * self.columns..].chunks_exact(self.columns);
        for (block, (entries, pairs)) in entries.zip(input.pairs.chunks_exact(self.columns)).enumerate() {
            // Narrower registers hold the sums of only two rows.
            let sums = if S::f32s::LEN == LANES {
                accumulate::<S, DISTINCT, 0, TILE>(s, entries, pairs)
            } else {
                let low = accumulate::<S, DISTINCT, 0, 2>(s, entries, pairs);
                let high = accumulate::<S, DISTINCT, 2, 2>(s, entries, pairs);
                [low[0], low[1], high[0], high[1]]
            };
            let step = self.steps[block].load(s) * input.step;
            unrolled!(row < TILE, {
                if let Some(output) = output.get_mut(row * self.blocks + block) {
                    let sum = Cv { re: sums[row][0].to_float(), im: sums[row][1].to_float() };
                    output.store(if DISTINCT < LANES { reorder(s, sum, &self.to_slot_order) } else { sum } * step);
                }
            });
        }
    }
}

#[inline(always)]
fn accumulate<S: Simd, const DISTINCT: usize, const FIRST: usize, const ROWS: usize>(
    s: S,
    entries: &[[[i32; DISTINCT]; TILE]],
    pairs: &[[Words; 2]],
) -> [[i32x16<S>; 2]; TILE] {
    let mut sums = [[i32x16::splat(s, 0); 2]; TILE];
    for (entries, pair) in entries.iter().zip(pairs) {
        let for_real: i16x32<S> = i32x16::load_array_ref(s, &pair[0].0).bitcast();
        let for_imaginary: i16x32<S> = i32x16::load_array_ref(s, &pair[1].0).bitcast();
        unrolled!(row < ROWS, {
            let entry = &entries[(FIRST + row) % TILE];
            let entry: i16x32<S> = match DISTINCT {
                2 => u64x8::splat(s, bytemuck::pod_read_unaligned(bytemuck::cast_slice(entry))).bitcast(),
                4 => i32x16::block_splat(i32x4::from_slice(s, entry)).bitcast(),
                _ => i32x16::from_slice(s, entry).bitcast(),
            };
            sums[row][0] += entry.pairwise_dot_product(for_real);
            sums[row][1] += entry.pairwise_dot_product(for_imaginary);
        });
    }
    sums
}

#[inline(always)]
fn reorder<S: Simd>(s: S, value: Cv<S>, bytes: &[u8; 4 * LANES]) -> Cv<S> {
    let bytes = u8x64::load_array_ref(s, bytes);
    Cv { re: value.re.swizzle_dyn(bytes), im: value.im.swizzle_dyn(bytes) }
}

/// The finest step at which every entry fits 16 bits and every row's sum fits 32.
#[inline(always)]
fn step_without_overflow<S: Simd>(s: S, matrices: &Matrices, block: usize) -> f32x16<S> {
    let (mut largest_entry, mut largest_sum) = (splat(s, 1e-30), splat(s, 0.0));
    for row in 0..matrices.rows {
        let mut sum = splat(s, 0.0);
        for entry in matrices.row(block, row) {
            let magnitude = entry.load(s).norm_sqr().sqrt();
            largest_entry = largest_entry.max(magnitude);
            sum += magnitude;
        }
        largest_sum = largest_sum.max(sum);
    }
    (largest_entry / 32760.0).max(largest_sum * (INPUT_PEAK / 2.1e9))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, random_lanes, wide};
    use num_complex::Complex32;

    fn check(isa: Isa, matrices: &Matrices, shared: usize, input: &[Lanes], peak: f32, tolerance: f64) {
        let (blocks, rows, columns) = (matrices.blocks, matrices.rows, matrices.columns);
        let fixed = FixedMatrices::new(isa, matrices, shared);
        let (mut prepared, mut output) = (FixedInput::zeroed(blocks, columns), random_lanes(3, rows * blocks));
        fixed.prepare(input, peak, &mut prepared);
        fixed.multiply(&prepared, 0, &mut output);
        for (row, slot) in (0..rows).flat_map(|row| (0..blocks * LANES).map(move |slot| (row, slot))) {
            let term =
                |c: usize| wide(matrices.at(slot, row, c)) * wide(input[slot / LANES * columns + c].get(slot % LANES));
            assert_close(
                output[row * blocks + slot / LANES].get(slot % LANES),
                (0..columns).map(term).sum(),
                tolerance,
            );
        }
    }

    #[test]
    fn products_match_f64_for_every_size_and_sharing() {
        for isa in Isa::available() {
            for (rows, columns, shared) in
                [(1, 1, 1), (3, 2, 4), (4, 5, 8), (7, 3, 16), (9, 17, 1), (5, 4, 3), (6, 2, 12)]
            {
                let mut matrices = Matrices::zeroed(3, rows, columns);
                let distinct = random_lanes(1, 3 * rows * columns);
                let run = if shared % 4 == 0 { (shared & (!shared + 1)).min(LANES) } else { 1 };
                for (entry, source) in matrices.values.iter_mut().zip(&distinct) {
                    *entry = Lanes::from_fn(|lane| source.get(lane / run * run));
                }
                check(isa, &matrices, shared, &random_lanes(2, 3 * columns), 4.0, 3e-3);
            }
        }
    }

    #[test]
    fn the_worst_case_sum_does_not_overflow() {
        for isa in Isa::available() {
            let mut matrices = Matrices::zeroed(1, 1, 192);
            matrices.values.fill(Lanes::from_fn(|_| Complex32::new(0.6, -0.8)));
            check(isa, &matrices, 1, &[Lanes::from_fn(|_| Complex32::new(0.6, 0.8)); 192], 1.0, 0.2);
        }
    }
}
