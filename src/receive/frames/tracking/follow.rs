//! The carrier's phase through a frame's data. The pilots, the prefixes and the closing reference give its course,
//! and the decisions refine that where they are good enough.

use super::oscillator::{Belief, Estimate, LOST_COUNT, Temper, Tracker, Unrest, wrapped};
use crate::receive::frames::data::{DataSymbols, Quality};

/// What the decisions' loop allows for where all are right, even if the oscillator has been quiet. It costs 0.03 dB.
const READINESS: Unrest = Unrest { phase: 1e-3, turn: 3e-5 };

/// With less grip than this, decisions can settle at a wrong angle and stay there.
const FIRM_GRIP: f64 = 0.7;

/// The variance that a tone's bias may add to the sum of the prefixes' turns.
const BIAS: f64 = 0.05;

/// What is known of a frame's phase before its data are decided.
pub struct Course<'a> {
    pub start: Belief,
    pub temper: Temper,
    /// From each symbol to the next, and their variance.
    pub turns: Option<(&'a [f64], f64)>,
    /// The reference after the data. A frame that is cut off has none.
    pub closing: Option<Estimate>,
}

/// Gives the `tracker` sightings of the pilots, of `data` symbols and of the closing reference.
/// Returns false if the count of the carrier's turns is lost, so that the decisions are not to be trusted.
pub fn follow(tracker: &mut Tracker, symbols: &mut DataSymbols, quality: Quality, data: usize, course: Course) -> bool {
    let pilots = symbols.pilots.phases.len();
    tracker.begin(pilots + data + usize::from(course.closing.is_some()));
    for (sighting, &phase) in tracker.sightings.iter_mut().zip(&symbols.pilots.phases) {
        sighting.phase = Some(Estimate { value: phase.into(), variance: quality.phase_variance });
    }
    let is_counted = add_turns(tracker, &course, pilots + data);
    if let Some(closing) = tracker.sightings.get_mut(pilots + data) {
        closing.phase = course.closing;
    }
    let mut temper = course.temper;
    tracker.smooth(course.start, &mut temper);
    if quality.grip > 0.0 {
        let wander = temper.unrest().phase.min(course.turns.map_or(f64::MAX, |(_, variance)| variance));
        if add_decisions(tracker, symbols, quality, pilots..pilots + data, wander) {
            return true;
        }
        tracker.sightings[pilots..pilots + data].iter_mut().for_each(|sighting| sighting.phase = None);
    }
    is_counted
}

/// The prefixes' turns are all shifted alike to meet the closing reference, because a tone biases them.
/// Returns whether the count of whole turns on the way there is known.
fn add_turns(tracker: &mut Tracker, course: &Course, symbols: usize) -> bool {
    let (count, unrest) = (symbols as f64, course.temper.unrest());
    let variance = count * (unrest.phase + count * (course.start.turn.variance + count * unrest.turn / 3.0));
    let expected = Estimate { value: 0.0, variance };
    let Some((turns, variance)) = course.turns else {
        return course.closing.is_none() || expected.variance < LOST_COUNT;
    };
    let sum = Estimate { value: turns.iter().sum(), variance: count * variance + BIAS };
    let has_changed = sum.value.powi(2) > 9.0 * (sum.variance + expected.variance);
    let best = if has_changed { sum } else { expected.combined_with(sum) };
    let first = tracker.sightings[0].phase.map_or(0.0, |phase| phase.value);
    let total = best.value + course.closing.map_or(0.0, |closing| wrapped(closing.value - first - best.value));
    for (sighting, turn) in tracker.sightings.iter_mut().zip(&turns[..symbols]) {
        sighting.turn = Some(Estimate { value: turn + (total - sum.value) / count, variance });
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
    let unrest = Unrest { phase: wander + ready * READINESS.phase, turn: ready * READINESS.turn };
    let variance = quality.phase_variance / ready;
    let mut departure = Belief::new(unrest.turn);
    departure.see_phase(Estimate { value: 0.0, variance: tracker.at(data.start - 1).phase.variance });
    for symbol in data.clone() {
        departure.advance(unrest, None);
        let course = tracker.at(symbol).phase;
        let value = symbols.phase_by_decisions(symbol - data.start, course.value + departure.phase.value, quality);
        tracker.sightings[symbol].phase = Some(Estimate { value, variance });
        departure.see_phase(Estimate { value: value - course.value, variance });
        let doubt = 4.0 * (course.variance + departure.phase.variance).sqrt();
        let is_last = symbol + 1 == data.end && tracker.sightings.len() > data.end;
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
        tracker.sightings.iter_mut().for_each(|sighting| sighting.turn = None);
    }
    true
}
