//! The best single move over all antennas, with antennas in the lanes.

use crate::frontend::Quantizer;
use crate::simd::{Cv, LANES, Lanes, Reals, Select, Simd, SimdBase, SimdFloat, SimdMask, splat};
use num_complex::Complex32;

/// Added to the cost of an antenna that is out of the running.
pub const EXCLUDED: f32 = 1e30;

/// Exclusion costs with only the padding after the last antenna excluded.
pub fn reset_exclusions(exclusions: &mut [Reals], antennas: usize) {
    exclusions.fill(Reals::default());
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
    correlation: Cv<S>,
    energy: crate::simd::f32x16<S>,
    present: Cv<S>,
) -> (Cv<S>, crate::simd::f32x16<S>) {
    let point = quantizer.nearest(s, correlation + present * energy);
    let step = point - present;
    (point, step.norm_sqr().mul_sub(energy, step.dot(correlation) * 2.0))
}

#[inline(always)]
pub fn best_move<S: Simd>(
    s: S,
    quantizer: &Quantizer,
    correlations: &[Lanes],
    energies: &[Reals],
    samples: &[Lanes],
    exclusions: &[Reals],
) -> Move {
    let (mut least, mut least_block, mut least_point) = (splat(s, f32::MAX), splat(s, 0.0), Cv::zero(s));
    for (block, correlation) in correlations.iter().enumerate() {
        let (point, cost) =
            best_point(s, quantizer, correlation.load(s), energies[block].load(s), samples[block].load(s));
        let cost = cost + exclusions[block].load(s);
        let better = cost.simd_lt(least);
        least = better.select(cost, least);
        least_block = better.select(splat(s, block as f32), least_block);
        least_point = Cv::select(better, point, least_point);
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
pub fn correlate<S: Simd>(s: S, rows: &[Lanes], residual: &[Complex32], correlations: &mut [Lanes]) {
    let width = correlations.len();
    for (block, correlation) in correlations.iter_mut().enumerate() {
        let mut sums = [Cv::zero(s); 2];
        for (row, &value) in residual.iter().enumerate() {
            sums = [sums[1], sums[0].plus_conj_product(rows[row * width + block].load(s), Cv::splat(s, value))];
        }
        correlation.store(sums[0] + sums[1]);
    }
}

/// The energy of each antenna's column of `rows`.
pub fn column_energies(rows: &[Lanes], width: usize) -> Vec<Reals> {
    let mut energies = vec![Reals::default(); width];
    for (index, lanes) in rows.iter().enumerate() {
        (0..LANES).for_each(|lane| energies[index % width].0[lane] += lanes.get(lane).norm_sqr());
    }
    energies
}
