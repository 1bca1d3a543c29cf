//! A user's estimates of its carrier frequency offset (CFO) and its sampling frequency offset (SFO).

use crate::ofdm::Grid;
use crate::receive::frames::tracking::oscillator::Estimate;
use std::f64::consts::TAU;

/// How far a clock is expected to be off before it is measured, and to move from one frame to the next.
const USUAL_SFO: f64 = 30e-6;
const SFO_WANDER: f64 = 0.02e-6;

/// How a user's oscillators differ from the transmitter's.
#[derive(Clone, Copy)]
pub struct Offsets {
    /// The carrier frequency offset, in subcarrier spacings.
    pub cfo: f64,
    /// The variance of the phase step per symbol that remains once the CFO is removed.
    pub phase_step_variance: f64,
    /// How much faster the receiver's sample clock runs, as a ratio. `None` until a reference has shown it.
    sfo: Option<Estimate>,
    /// The template's own error in delay, which all references of a frame share, and its covariance with the clock.
    anchor: Option<(Estimate, f64)>,
}

impl Offsets {
    /// From a search, which is good to a quarter of a spacing.
    pub fn near(cfo: f64) -> Offsets {
        Offsets { cfo, phase_step_variance: 1.0, sfo: None, anchor: None }
    }

    pub fn begin_frame(&mut self) {
        self.anchor = None;
        self.sfo.iter_mut().for_each(|sfo| sfo.variance += SFO_WANDER.powi(2));
    }

    pub fn sfo(&self) -> f64 {
        self.sfo.map_or(0.0, |sfo| sfo.value)
    }

    pub fn known_sfo(&self) -> Estimate {
        self.sfo.unwrap_or(Estimate { value: 0.0, variance: USUAL_SFO.powi(2) })
    }

    /// Takes in a reference so many `samples` into the frame, which came with this `delay` against the template.
    pub fn see_delay(&mut self, delay: Estimate, samples: f64) {
        // The template is the mean of three symbols.
        let (mut anchor, covariance) =
            self.anchor.unwrap_or((Estimate { value: 0.0, variance: delay.variance / 2.0 }, 0.0));
        let mut sfo = self.known_sfo();
        let innovation = delay.value - anchor.value - sfo.value * samples;
        let others = anchor.variance + 2.0 * samples * covariance + delay.variance;
        // An innovation beyond four standard deviations shows that the SFO was misjudged, so its variance grows.
        sfo.variance = sfo.variance.max((innovation.powi(2) / 16.0 - others) / samples.powi(2));
        let total = others + sfo.variance * samples.powi(2);
        let with = [anchor.variance + samples * covariance, covariance + samples * sfo.variance];
        for (estimate, with) in [&mut anchor, &mut sfo].into_iter().zip(with) {
            *estimate = Estimate {
                value: estimate.value + with / total * innovation,
                variance: estimate.variance - with * with / total,
            };
        }
        (self.sfo, self.anchor) = (Some(sfo), Some((anchor, covariance - with[0] * with[1] / total)));
    }

    /// The phase slope that the clock's offset builds up from the preamble to `position`.
    pub fn slope_at(&self, grid: &Grid, position: usize) -> f64 {
        slope_of(grid, self.sfo() * samples_to(grid, position))
    }
}

/// From the middle of the three symbols that make the template.
pub fn samples_to(grid: &Grid, position: usize) -> f64 {
    (position as f64 - 1.0) * grid.symbol_samples() as f64
}

/// The phase slope of a delay of so many samples.
pub fn slope_of(grid: &Grid, delay: f64) -> f64 {
    -TAU * delay / grid.fft as f64
}
