//! The carrier's phase through a frame's data. The pilots, the prefixes and the closing reference give its course,
//! and the decisions refine that where they are good enough.

use super::oscillator::{Estimate, KalmanState, LOST_COUNT, ModelScores, ProcessNoise, Tracker, wrapped};
use crate::receive::frames::data::{DataSymbols, Quality};

/// What the decisions' loop allows for where all are right, even if the oscillator has been quiet. It costs 0.03 dB.
const READINESS: ProcessNoise = ProcessNoise { phase: 1e-3, phase_step: 3e-5 };

/// With less grip than this, decisions can settle at a wrong angle and stay there.
const FIRM_GRIP: f64 = 0.7;

/// The variance that a tone's bias may add to the sum of the prefixes' turns.
const BIAS: f64 = 0.05;

/// What is known of a frame's phase before its data are decided.
pub struct TrackingInput<'a> {
    pub start: KalmanState,
    pub model_scores: ModelScores,
    /// From each symbol to the next, and their variance.
    pub phase_steps: Option<(&'a [f64], f64)>,
    /// The reference after the data. A frame that is cut off has none.
    pub closing: Option<Estimate>,
}

/// Gives the `tracker` sightings of the pilots, of `data` symbols and of the closing reference.
/// Returns false if the count of the carrier's turns is lost, so that the decisions are not to be trusted.
pub fn follow(
    tracker: &mut Tracker,
    symbols: &mut DataSymbols,
    quality: Quality,
    data: usize,
    input: TrackingInput,
) -> bool {
    let pilots = symbols.pilots.phases.len();
    tracker.begin(pilots + data + usize::from(input.closing.is_some()));
    for (measurement, &phase) in tracker.measurements.iter_mut().zip(&symbols.pilots.phases) {
        measurement.phase = Some(Estimate { value: phase.into(), variance: quality.phase_variance });
    }
    let is_counted = add_turns(tracker, &input, pilots + data);
    if let Some(closing) = tracker.measurements.get_mut(pilots + data) {
        closing.phase = input.closing;
    }
    let mut model_scores = input.model_scores;
    tracker.smooth(input.start, &mut model_scores);
    if quality.grip > 0.0 {
        let wander =
            model_scores.process_noise().phase.min(input.phase_steps.map_or(f64::MAX, |(_, variance)| variance));
        if add_decisions(tracker, symbols, quality, pilots..pilots + data, wander) {
            return true;
        }
        tracker.measurements[pilots..pilots + data].iter_mut().for_each(|measurement| measurement.phase = None);
    }
    is_counted
}

/// The prefixes' turns are all shifted alike to meet the closing reference, because a tone biases them.
/// Returns whether the count of whole turns on the way there is known.
fn add_turns(tracker: &mut Tracker, input: &TrackingInput, symbols: usize) -> bool {
    let (count, process_noise) = (symbols as f64, input.model_scores.process_noise());
    let variance = count
        * (process_noise.phase + count * (input.start.phase_step.variance + count * process_noise.phase_step / 3.0));
    let expected = Estimate { value: 0.0, variance };
    let Some((phase_steps, variance)) = input.phase_steps else {
        return input.closing.is_none() || expected.variance < LOST_COUNT;
    };
    let sum = Estimate { value: phase_steps.iter().sum(), variance: count * variance + BIAS };
    let has_changed = sum.value.powi(2) > 9.0 * (sum.variance + expected.variance);
    let best = if has_changed { sum } else { expected.combined_with(sum) };
    let first = tracker.measurements[0].phase.map_or(0.0, |phase| phase.value);
    let total = best.value + input.closing.map_or(0.0, |closing| wrapped(closing.value - first - best.value));
    for (measurement, phase_step) in tracker.measurements.iter_mut().zip(&phase_steps[..symbols]) {
        measurement.phase_step = Some(Estimate { value: phase_step + (total - sum.value) / count, variance });
    }
    best.variance < LOST_COUNT
}

/// Follows the decisions of the symbols `data` about the course that the `tracker` has smoothed, off which the phase
/// may `wander` by this variance in each. Returns false if they have slipped.
fn add_decisions(
    tracker: &mut Tracker,
    symbols: &mut DataSymbols,
    quality: Quality,
    data: std::ops::Range<usize>,
    wander: f64,
) -> bool {
    let ready = quality.grip.powi(2);
    let process_noise =
        ProcessNoise { phase: wander + ready * READINESS.phase, phase_step: ready * READINESS.phase_step };
    let variance = quality.phase_variance / ready;
    let mut departure = KalmanState::new(process_noise.phase_step);
    departure.update_phase(Estimate { value: 0.0, variance: tracker.at(data.start - 1).phase.variance });
    for symbol in data.clone() {
        departure.advance(process_noise, None);
        let input = tracker.at(symbol).phase;
        let value = symbols.phase_by_decisions(symbol - data.start, input.value + departure.phase.value, quality);
        tracker.measurements[symbol].phase = Some(Estimate { value, variance });
        departure.update_phase(Estimate { value: value - input.value, variance });
        let doubt = 4.0 * (input.variance + departure.phase.variance).sqrt();
        let is_last = symbol + 1 == data.end && tracker.measurements.len() > data.end;
        let has_slipped = match quality.grip < FIRM_GRIP {
            true => departure.phase.value.abs() > doubt,
            // The course may have missed a whole turn, which firm decisions have followed.
            false => is_last && wrapped(departure.phase.value).abs() > doubt.max(symbols.half_a_slip()),
        };
        if has_slipped {
            return false;
        }
    }
    if quality.grip >= FIRM_GRIP {
        tracker.measurements.iter_mut().for_each(|measurement| measurement.phase_step = None);
    }
    true
}
