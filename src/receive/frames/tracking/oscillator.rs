//! Tracks the carrier's phase from symbol to symbol, with a Kalman filter and a Rauch-Tung-Striebel smoother (AIAA Journal
//! 3(8), 1965).
//!
//! The state of symbol `n` is its phase `φ` and the phase step `ω` to the next symbol, both in radians:
//!
//! ```text
//! φ[n+1] = φ[n] + ω[n] + u[n]      u ~ N(0, process_noise.phase), the oscillator's phase noise
//! ω[n+1] = ω[n] + v[n]             v ~ N(0, process_noise.phase_step), the drift of its frequency
//! ```
//!
//! Pilots and decisions measure `φ`, and the cyclic prefix measures `ω + u`. The process noise is not known, so the filter
//! runs once for each of twelve models, and the model with the best recent log-likelihood is used.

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

/// What was measured in one symbol, in radians.
#[derive(Clone, Copy, Default)]
pub struct Measurement {
    pub phase: Option<Estimate>,
    /// From this symbol to the next.
    pub phase_step: Option<Estimate>,
}

/// The variance that each symbol adds to the phase, and to the phase step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ProcessNoise {
    pub phase: f64,
    pub phase_step: f64,
}

const fn process_noise(phase: f64, phase_step: f64) -> ProcessNoise {
    ProcessNoise { phase, phase_step }
}

/// A quiet oscillator, ever more phase noise, and then steps in frequency.
const MODELS: [ProcessNoise; 12] = [
    process_noise(1e-9, 1e-13),
    process_noise(1e-5, 1e-10),
    process_noise(1e-4, 1e-9),
    process_noise(3e-4, 1e-8),
    process_noise(1e-3, 1e-8),
    process_noise(3e-3, 1e-7),
    process_noise(1e-2, 1e-6),
    process_noise(3e-2, 1e-5),
    process_noise(1e-6, 1e-7),
    process_noise(1e-5, 1e-5),
    process_noise(1e-4, 1e-4),
    process_noise(3e-3, 1e-3),
];

/// The log-likelihood by which another model must beat the quiet one. Noise alone seldom gives so much.
const LEAST_ADVANTAGE: f64 = 3.0;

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

/// A phase and its step per symbol, with their covariance.
#[derive(Clone, Copy, Debug, Default)]
pub struct KalmanState {
    pub phase: Estimate,
    pub phase_step: Estimate,
    covariance: f64,
}

impl Default for Estimate {
    fn default() -> Estimate {
        Estimate { value: 0.0, variance: UNKNOWN_PHASE }
    }
}

/// The log-likelihood of a Gaussian error with this variance, without its constant term.
fn log_likelihood(error: f64, variance: f64) -> f64 {
    -0.5 * (error * error / variance + variance.ln())
}

impl KalmanState {
    /// A state with an unknown phase, and a phase step of zero with this variance.
    pub fn new(phase_step_variance: f64) -> KalmanState {
        KalmanState { phase_step: Estimate { value: 0.0, variance: phase_step_variance }, ..KalmanState::default() }
    }

    /// Takes in an `error` of `variance` in a prediction, whose covariances with the phase and the step are `with`.
    fn correct(&mut self, error: f64, variance: f64, with: [f64; 2]) -> f64 {
        self.phase.value += with[0] / variance * error;
        self.phase_step.value += with[1] / variance * error;
        self.phase.variance -= with[0] * with[0] / variance;
        self.covariance -= with[0] * with[1] / variance;
        self.phase_step.variance -= with[1] * with[1] / variance;
        log_likelihood(error, variance)
    }

    /// The measurement update for a phase. Returns the log-likelihood of the measurement.
    pub fn update_phase(&mut self, seen: Estimate) -> f64 {
        let with = [self.phase.variance, self.covariance];
        self.correct(wrapped(seen.value - self.phase.value), with[0] + seen.variance, with)
    }

    fn update_phase_step(&mut self, seen: Estimate, process_noise: ProcessNoise) -> f64 {
        let with = [self.covariance, self.phase_step.variance];
        self.correct(wrapped(seen.value - self.phase_step.value), with[1] + process_noise.phase + seen.variance, with)
    }

    /// The time update. A phase step that was `seen` holds this symbol's own phase noise, so it takes a part of the
    /// weight. Returns the weight that is left to the state's own step.
    pub fn advance(&mut self, process_noise: ProcessNoise, seen: Option<Estimate>) -> f64 {
        let model_weight = seen.map_or(1.0, |seen| seen.variance / (seen.variance + process_noise.phase));
        let innovation = seen.map_or(0.0, |seen| wrapped(seen.value - self.phase_step.value));
        self.phase.value += self.phase_step.value + (1.0 - model_weight) * innovation;
        self.phase.variance +=
            model_weight * (2.0 * self.covariance + model_weight * self.phase_step.variance + process_noise.phase);
        self.covariance += model_weight * self.phase_step.variance;
        self.phase_step.variance += process_noise.phase_step;
        model_weight
    }
}

/// What a user's receiver has learnt of its oscillator: a score for each model.
#[derive(Clone, Copy, Default)]
pub struct ModelScores([f64; MODELS.len()]);

impl ModelScores {
    pub fn process_noise(&self) -> ProcessNoise {
        let score = |model: &usize| self.0[*model] + if *model == 0 { LEAST_ADVANTAGE } else { 0.0 };
        MODELS[(0..MODELS.len()).max_by(|a, b| score(a).total_cmp(&score(b))).unwrap_or(0)]
    }
}

#[derive(Clone, Copy, Default)]
struct Step {
    predicted: KalmanState,
    state: KalmanState,
    /// What [`KalmanState::advance`] returned.
    model_weight: f64,
}

/// Follows the phase through consecutive symbols.
pub struct Tracker {
    pub measurements: Vec<Measurement>,
    steps: Vec<Step>,
}

impl Tracker {
    pub fn new(most_symbols: usize) -> Tracker {
        Tracker { measurements: Vec::with_capacity(most_symbols), steps: vec![Step::default(); most_symbols] }
    }

    pub fn begin(&mut self, symbols: usize) {
        self.measurements.clear();
        self.measurements.resize(symbols, Measurement::default());
    }

    /// After [`Tracker::smooth`].
    pub fn at(&self, symbol: usize) -> KalmanState {
        self.steps[symbol].state
    }

    /// Estimates each symbol's state from all measurements, with the model that has the best score.
    pub fn smooth(&mut self, start: KalmanState, model_scores: &mut ModelScores) {
        for (score, &process_noise) in model_scores.0.iter_mut().zip(&MODELS) {
            *score = MEMORY * *score + self.filter(start, process_noise);
        }
        let best = model_scores.0.iter().copied().fold(f64::MIN, f64::max);
        model_scores.0.iter_mut().for_each(|score| *score = (*score - best).max(WORST_SCORE));
        self.filter(start, model_scores.process_noise());
        for symbol in (1..self.measurements.len()).rev() {
            let next = self.steps[symbol];
            self.steps[symbol - 1].smooth_from(&next);
        }
    }

    /// Returns the log-likelihood of the measurements.
    fn filter(&mut self, start: KalmanState, process_noise: ProcessNoise) -> f64 {
        let (mut state, mut total) = (start, 0.0);
        // The frequency may have stepped just before.
        state.phase_step.variance += 10.0 * process_noise.phase_step;
        for (step, measurement) in self.steps.iter_mut().zip(&self.measurements) {
            let has_lost_count = measurement.phase.is_some() && state.phase.variance > LOST_COUNT;
            if has_lost_count {
                state.phase.variance += UNKNOWN_PHASE;
            }
            step.predicted = state;
            let fit = measurement.phase.map_or(0.0, |seen| state.update_phase(seen));
            // Any angle is then as likely as any other.
            total += if has_lost_count { -0.5 * TAU.ln() } else { fit };
            total += measurement.phase_step.map_or(0.0, |seen| state.update_phase_step(seen, process_noise));
            step.state = state;
            step.model_weight = state.advance(process_noise, measurement.phase_step);
        }
        total
    }
}

impl Step {
    /// The smoother's backward step, from the final state of the `next` symbol.
    fn smooth_from(&mut self, next: &Step) {
        let matrix = |state: &KalmanState| {
            nalgebra::Matrix2::new(state.phase.variance, state.covariance, state.covariance, state.phase_step.variance)
        };
        let Some(inverse) = matrix(&next.predicted).try_inverse() else { return };
        let gain = matrix(&self.state) * nalgebra::Matrix2::new(1.0, 0.0, self.model_weight, 1.0) * inverse;
        let mean = |state: &KalmanState| nalgebra::Vector2::new(state.phase.value, state.phase_step.value);
        let state = mean(&self.state) + gain * (mean(&next.state) - mean(&next.predicted));
        let spread = matrix(&self.state) + gain * (matrix(&next.state) - matrix(&next.predicted)) * gain.transpose();
        self.state = KalmanState {
            phase: Estimate { value: state.x, variance: spread.m11.max(0.0) },
            phase_step: Estimate { value: state.y, variance: spread.m22.max(0.0) },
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
        let (mut random, mut tracker, mut model_scores) =
            (stream(4, Purpose::Noise, 0), Tracker::new(257), ModelScores::default());
        let mut normal = |variance: f64| f64::from(gaussian(&mut random).re) * (2.0 * variance).sqrt();
        let (mut error, mut claimed) = (0.0, 0.0);
        for _ in 0..100 {
            let mut phase = 2.0;
            let truth: Vec<f64> = (0..257).map(|_| (phase += 0.01 + normal(wander), phase).1).collect();
            tracker.begin(truth.len());
            for symbol in (0..truth.len()).step_by(spacing) {
                let value = wrapped(truth[symbol] + normal(noise));
                tracker.measurements[symbol].phase = Some(Estimate { value, variance: noise });
            }
            tracker.smooth(KalmanState::new(1e-4), &mut model_scores);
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
