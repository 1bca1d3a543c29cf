//! A channel's impulse response, and its frequency response.

use crate::ofdm::Grid;
use crate::simd::{Cv, Isa, LANES, Lanes, Matrices, dispatch};
use num_complex::Complex32;

#[derive(Clone, Debug)]
pub struct Taps {
    pub count: usize,
    pub users: usize,
    pub antennas: usize,
    /// The delay of the first tap, in samples. Only fitted taps have one that is not zero.
    pub first_delay: isize,
    /// Axes: tap, user, antenna.
    pub values: Vec<Complex32>,
}

/// The response at `frequency` of a delay of `delay` samples.
pub fn delay_phasor(grid: &Grid, frequency: isize, delay: isize) -> Complex32 {
    let turns = (frequency * delay).rem_euclid(grid.fft as isize);
    Complex32::cis((-std::f64::consts::TAU * turns as f64 / grid.fft as f64) as f32)
}

impl Taps {
    #[inline(always)]
    pub fn at(&self, tap: usize, user: usize, antenna: usize) -> Complex32 {
        self.values[(tap * self.users + user) * self.antennas + antenna]
    }

    /// The taps of the circular convolution over `period` samples, times `scale`, counted from the first.
    pub fn folded(&self, period: usize, scale: f32) -> Taps {
        let count = self.count.min(period);
        let mut values = vec![Complex32::ZERO; count * self.users * self.antennas];
        for turn in self.values.chunks(values.len()) {
            values.iter_mut().zip(turn).for_each(|(sum, tap)| *sum += tap * scale);
        }
        Taps { count, first_delay: 0, values, ..*self }
    }

    pub fn response(&self, isa: Isa, grid: &Grid) -> Matrices {
        let mut response = Matrices::zeroed(grid.blocks(), self.users, self.antennas);
        for (block, mask) in grid.occupancy().iter().enumerate() {
            for (tap, values) in self.values.chunks_exact(self.users * self.antennas).enumerate() {
                let delay = self.first_delay + tap as isize;
                let phasors = Lanes::from_fn(|lane| {
                    delay_phasor(grid, grid.slot_frequency(block * LANES + lane), delay) * mask.0[lane]
                });
                dispatch!(isa, s => for (sum, &value) in response.block_mut(block).iter_mut().zip(values) {
                    sum.store(sum.load(s).plus_product(Cv::splat(s, value), phasors.load(s)));
                });
            }
        }
        response
    }
}
