//! The best single move over all antennas, with antennas in the lanes.

use crate::frontend::Quantizer;
use crate::simd::{Cf32x16, Cf32x16Reg, F32x16, LANES, Select, Simd, SimdBase, SimdFloat, SimdMask, splat};
use num_complex::Complex32;

/// Added to the cost of an antenna that is out of the running.
pub const EXCLUDED: f32 = 1e30;

/// Exclusion costs with only the padding after the last antenna excluded.
pub fn reset_exclusions(exclusions: &mut [F32x16], antennas: usize) {
    exclusions.fill(F32x16::default());
    (antennas..exclusions.len() * LANES).for_each(|antenna| exclusions[antenna / LANES].0[antenna % LANES] = EXCLUDED);
}

pub struct Move {
    pub antenna: usize,
    pub point: Complex32,
    /// The change in the residual's energy.
    pub cost: f32,
}

/// For one antenna with channel energy `energy`, present sample `present` and correlation with the residual
/// `correlation`: the best DAC point, and the change in the residual's energy.
#[inline(always)]
pub fn best_point<S: Simd>(
    s: S,
    quantizer: &Quantizer,
    correlation: Cf32x16Reg<S>,
    energy: crate::simd::f32x16<S>,
    present: Cf32x16Reg<S>,
) -> (Cf32x16Reg<S>, crate::simd::f32x16<S>) {
    let point = quantizer.nearest(s, correlation + present * energy);
    let step = point - present;
    (point, step.norm_sqr().mul_sub(energy, step.dot(correlation) * 2.0))
}

#[inline(always)]
pub fn best_move<S: Simd>(
    s: S,
    quantizer: &Quantizer,
    correlations: &[Cf32x16],
    energies: &[F32x16],
    samples: &[Cf32x16],
    exclusions: &[F32x16],
) -> Move {
    let (mut least, mut least_block, mut least_point) = (splat(s, f32::MAX), splat(s, 0.0), Cf32x16Reg::zero(s));
    for (block, correlation) in correlations.iter().enumerate() {
        let (point, cost) =
            best_point(s, quantizer, correlation.load(s), energies[block].load(s), samples[block].load(s));
        let cost = cost + exclusions[block].load(s);
        let better = cost.simd_lt(least);
        least = better.select(cost, least);
        least_block = better.select(splat(s, block as f32), least_block);
        least_point = Cf32x16Reg::select(better, point, least_point);
    }
    let cost = least.reduce_min();
    let lane = least.simd_eq(cost).to_bitmask().trailing_zeros() as usize % LANES;
    Move {
        antenna: least_block[lane] as usize * LANES + lane,
        point: Complex32::new(least_point.re[lane], least_point.im[lane]),
        cost,
    }
}

/// `correlations[antenna] = Σ conj(rows[row][antenna]) * residual[row]`
#[inline(always)]
pub fn correlate<S: Simd>(s: S, rows: &[Cf32x16], residual: &[Complex32], correlations: &mut [Cf32x16]) {
    let width = correlations.len();
    for (block, correlation) in correlations.iter_mut().enumerate() {
        let mut sums = [Cf32x16Reg::zero(s); 2];
        for (row, &value) in residual.iter().enumerate() {
            sums = [sums[1], sums[0].plus_conj_product(rows[row * width + block].load(s), Cf32x16Reg::splat(s, value))];
        }
        correlation.store(sums[0] + sums[1]);
    }
}

/// The energy of each antenna's column of `rows`.
pub fn column_energies(rows: &[Cf32x16], width: usize) -> Vec<F32x16> {
    let mut energies = vec![F32x16::default(); width];
    for (index, lanes) in rows.iter().enumerate() {
        (0..LANES).for_each(|lane| energies[index % width].0[lane] += lanes.get(lane).norm_sqr());
    }
    energies
}
