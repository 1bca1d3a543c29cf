//! A channel in 16 bits, for multiplying by it and by its adjoint in turn.
//!
//! An iterative precoder reads the whole channel twice an iteration. Once that is larger than the second-level cache,
//! the time goes into fetching it, and 16 bits halve that.

use super::fixed::round_to_pair;
use super::{Cf32x16, Cf32x16Reg, Ci16x16, F32x16, Matrices, dispatch, f32x16, i32x16, splat, unrolled};
use fearless_simd::{i16x32, prelude::*};

const INPUT_PEAK: f32 = 16384.0;

pub struct ShortChannel {
    users: usize,
    antennas: usize,
    /// Axes: block, antenna, user.
    entries: Vec<Ci16x16>,
    /// What one integer step is worth in each slot.
    steps: Vec<F32x16>,
}

/// Room for one block's input as integers.
pub type ShortInput = Vec<[Ci16x16; 2]>;

impl ShortChannel {
    pub fn new(isa: super::Isa, response: &Matrices) -> ShortChannel {
        let (users, antennas) = (response.rows, response.columns);
        let (mut entries, mut steps) =
            (vec![Ci16x16::default(); response.values.len()], vec![F32x16::default(); response.blocks]);
        dispatch!(isa, s => for (block, entries) in entries.chunks_exact_mut(users * antennas).enumerate() {
            let (mut largest, mut largest_sum) = (splat(s, 1e-15), splat(s, 0.0));
            for user in 0..users {
                let mut sum = splat(s, 0.0);
                for link in response.row(block, user) {
                    let magnitude = link.load(s).norm_sqr().sqrt();
                    (largest, sum) = (largest.max(magnitude), sum + magnitude);
                }
                largest_sum = largest_sum.max(sum);
            }
            // No sum over a row or a column can then leave 32 bits.
            let step = (largest_sum.max(largest * users as f32) * (INPUT_PEAK / 2.1e9)).max(largest / 32760.0);
            steps[block].store(step);
            for (index, link) in response.block(block).iter().enumerate() {
                let link = link.load(s) * (splat(s, 1.0) / step);
                round_to_pair(link.re, link.im).store_array(&mut entries[index % antennas * users + index / antennas].0);
            }
        });
        ShortChannel { users, antennas, entries, steps }
    }

    /// `output = H input` for one block.
    #[inline(always)]
    pub fn multiply<S: Simd>(
        &self,
        s: S,
        block: usize,
        input: &[Cf32x16],
        scratch: &mut ShortInput,
        output: &mut [Cf32x16],
    ) {
        let step = to_integers::<S, false>(s, input, scratch) * self.steps[block].load(s);
        self.products(s, block, &scratch[..self.antennas], [1, self.users], step, output, [self.users, 1]);
    }

    /// `output[antenna * stride] = (Hᴴ input)[antenna]` for one block.
    #[inline(always)]
    pub fn multiply_adjoint<S: Simd>(
        &self,
        s: S,
        block: usize,
        input: &[Cf32x16],
        scratch: &mut ShortInput,
        output: &mut [Cf32x16],
        stride: usize,
    ) {
        let step = to_integers::<S, true>(s, input, scratch) * self.steps[block].load(s);
        self.products(s, block, &scratch[..self.users], [self.users, 1], step, output, [self.antennas, stride]);
    }

    /// `strides` step through the entries by output and by input; the last argument is the outputs' count and stride.
    #[inline(always)]
    #[allow(clippy::too_many_arguments, reason = "one kernel serves both directions")]
    fn products<S: Simd>(
        &self,
        s: S,
        block: usize,
        pairs: &[[Ci16x16; 2]],
        strides: [usize; 2],
        step: f32x16<S>,
        output: &mut [Cf32x16],
        [count, stride]: [usize; 2],
    ) {
        let (entries, mut first) =
            (&self.entries[block * self.users * self.antennas..][..self.users * self.antennas], 0);
        while first < count {
            let (entries, output) = (&entries[first * strides[0]..], &mut output[first * stride..]);
            first += match count - first {
                8.. if S::f32s::LEN == super::LANES => sums::<S, 8>(s, entries, strides, pairs, step, output, stride),
                2.. => sums::<S, 2>(s, entries, strides, pairs, step, output, stride),
                _ => sums::<S, 1>(s, entries, strides, pairs, step, output, stride),
            };
        }
    }
}

/// Scales each lane to fill the range, and returns what one integer step is then worth.
#[inline(always)]
fn to_integers<S: Simd, const ADJOINT: bool>(s: S, input: &[Cf32x16], pairs: &mut [[Ci16x16; 2]]) -> f32x16<S> {
    let mut largest = [splat(s, 1e-30); 2];
    for value in input {
        largest = [largest[1], largest[0].max(value.load(s).norm_sqr())];
    }
    let step = largest[0].max(largest[1]).sqrt() * INPUT_PEAK.recip();
    let gain = splat(s, 1.0) / step;
    for (value, pair) in input.iter().zip(pairs) {
        let Cf32x16Reg { re, im } = value.load(s) * gain;
        round_to_pair(re, if ADJOINT { im } else { -im }).store_array(&mut pair[0].0);
        round_to_pair(im, if ADJOINT { -re } else { re }).store_array(&mut pair[1].0);
    }
    step
}

/// Writes `OUTPUTS` results and returns that number.
#[inline(always)]
fn sums<S: Simd, const OUTPUTS: usize>(
    s: S,
    entries: &[Ci16x16],
    strides: [usize; 2],
    pairs: &[[Ci16x16; 2]],
    step: f32x16<S>,
    output: &mut [Cf32x16],
    stride: usize,
) -> usize {
    let mut sums = [[i32x16::splat(s, 0); 2]; OUTPUTS];
    for (index, pair) in pairs.iter().enumerate() {
        let (for_real, for_imaginary): (i16x32<S>, i16x32<S>) = (pair[0].load(s).bitcast(), pair[1].load(s).bitcast());
        let entries = &entries[index * strides[1]..][..=(OUTPUTS - 1) * strides[0]];
        unrolled!(wide row < OUTPUTS, {
            let entry: i16x32<S> = entries[row * strides[0]].load(s).bitcast();
            sums[row % OUTPUTS][0] += entry.pairwise_dot_product(for_real);
            sums[row % OUTPUTS][1] += entry.pairwise_dot_product(for_imaginary);
        });
    }
    unrolled!(wide row < OUTPUTS, {
        output[row * stride].store(Cf32x16Reg { re: sums[row % OUTPUTS][0].to_float(), im: sums[row % OUTPUTS][1].to_float() } * step);
    });
    OUTPUTS
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Isa, LANES};
    use crate::testing::{assert_close, random_lanes, wide};

    #[test]
    fn both_products_match_f64() {
        for (isa, (users, antennas)) in
            Isa::available().into_iter().flat_map(|isa| [(1, 1), (3, 11), (17, 8), (16, 128)].map(|size| (isa, size)))
        {
            let mut response = Matrices::zeroed(2, users, antennas);
            response.values.copy_from_slice(&random_lanes(1, 2 * users * antennas));
            let (channel, mut scratch) =
                (ShortChannel::new(isa, &response), vec![[Ci16x16::default(); 2]; users.max(antennas)]);
            let (x, y, mut forward, mut back) = (
                random_lanes(2, antennas),
                random_lanes(3, users),
                random_lanes(4, users),
                random_lanes(5, 3 * antennas),
            );
            dispatch!(isa, s => channel.multiply(s, 1, &x, &mut scratch, &mut forward));
            dispatch!(isa, s => channel.multiply_adjoint(s, 1, &y, &mut scratch, &mut back, 3));
            for lane in 0..LANES {
                let link = |k, m| wide(response.at(LANES + lane, k, m));
                (0..users).for_each(|k| {
                    assert_close(
                        forward[k].get(lane),
                        (0..antennas).map(|m| link(k, m) * wide(x[m].get(lane))).sum(),
                        0.06,
                    )
                });
                (0..antennas).for_each(|m| {
                    assert_close(
                        back[3 * m].get(lane),
                        (0..users).map(|k| link(k, m).conj() * wide(y[k].get(lane))).sum(),
                        0.02,
                    )
                });
            }
        }
    }
}
