//! The fade from one symbol into the next, which keeps the step between them from spreading out of band.
//!
//! Each symbol runs on cyclically past its end and falls, while the start of the next one's prefix rises.

use super::Grid;
use crate::simd::{Cf32x16, Row};
use num_complex::Complex32;
use std::f32::consts::FRAC_PI_2;

/// The new symbol's share of each sample in a ramp: a raised cosine. The old symbol has the rest.
pub fn rise(ramp: usize) -> impl Iterator<Item = f32> {
    (0..ramp).map(move |sample| (FRAC_PI_2 * (sample as f32 + 0.5) / ramp as f32).sin().powi(2))
}

/// Turns each channel's symbols into a stream. They must pass in order.
pub struct Ramps {
    grid: Grid,
    rise: Vec<f32>,
    /// How each channel's last symbol runs on.
    tails: Vec<Complex32>,
    joined: Vec<Complex32>,
}

impl Ramps {
    /// `ramp` is at most the prefix.
    pub fn new(grid: Grid, ramp: usize, channels: usize) -> Ramps {
        let zeros = |count: usize| vec![Complex32::ZERO; count];
        Ramps { grid, rise: rise(ramp).collect(), tails: zeros(channels * ramp), joined: zeros(ramp) }
    }

    /// The next symbols rise from silence.
    pub fn reset(&mut self) {
        self.tails.fill(Complex32::ZERO);
    }

    /// The ramp that starts the channel's next symbol. `body` has no prefix.
    pub fn join(&mut self, channel: usize, body: &[Cf32x16]) -> &[Complex32] {
        let (ramp, start) = (self.rise.len(), self.grid.fft - self.grid.prefix);
        for (sample, tail) in self.tails[channel * ramp..][..ramp].iter_mut().enumerate() {
            self.joined[sample] = *tail + (body.at(start + sample) - *tail) * self.rise[sample];
            *tail = body.at(sample);
        }
        &self.joined
    }

    /// The whole of the channel's next symbol, prefix first.
    pub fn symbol(&mut self, channel: usize, body: &[Cf32x16]) -> impl Iterator<Item = Complex32> {
        let (Grid { fft, prefix, .. }, ramp) = (self.grid, self.rise.len());
        let rest = (fft - prefix + ramp..fft).chain(0..fft).map(|sample| body.at(sample));
        self.join(channel, body).iter().copied().chain(rest)
    }

    /// How the channel's last symbol falls into silence.
    pub fn fall(&self, channel: usize) -> impl Iterator<Item = Complex32> {
        let ramp = self.rise.len();
        self.tails[channel * ramp..][..ramp].iter().zip(&self.rise).map(|(tail, rise)| tail * (1.0 - rise))
    }
}
