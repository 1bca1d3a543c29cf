//! Taps that explain a channel known only on the occupied subcarriers.
//!
//! Precoders that work in time need taps, and a short fit also takes most of the noise out of a sounded channel.

use super::Taps;
use super::taps::delay_phasor;
use crate::ofdm::Grid;
use crate::simd::Matrices;
use nalgebra::DMatrix;
use num_complex::{Complex32, Complex64};

pub const MOST_FITTED_TAPS: usize = 128;
const LENGTHS: [usize; 14] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, MOST_FITTED_TAPS];

/// Links that choose the window; the rest only need the final fit.
const SAMPLED_LINKS: usize = 32;

/// A fit this good, as a share of the channel's energy, needs no more taps.
const GOOD_ENOUGH: f64 = 1e-4;

/// Keeps the unseen guard band from getting a large response, at a cost far below [`GOOD_ENOUGH`].
const RIDGE: f64 = 1e-3;

struct Window {
    first_delay: isize,
    basis: DMatrix<Complex64>,
}

impl Window {
    fn new(grid: &Grid, first_delay: isize, length: usize) -> Window {
        let entry = |subcarrier: usize, tap: usize| {
            widen(delay_phasor(grid, grid.frequency(subcarrier), first_delay + tap as isize))
        };
        Window { first_delay, basis: DMatrix::from_fn(grid.subcarriers, length, entry) }
    }

    /// Least-squares taps for each column of `links`.
    fn solve(&self, links: &DMatrix<Complex64>) -> DMatrix<Complex64> {
        let (subcarriers, length) = self.basis.shape();
        let gram = self.basis.ad_mul(&self.basis)
            + DMatrix::from_diagonal_element(length, length, (RIDGE * subcarriers as f64).into());
        let projected = self.basis.ad_mul(links);
        gram.cholesky().map_or_else(|| DMatrix::zeros(length, links.ncols()), |factors| factors.solve(&projected))
    }
}

fn widen(value: Complex32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

/// Picks the window of delays by generalized cross-validation, so that taps which only fit noise are left out.
pub fn fit_taps(grid: &Grid, response: &Matrices) -> Taps {
    let (users, antennas) = (response.rows, response.columns);
    let links = DMatrix::from_fn(grid.subcarriers, users * antennas, |subcarrier, link| {
        widen(response.at(grid.slot(subcarrier), link / antennas, link % antennas))
    });
    let sampled: Vec<usize> = (0..links.ncols()).step_by(links.ncols().div_ceil(SAMPLED_LINKS)).collect();
    let sample = links.select_columns(&sampled);
    let profile = delay_profile(grid, &sample);
    let (mut best, mut best_score, mut misses) = (Window::new(grid, 0, 1), f64::MAX, 0);
    for length in LENGTHS.into_iter().filter(|&length| length < grid.subcarriers) {
        let captured = |first: &usize| (0..length).map(|tap| profile[(first + tap) % grid.fft]).sum::<f64>();
        let strongest = (0..grid.fft).max_by(|a, b| captured(a).total_cmp(&captured(b))).unwrap_or(0);
        let strongest = strongest as isize - if strongest > grid.fft / 2 { grid.fft as isize } else { 0 };
        let before = best_score;
        for window in (-1..=1).map(|shift| Window::new(grid, strongest + shift, length)) {
            let left_over = (&sample - &window.basis * window.solve(&sample)).norm_squared() / sample.norm_squared();
            let score = left_over / (1.0 - length as f64 / grid.fft.min(2 * grid.subcarriers) as f64).powi(2);
            // A longer window must earn its cost.
            if score < best_score.min(0.95 * before) {
                (best, best_score) = (window, score);
            }
        }
        misses = if best_score < before { 0 } else { misses + 1 };
        // While much is unexplained, a late echo may still be out of the window's reach.
        if best_score < GOOD_ENOUGH || (misses >= 2 && best_score < 0.02) {
            break;
        }
    }
    let taps = best.solve(&links).transpose();
    let values = taps.iter().map(|tap| Complex32::new(tap.re as f32, tap.im as f32)).collect();
    Taps { count: taps.ncols(), users, antennas, first_delay: best.first_delay, values }
}

fn delay_profile(grid: &Grid, links: &DMatrix<Complex64>) -> Vec<f64> {
    let inverse = rustfft::FftPlanner::new().plan_fft_inverse(grid.fft);
    let mut profile = vec![0.0; grid.fft];
    for link in links.column_iter() {
        let mut bins = vec![Complex64::ZERO; grid.fft];
        link.iter().enumerate().for_each(|(subcarrier, &value)| bins[grid.bin(subcarrier)] = value);
        inverse.process(&mut bins);
        profile.iter_mut().zip(bins).for_each(|(power, tap)| *power += tap.norm_sqr());
    }
    profile
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::channel::{Channel, models};
    use crate::random::{Purpose, stream};
    use crate::simd::{Isa, Row};

    fn distance(a: &Matrices, b: &Matrices) -> f64 {
        let error: f32 = (0..a.values.len() * 16).map(|i| (a.values.at(i) - b.values.at(i)).norm_sqr()).sum();
        f64::from(error) / b.values.energy()
    }

    #[test]
    fn a_short_window_is_found_at_any_delay_and_removes_noise() {
        let (isa, grid) = (Isa::best(), Grid { fft: 256, subcarriers: 150, prefix: 18 });
        for (count, first_delay) in [(1, 0), (4, -2), (6, 9), (16, -5)] {
            let mut random = stream(3, Purpose::Channel, 0);
            let truth = Taps { first_delay, ..models::rayleigh(count, 2, 8, &mut random) }.response(isa, &grid);
            let fitted = fit_taps(&grid, &truth);
            assert!(fitted.count <= count + count / 2, "{count} became {}", fitted.count);
            assert!(distance(&fitted.response(isa, &grid), &truth) < 2e-4);
            let noisy = Channel::from_response(truth.clone()).with_error(isa, &grid, 0.01, &mut random).response;
            assert!(distance(&fit_taps(&grid, &noisy).response(isa, &grid), &truth) < 0.003);
        }
    }
}
