//! Averages each subcarrier's gain with those of its neighbours, as widely as generalized cross-validation favours.

use crate::ofdm::Grid;
use crate::simd::{Cf32x16, F32x16, LANES, Row};
use num_complex::{Complex32, Complex64};

/// Under this energy, no point lies within reach of a subcarrier.
const LEAST_ENERGY: f64 = 1e-9;

/// How a fit of the gains came out.
#[derive(Clone, Copy)]
pub struct Fit {
    /// The effective number of gains that were fitted apart.
    pub freedom: f64,
    /// The power that the gains leave unexplained in one value.
    pub distortion: f64,
}

/// What a reach gives that leaves a subcarrier without any point. Every other fit is better.
const NO_FIT: Fit = Fit { freedom: 1.0, distortion: f64::INFINITY };

pub struct Smoother {
    grid: Grid,
    /// Each subcarrier's own gain, and the energy of the points that it is from.
    own: Vec<(Complex64, f64)>,
    /// Running sums of gain times energy, and of the energy.
    cumulative: Vec<(Complex64, f64)>,
}

impl Smoother {
    pub fn new(grid: Grid) -> Smoother {
        let zeros = |count: usize| vec![(Complex64::ZERO, 0.0); count];
        Smoother { grid, own: zeros(grid.subcarriers), cumulative: zeros(grid.subcarriers + 1) }
    }

    /// Smooths the `gains` in place. They are from so many received `values`, of which they leave the energy `residual`.
    pub fn smooth(&mut self, gains: &mut [Cf32x16], energies: &[F32x16], residual: f64, values: f64) -> Fit {
        for (subcarrier, slot) in self.grid.slots().enumerate() {
            let gain = Complex64::new(gains.at(slot).re.into(), gains.at(slot).im.into());
            let energy = f64::from(energies[slot / LANES].0[slot % LANES]);
            let (overlap_before, energy_before) = self.cumulative[subcarrier];
            self.own[subcarrier] = (gain, energy);
            self.cumulative[subcarrier + 1] = (overlap_before + gain * energy, energy_before + energy);
        }
        let count = self.grid.subcarriers;
        let score = |fit: &Fit| fit.distortion / (values - fit.freedom).max(0.0);
        let mut best = (count, self.fit_with(count, residual, values));
        for reach in std::iter::once(0).chain((0..count.ilog2()).map(|bit| 1 << bit)) {
            let fit = self.fit_with(reach, residual, values);
            if score(&fit) < score(&best.1) {
                best = (reach, fit);
            }
        }
        for (subcarrier, slot) in self.grid.slots().enumerate() {
            let (gain, _) = self.mean_around(subcarrier, best.0);
            gains.put(slot, Complex32::new(gain.re as f32, gain.im as f32));
        }
        best.1
    }

    /// The mean gain of the subcarriers within `reach`, and the inverse of their energy.
    fn mean_around(&self, subcarrier: usize, reach: usize) -> (Complex64, f64) {
        let low = self.cumulative[subcarrier.saturating_sub(reach)];
        let high = self.cumulative[(subcarrier + reach + 1).min(self.own.len())];
        let inverse = (high.1 - low.1).max(1e-30).recip();
        ((high.0 - low.0) * inverse, inverse)
    }

    fn fit_with(&self, reach: usize, mut residual: f64, values: f64) -> Fit {
        let mut freedom = 0.0;
        for (subcarrier, &(own, energy)) in self.own.iter().enumerate() {
            let (mean, inverse) = self.mean_around(subcarrier, reach);
            if inverse > 1.0 / LEAST_ENERGY {
                return NO_FIT;
            }
            residual += (mean - own).norm_sqr() * energy;
            freedom += energy * inverse;
        }
        let left = values - freedom;
        Fit { freedom, distortion: if left > 0.5 { residual / left } else { f64::INFINITY } }
    }
}
