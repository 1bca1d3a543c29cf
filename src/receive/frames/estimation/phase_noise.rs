//! The phase noise within symbols, which spreads each subcarrier over its neighbours.
//!
//! An error that turns the signal, and does so slowly, is phase noise. Noise and a DAC's distortion turn it too, but as
//! much at any speed. A turn of `d` cycles in a symbol shows as a leak over `d` subcarriers.

use super::pilots::Pilots;
use super::share::Share;
use crate::ofdm::Grid;
use crate::receive::frames::sums::{energy, overlap};
use num_complex::Complex32;

/// The leaks are summed over up to so many subcarriers to each side.
const REACH: usize = 64;

/// Pilots are measured until they hold so many values.
const ENOUGH_VALUES: usize = 600;

/// All users share one.
pub struct PhaseNoiseMeter {
    grid: Grid,
    /// One pilot by frequency, with the empty DC in its place.
    expected: Vec<Complex32>,
    errors: Vec<Complex32>,
}

impl PhaseNoiseMeter {
    pub fn new(grid: Grid) -> PhaseNoiseMeter {
        let zeros = vec![Complex32::ZERO; grid.subcarriers + 1];
        PhaseNoiseMeter { grid, expected: zeros.clone(), errors: zeros }
    }

    /// For trained `pilots`.
    pub fn measure(&mut self, pilots: &Pilots, sums: &mut Share) {
        let count = self.grid.subcarriers;
        let symbols = pilots.received.chunks(count).zip(pilots.sent.chunks(count));
        for (received, sent) in symbols.take(ENOUGH_VALUES.div_ceil(count)) {
            for index in 0..count {
                let place = (count / 2).wrapping_add_signed(self.grid.frequency(index));
                self.expected[place] = pilots.gains[index] * sent[index];
                self.errors[place] = received[index] - self.expected[place];
            }
            self.add_symbol(sums);
        }
    }

    fn add_symbol(&self, sums: &mut Share) {
        let (count, signal) = (self.expected.len(), energy(&self.expected).max(1e-30));
        // Leaks wrap around the band, so that noise gives each distance the same.
        let leak = |distance: usize| {
            let (wrapped, straight) = self.errors.split_at(distance);
            (overlap(straight, &self.expected) + overlap(wrapped, &self.expected[count - distance..])) / signal
        };
        // A change of the gain would leak upwards as the conjugate of what it leaks downwards.
        let turned = |distance: usize| f64::from((leak(distance) - leak(count - distance).conj()).norm_sqr()) / 2.0;
        let reach = REACH.min(count / 5);
        sums.power += (1..=reach).map(|distance| turned(distance) - turned(count / 2 - distance)).sum::<f64>();
        // The symbol's own gain is followed later.
        let error = f64::from(energy(&self.errors) / signal - leak(0).norm_sqr());
        sums.variance += 2.0 * reach as f64 * (error / count as f64).powi(2);
        sums.whole_error += error;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{Purpose, gaussian, stream};

    /// Of 200 symbols in noise at -20 dB, whose samples are multiplied by 1 + `wobble` cos(3 turns a symbol).
    fn share(wobble: Complex32) -> Share {
        let mut meter = PhaseNoiseMeter::new(Grid { fft: 256, subcarriers: 150, prefix: 18 });
        let (mut random, mut sums) = (stream(6, Purpose::Noise, 0), Share::default());
        for _ in 0..200 {
            meter.expected.fill_with(|| gaussian(&mut random));
            for (index, error) in meter.errors.iter_mut().enumerate() {
                let beside = [index.wrapping_sub(3), index + 3].into_iter().filter_map(|at| meter.expected.get(at));
                *error = beside.sum::<Complex32>() * wobble / 2.0 + 0.1 * gaussian(&mut random);
            }
            meter.add_symbol(&mut sums);
        }
        sums
    }

    #[test]
    fn a_wobble_of_the_phase_gives_its_share_and_noise_or_one_of_the_gain_give_none() {
        let (phase, gain, none) = (share(0.1 * Complex32::I), share(0.1.into()), share(Complex32::ZERO));
        assert!((phase.power / phase.whole_error - 1.0 / 3.0).abs() < 0.02, "{phase:?}");
        for other in [gain, none] {
            assert!(
                other.power.abs() < 3.0 * other.variance.sqrt() && other.variance.sqrt() < 0.01 * other.whole_error,
                "{other:?}"
            );
        }
    }
}
