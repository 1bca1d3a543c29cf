//! What a user's receiver believes of its carrier and its sample clock.

use crate::ofdm::Grid;
use crate::receive::frames::tracking::oscillator::Estimate;
use std::f64::consts::TAU;

/// How far a clock is expected to be off before it is measured, and to move from one frame to the next.
const USUAL_CLOCK_OFFSET: f64 = 30e-6;
const CLOCK_WANDER: f64 = 0.02e-6;

/// How a user's oscillators differ from the transmitter's.
#[derive(Clone, Copy)]
pub struct Offsets {
    /// In subcarrier spacings.
    pub carrier: f64,
    /// Of the turn per symbol that is left after that.
    pub turn_variance: f64,
    /// How much faster the receiver's sample clock runs, as a ratio. `None` until a reference has shown it.
    clock: Option<Estimate>,
    /// The template's own error in delay, which all references of a frame share, and its covariance with the clock.
    anchor: Option<(Estimate, f64)>,
}

impl Offsets {
    /// From a search, which is good to a quarter of a spacing.
    pub fn near(carrier: f64) -> Offsets {
        Offsets { carrier, turn_variance: 1.0, clock: None, anchor: None }
    }

    pub fn begin_frame(&mut self) {
        self.anchor = None;
        self.clock.iter_mut().for_each(|clock| clock.variance += CLOCK_WANDER.powi(2));
    }

    pub fn clock(&self) -> f64 {
        self.clock.map_or(0.0, |clock| clock.value)
    }

    pub fn known_clock(&self) -> Estimate {
        self.clock.unwrap_or(Estimate { value: 0.0, variance: USUAL_CLOCK_OFFSET.powi(2) })
    }

    /// Takes in a reference so many `samples` into the frame, which came with this `delay` against the template.
    pub fn see_delay(&mut self, delay: Estimate, samples: f64) {
        // The template is the mean of three symbols.
        let (mut anchor, covariance) =
            self.anchor.unwrap_or((Estimate { value: 0.0, variance: delay.variance / 2.0 }, 0.0));
        let mut clock = self.known_clock();
        let surprise = delay.value - anchor.value - clock.value * samples;
        let others = anchor.variance + 2.0 * samples * covariance + delay.variance;
        // A clock that is far from the believed one has been misjudged, and the belief gives way.
        clock.variance = clock.variance.max((surprise.powi(2) / 16.0 - others) / samples.powi(2));
        let total = others + clock.variance * samples.powi(2);
        let with = [anchor.variance + samples * covariance, covariance + samples * clock.variance];
        for (estimate, with) in [&mut anchor, &mut clock].into_iter().zip(with) {
            *estimate = Estimate {
                value: estimate.value + with / total * surprise,
                variance: estimate.variance - with * with / total,
            };
        }
        (self.clock, self.anchor) = (Some(clock), Some((anchor, covariance - with[0] * with[1] / total)));
    }

    /// The phase slope that the clock's offset builds up from the preamble to `position`.
    pub fn slope_at(&self, grid: &Grid, position: usize) -> f64 {
        slope_of(grid, self.clock() * samples_to(grid, position))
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
