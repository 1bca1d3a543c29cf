//! A stretch of one user's samples in which the receiver was in trouble, kept for a closer look after the run.

use super::cleaning::spurs::power_without_dc;
use num_complex::Complex32;

/// A later stretch replaces an earlier one unless it is weaker by this factor, as is the silence after a transmitter.
const AS_LOUD: f64 = 0.8;

pub struct Evidence {
    length: usize,
    filling: Vec<Complex32>,
    kept: Vec<Complex32>,
    kept_power: f64,
}

impl Evidence {
    pub fn new(length: usize) -> Evidence {
        let [filling, kept] = std::array::from_fn(|_| Vec::with_capacity(length));
        Evidence { length, filling, kept, kept_power: 0.0 }
    }

    /// As after a gap in the stream.
    pub fn restart(&mut self) {
        self.filling.clear();
    }

    pub fn take(&mut self, mut samples: &[Complex32]) {
        while !samples.is_empty() {
            let (taken, rest) = samples.split_at(samples.len().min(self.length - self.filling.len()));
            self.filling.extend_from_slice(taken);
            samples = rest;
            if self.filling.len() == self.length {
                let power = power_without_dc(&self.filling);
                if power >= AS_LOUD * self.kept_power {
                    std::mem::swap(&mut self.kept, &mut self.filling);
                    self.kept_power = self.kept_power.max(power);
                }
                self.restart();
            }
        }
    }

    pub fn samples(&self) -> &[Complex32] {
        if power_without_dc(&self.filling) * AS_LOUD > 2.0 * self.kept_power || self.kept.is_empty() {
            &self.filling
        } else {
            &self.kept
        }
    }
}
