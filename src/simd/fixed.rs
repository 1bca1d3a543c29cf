//! Matrix-vector products with 16-bit entries: half the memory traffic and half the multiplies of f32.
//!
//! A word holds one complex entry. Two pairwise dot products, with `(re, -im)` and `(im, re)` of the input, give the
//! real and imaginary parts of a complex product.

use super::{Cv, Isa, LANES, Lanes, Matrices, Reals, Row, Words, dispatch, f32x16, i32x16, splat, unrolled};
use fearless_simd::{i16x32, i32x4, prelude::*, u8x64, u64x8};
use std::marker::PhantomData;

/// Rows that are stored and multiplied together.
pub const TILE: usize = 8;

/// The largest magnitude of an input once it is an integer, for a product in floats and for one in 16 bits.
const INPUT_PEAK: f32 = 16384.0;
const SHORT_INPUT_PEAK: f32 = INPUT_PEAK / 4.0;
const LARGEST_ENTRY: f32 = 32760.0;

/// A row of short products, summed over all its slots, has parts with this deviation: an eighth of the range.
pub const SHORT_DEVIATION: f32 = 4096.0;

/// Adding 1.5 · 2²³ leaves the rounded integer in the low bits of a float.
pub const ROUNDER: f32 = 12_582_912.0;

/// `Product` is the form of the result: [`Lanes`] or [`Words`].
pub struct FixedMatrices<Product> {
    isa: Isa,
    blocks: usize,
    columns: usize,
    product: PhantomData<Product>,
    /// Different matrices in a block: 16, or 2 or 4 when neighbouring lanes share one.
    distinct: usize,
    /// Axes: tile, block, column, row in the tile, distinct matrix.
    entries: Vec<Words>,
    /// What one integer step is worth in each slot, for a product in floats.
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
    ((low + ROUNDER).bitcast::<i32x16<S>>() & 0xffff) | ((high + ROUNDER).bitcast::<i32x16<S>>() << 16)
}

impl FixedMatrices<Lanes> {
    /// Products come out to scale. Aligned runs of `shared` lanes must hold equal matrices.
    pub fn to_scale(isa: Isa, matrices: &Matrices, shared: usize) -> Self {
        let mut steps = vec![Reals::default(); matrices.blocks];
        dispatch!(isa, s => for (block, step) in steps.iter_mut().enumerate() {
            step.store(step_without_overflow(s, matrices, block));
        });
        FixedMatrices::pack(isa, matrices, shared, &vec![1.0; matrices.rows], steps)
    }
}

impl FixedMatrices<Words> {
    /// Each row of products comes out at a scale of its own that leaves a 16-bit IFFT room. The inputs must be
    /// independent, of unit mean energy and at most `peak` in magnitude. `shared` is as for `to_scale`.
    pub fn with_headroom(isa: Isa, matrices: &Matrices, shared: usize, peak: f32) -> Self {
        let mut row_gains = vec![0.0; matrices.rows];
        dispatch!(isa, s => for (row, gain) in row_gains.iter_mut().enumerate() {
            *gain = short_gain(s, matrices, row, peak);
        });
        FixedMatrices::pack(isa, matrices, shared, &row_gains, vec![Reals([1.0; LANES]); matrices.blocks])
    }
}

impl<Product: Sums> FixedMatrices<Product> {
    fn pack(isa: Isa, matrices: &Matrices, shared: usize, row_gains: &[f32], steps: Vec<Reals>) -> Self {
        let Matrices { blocks, rows, columns, .. } = *matrices;
        let distinct = [2, 4].into_iter().find(|distinct| shared.is_multiple_of(LANES / distinct)).unwrap_or(LANES);
        let run = LANES / distinct;
        let count = rows.next_multiple_of(TILE) * blocks * columns * distinct;
        let mut entries = vec![Words::default(); count.div_ceil(LANES)];
        let words: &mut [i32] = bytemuck::cast_slice_mut(&mut entries);
        dispatch!(isa, s => for (block, step) in steps.iter().enumerate() {
            for (row, &row_gain) in row_gains.iter().enumerate() {
                let gain = splat(s, row_gain) / step.load(s);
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
            to_broadcast_order: shuffle(&|lane| lane % distinct * run + lane / distinct),
            to_slot_order: shuffle(&|lane| lane % run * distinct + lane / run),
            product: PhantomData,
            isa,
            blocks,
            columns,
            distinct,
            entries,
            steps,
        }
    }

    /// Converts `input` (axes: block, column), whose magnitudes are at most `peak`.
    pub fn prepare(&self, input: &[Lanes], peak: f32, fixed: &mut FixedInput) {
        fixed.step = peak / Product::INPUT_PEAK;
        let gain = fixed.step.recip();
        let is_shared = self.distinct < LANES;
        dispatch!(self.isa, s => for (value, pair) in input.iter().zip(&mut fixed.pairs) {
            let value = value.load(s) * gain;
            let mut words: [i32x16<_>; 2] = [round_to_pair(value.re, -value.im), round_to_pair(value.im, value.re)];
            if is_shared {
                let order = u8x64::load_array_ref(s, &self.to_broadcast_order);
                words = [words[0].swizzle_dyn(order), words[1].swizzle_dyn(order)];
            }
            words[0].store_array(&mut pair[0].0);
            words[1].store_array(&mut pair[1].0);
        })
    }

    /// Fills `output` (axes: row, block) with the product's rows from `first_row`, a multiple of [`TILE`].
    pub fn multiply(&self, input: &FixedInput, first_row: usize, output: &mut [Product]) {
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
        output: &mut [Product],
    ) {
        let entries = bytemuck::cast_slice::<Words, i32>(&self.entries).as_chunks::<DISTINCT>().0.as_chunks::<TILE>().0;
        let (blocks, order) =
            (self.blocks, (DISTINCT < LANES).then_some(u8x64::load_array_ref(s, &self.to_slot_order)));
        let entries = entries[tile * blocks * self.columns..].chunks(self.columns);
        for (block, ((entries, pairs), steps)) in
            entries.zip(input.pairs.chunks(self.columns)).zip(&self.steps).enumerate()
        {
            // Narrower registers hold the sums of only two rows.
            let sums = if S::f32s::LEN == LANES {
                accumulate::<S, DISTINCT, 0, TILE>(s, Product::START, entries, pairs)
            } else {
                let [a, b, ..] = accumulate::<S, DISTINCT, 0, 2>(s, Product::START, entries, pairs);
                let [c, d, ..] = accumulate::<S, DISTINCT, 2, 2>(s, Product::START, entries, pairs);
                let [e, f, ..] = accumulate::<S, DISTINCT, 4, 2>(s, Product::START, entries, pairs);
                let [g, h, ..] = accumulate::<S, DISTINCT, 6, 2>(s, Product::START, entries, pairs);
                [a, b, c, d, e, f, g, h]
            };
            unrolled!(wide row < TILE, {
                if let Some(output) = output.get_mut(row * blocks + block) {
                    output.keep(sums[row % TILE], order, steps.load(s) * input.step);
                }
            });
        }
    }
}

/// Where the 32-bit sums of the real and the imaginary parts end up.
pub trait Sums {
    const INPUT_PEAK: f32;
    const START: i32;

    fn keep<S: Simd>(&mut self, sums: [i32x16<S>; 2], order: Option<u8x64<S>>, step: f32x16<S>);
}

#[inline(always)]
fn reordered<S: Simd>(words: i32x16<S>, order: Option<u8x64<S>>) -> i32x16<S> {
    if let Some(order) = order { words.swizzle_dyn(order) } else { words }
}

impl Sums for Lanes {
    const INPUT_PEAK: f32 = INPUT_PEAK;
    const START: i32 = 0;

    #[inline(always)]
    fn keep<S: Simd>(&mut self, [re, im]: [i32x16<S>; 2], order: Option<u8x64<S>>, step: f32x16<S>) {
        self.store(Cv { re: reordered(re, order).to_float(), im: reordered(im, order).to_float() } * step);
    }
}

/// The upper halves of the sums. Starting from a half rounds them.
impl Sums for Words {
    const INPUT_PEAK: f32 = SHORT_INPUT_PEAK;
    const START: i32 = 0x8000;

    #[inline(always)]
    fn keep<S: Simd>(&mut self, [re, im]: [i32x16<S>; 2], order: Option<u8x64<S>>, _step: f32x16<S>) {
        reordered((re.cast_unsigned() >> 16).cast_signed() | (im & !0xffff), order).store_array(&mut self.0);
    }
}

#[inline(always)]
fn accumulate<S: Simd, const DISTINCT: usize, const FIRST: usize, const ROWS: usize>(
    s: S,
    start: i32,
    entries: &[[[i32; DISTINCT]; TILE]],
    pairs: &[[Words; 2]],
) -> [[i32x16<S>; 2]; TILE] {
    let mut sums = [[i32x16::splat(s, start); 2]; TILE];
    for (entries, pair) in entries.iter().zip(pairs) {
        let for_real: i16x32<S> = pair[0].load(s).bitcast();
        let for_imaginary: i16x32<S> = pair[1].load(s).bitcast();
        unrolled!(wide row < ROWS, {
            let entry = &entries[(FIRST + row) % TILE];
            let entry: i16x32<S> = match DISTINCT {
                2 => u64x8::splat(s, bytemuck::pod_read_unaligned(bytemuck::cast_slice(entry))).bitcast(),
                4 => i32x16::block_splat(i32x4::from_slice(s, entry)).bitcast(),
                _ => i32x16::from_slice(s, entry).bitcast(),
            };
            sums[row % TILE][0] += entry.pairwise_dot_product(for_real);
            sums[row % TILE][1] += entry.pairwise_dot_product(for_imaginary);
        });
    }
    sums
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
    (largest_entry / LARGEST_ENTRY).max(largest_sum * (INPUT_PEAK / 2.1e9))
}

/// The gain on a row's entries that gives it [`SHORT_DEVIATION`], or less if an entry would not fit.
#[inline(always)]
fn short_gain<S: Simd>(s: S, matrices: &Matrices, row: usize, peak: f32) -> f32 {
    let (mut largest, mut energy) = (splat(s, 1e-36), 1e-36);
    for block in 0..matrices.blocks {
        energy += matrices.row(block, row).energy() as f32;
        for entry in matrices.row(block, row) {
            largest = largest.max(entry.load(s).norm_sqr());
        }
    }
    let per_unit = SHORT_INPUT_PEAK / peak / 65536.0;
    (SHORT_DEVIATION / per_unit / (energy / 2.0).sqrt()).min(LARGEST_ENTRY / largest.reduce_max().sqrt())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, random_lanes, wide};
    use num_complex::Complex32;

    fn check(isa: Isa, matrices: &Matrices, shared: usize, input: &[Lanes], peak: f32, tolerance: f64) {
        let (blocks, rows, columns) = (matrices.blocks, matrices.rows, matrices.columns);
        let fixed = FixedMatrices::to_scale(isa, matrices, shared);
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
