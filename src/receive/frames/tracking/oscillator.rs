//! The carrier's phase from symbol to symbol: a Kalman smoother that learns how restless the oscillator is.

use std::f64::consts::TAU;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub variance: f64,
}

impl Estimate {
    pub fn combined_with(self, other: Estimate) -> Estimate {
        let gain = self.variance / (self.variance + other.variance).max(1e-60);
        Estimate { value: self.value + gain * (other.value - self.value), variance: self.variance * (1.0 - gain) }
    }
}

/// What one symbol shows, in radians.
#[derive(Clone, Copy, Default)]
pub struct Sighting {
    pub phase: Option<Estimate>,
    /// From this symbol to the next.
    pub turn: Option<Estimate>,
}

/// The variance that each symbol adds to the phase, and to the turn per symbol.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Unrest {
    pub phase: f64,
    pub turn: f64,
}

const fn unrest(phase: f64, turn: f64) -> Unrest {
    Unrest { phase, turn }
}

/// A quiet oscillator, ever more phase noise, and then steps in frequency.
const MODELS: [Unrest; 12] = [
    unrest(1e-9, 1e-13),
    unrest(1e-5, 1e-10),
    unrest(1e-4, 1e-9),
    unrest(3e-4, 1e-8),
    unrest(1e-3, 1e-8),
    unrest(3e-3, 1e-7),
    unrest(1e-2, 1e-6),
    unrest(3e-2, 1e-5),
    unrest(1e-6, 1e-7),
    unrest(1e-5, 1e-5),
    unrest(1e-4, 1e-4),
    unrest(3e-3, 1e-3),
];

/// The log-likelihood by which another model must beat the quiet one. Noise alone seldom gives so much.
const BURDEN_OF_PROOF: f64 = 3.0;

/// The share of a model's score that is left after each run, and the most that it can fall behind.
const MEMORY: f64 = 0.7;
const WORST_SCORE: f64 = -20.0;

/// A phase that is predicted with more variance than this may be whole turns off.
pub const LOST_COUNT: f64 = 1.0;
const UNKNOWN_PHASE: f64 = 1e3;

/// The same angle, from -π to π.
pub fn wrapped(angle: f64) -> f64 {
    angle - TAU * (angle / TAU).round()
}

/// A phase and its turn per symbol, with their covariance.
#[derive(Clone, Copy, Debug, Default)]
pub struct Belief {
    pub phase: Estimate,
    pub turn: Estimate,
    covariance: f64,
}

impl Default for Estimate {
    fn default() -> Estimate {
        Estimate { value: 0.0, variance: UNKNOWN_PHASE }
    }
}

/// Of an error with this variance, but for a constant.
fn log_likelihood(error: f64, variance: f64) -> f64 {
    -0.5 * (error * error / variance + variance.ln())
}

impl Belief {
    /// Of an unknown phase, and a turn of zero with this variance.
    pub fn new(turn_variance: f64) -> Belief {
        Belief { turn: Estimate { value: 0.0, variance: turn_variance }, ..Belief::default() }
    }

    /// Takes in an `error` of `variance` in a prediction, whose covariances with the phase and the turn are `with`.
    fn correct(&mut self, error: f64, variance: f64, with: [f64; 2]) -> f64 {
        self.phase.value += with[0] / variance * error;
        self.turn.value += with[1] / variance * error;
        self.phase.variance -= with[0] * with[0] / variance;
        self.covariance -= with[0] * with[1] / variance;
        self.turn.variance -= with[1] * with[1] / variance;
        log_likelihood(error, variance)
    }

    /// Returns its log-likelihood.
    pub fn see_phase(&mut self, seen: Estimate) -> f64 {
        let with = [self.phase.variance, self.covariance];
        self.correct(wrapped(seen.value - self.phase.value), with[0] + seen.variance, with)
    }

    fn see_turn(&mut self, seen: Estimate, unrest: Unrest) -> f64 {
        let with = [self.covariance, self.turn.variance];
        self.correct(wrapped(seen.value - self.turn.value), with[1] + unrest.phase + seen.variance, with)
    }

    /// On to the next symbol. A turn that was `seen` holds this symbol's own noise, so it counts for a share of the
    /// step. Returns the share that is left to the believed turn.
    pub fn advance(&mut self, unrest: Unrest, seen: Option<Estimate>) -> f64 {
        let believed = seen.map_or(1.0, |seen| seen.variance / (seen.variance + unrest.phase));
        let surprise = seen.map_or(0.0, |seen| wrapped(seen.value - self.turn.value));
        self.phase.value += self.turn.value + (1.0 - believed) * surprise;
        self.phase.variance += believed * (2.0 * self.covariance + believed * self.turn.variance + unrest.phase);
        self.covariance += believed * self.turn.variance;
        self.turn.variance += unrest.turn;
        believed
    }
}

/// What a user's receiver has learnt of its oscillator: a score for each model.
#[derive(Clone, Copy, Default)]
pub struct Temper([f64; MODELS.len()]);

impl Temper {
    pub fn unrest(&self) -> Unrest {
        let score = |model: &usize| self.0[*model] + if *model == 0 { BURDEN_OF_PROOF } else { 0.0 };
        MODELS[(0..MODELS.len()).max_by(|a, b| score(a).total_cmp(&score(b))).unwrap_or(0)]
    }

    pub fn is_quiet(&self) -> bool {
        self.unrest() == MODELS[0]
    }
}

#[derive(Clone, Copy, Default)]
struct Step {
    predicted: Belief,
    belief: Belief,
    /// What [`Belief::advance`] returned.
    believed: f64,
}

/// Follows the phase through consecutive symbols.
pub struct Tracker {
    pub sightings: Vec<Sighting>,
    steps: Vec<Step>,
}

impl Tracker {
    pub fn new(most_symbols: usize) -> Tracker {
        Tracker { sightings: Vec::with_capacity(most_symbols), steps: vec![Step::default(); most_symbols] }
    }

    pub fn begin(&mut self, symbols: usize) {
        self.sightings.clear();
        self.sightings.resize(symbols, Sighting::default());
    }

    /// After [`Tracker::smooth`].
    pub fn at(&self, symbol: usize) -> Belief {
        self.steps[symbol].belief
    }

    /// What is believed of each symbol from all the sightings, by the model that explains them and the past best.
    pub fn smooth(&mut self, start: Belief, temper: &mut Temper) {
        for (score, &unrest) in temper.0.iter_mut().zip(&MODELS) {
            *score = MEMORY * *score + self.filter(start, unrest);
        }
        let best = temper.0.iter().copied().fold(f64::MIN, f64::max);
        temper.0.iter_mut().for_each(|score| *score = (*score - best).max(WORST_SCORE));
        self.filter(start, temper.unrest());
        for symbol in (1..self.sightings.len()).rev() {
            let next = self.steps[symbol];
            self.steps[symbol - 1].look_back(&next);
        }
    }

    /// Returns the log-likelihood of the sightings.
    fn filter(&mut self, start: Belief, unrest: Unrest) -> f64 {
        let (mut belief, mut total) = (start, 0.0);
        // The frequency may have stepped just before.
        belief.turn.variance += 10.0 * unrest.turn;
        for (step, sighting) in self.steps.iter_mut().zip(&self.sightings) {
            let has_lost_count = sighting.phase.is_some() && belief.phase.variance > LOST_COUNT;
            if has_lost_count {
                belief.phase.variance += UNKNOWN_PHASE;
            }
            step.predicted = belief;
            let fit = sighting.phase.map_or(0.0, |seen| belief.see_phase(seen));
            // Any angle is then as likely as any other.
            total += if has_lost_count { -0.5 * TAU.ln() } else { fit };
            total += sighting.turn.map_or(0.0, |seen| belief.see_turn(seen, unrest));
            step.belief = belief;
            step.believed = belief.advance(unrest, sighting.turn);
        }
        total
    }
}

impl Step {
    /// The step of Rauch, Tung and Striebel, from the `next` symbol's final belief.
    fn look_back(&mut self, next: &Step) {
        let matrix = |belief: &Belief| {
            nalgebra::Matrix2::new(belief.phase.variance, belief.covariance, belief.covariance, belief.turn.variance)
        };
        let Some(inverse) = matrix(&next.predicted).try_inverse() else { return };
        let gain = matrix(&self.belief) * nalgebra::Matrix2::new(1.0, 0.0, self.believed, 1.0) * inverse;
        let state = |belief: &Belief| nalgebra::Vector2::new(belief.phase.value, belief.turn.value);
        let state = state(&self.belief) + gain * (state(&next.belief) - state(&next.predicted));
        let spread = matrix(&self.belief) + gain * (matrix(&next.belief) - matrix(&next.predicted)) * gain.transpose();
        self.belief = Belief {
            phase: Estimate { value: state.x, variance: spread.m11.max(0.0) },
            turn: Estimate { value: state.y, variance: spread.m22.max(0.0) },
            covariance: spread.m12,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{Purpose, gaussian, stream};

    /// The mean squared error over a random walk that is seen at every `spacing` symbols, and what was claimed for it.
    fn errors(wander: f64, noise: f64, spacing: usize) -> (f64, f64) {
        let (mut random, mut tracker, mut temper) =
            (stream(4, Purpose::Noise, 0), Tracker::new(257), Temper::default());
        let mut normal = |variance: f64| f64::from(gaussian(&mut random).re) * (2.0 * variance).sqrt();
        let (mut error, mut claimed) = (0.0, 0.0);
        for _ in 0..100 {
            let mut phase = 2.0;
            let truth: Vec<f64> = (0..257).map(|_| (phase += 0.01 + normal(wander), phase).1).collect();
            tracker.begin(truth.len());
            for symbol in (0..truth.len()).step_by(spacing) {
                let value = wrapped(truth[symbol] + normal(noise));
                tracker.sightings[symbol].phase = Some(Estimate { value, variance: noise });
            }
            tracker.smooth(Belief::new(1e-4), &mut temper);
            for (symbol, truth) in truth.iter().enumerate() {
                error += wrapped(tracker.at(symbol).phase.value - truth).powi(2) / 25700.0;
                claimed += tracker.at(symbol).phase.variance / 25700.0;
            }
        }
        (error, claimed)
    }

    #[test]
    fn it_reaches_the_closed_forms_of_a_line_a_bridge_and_a_smoothed_walk() {
        let walk = |wander: f64, noise: f64| wander * noise / (wander * wander + 4.0 * wander * noise).sqrt();
        let cases = [
            (0.0, 1e-2, 1, 2.0 * 1e-2 / 257.0),
            (1e-3, 1e-6, 16, 1e-3 * 16.0 / 6.0),
            (3e-4, 3e-3, 1, walk(3e-4, 3e-3)),
        ];
        for (wander, noise, spacing, expected) in cases {
            let (error, claimed) = errors(wander, noise, spacing);
            assert!(
                [error, claimed].iter().all(|got| (0.7..1.4).contains(&(got / expected))),
                "{error} {claimed} {expected}"
            );
        }
    }
}
