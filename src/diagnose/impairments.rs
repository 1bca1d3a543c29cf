//! What was measured on the link of a user who does decode frames, and makes its figures doubtful.

use super::by_users;
use super::causes::of_miss;
use crate::base::{Diagnostic, decibels, note};
use crate::frontend::Dac;
use crate::options::Part;
use crate::receive::{FrameReceiver, Interferer, Miss, UserLog};
use crate::scenario::Settings;

/// What makes up an error power under this is of no concern.
const NOTED_ERROR: f64 = 1e-5;

/// An image of more than this amplitude is more than a correction can take out.
const BROKEN_IMAGE: f32 = 0.25;

/// A mean error that is this factor above the usual frame's is set by a few frames.
const NOTED_UNEVENNESS: f64 = 1.26;

/// An error above both this multiple of the noise and this power has another source.
const UNEXPLAINED: f64 = 4.0;
const NOTED_UNEXPLAINED_ERROR: f64 = 1e-3;

/// A preamble that is less than this above the noise is named where frames were lost.
const WEAK_PREAMBLE_DB: f64 = 6.0;

/// A simulated channel changes from frame to frame by design, and so may that of a simulated array.
fn is_real(settings: &Settings) -> bool {
    !settings.command.has(Part::SimulatedAir) && settings.air.never_changes()
}

fn has_errors(log: &UserLog) -> bool {
    log.error_sum > NOTED_ERROR * log.decoded as f64
}

fn is_uneven(log: &UserLog, settings: &Settings) -> bool {
    let has_outliers = is_real(settings) && has_errors(log) && log.unevenness() > NOTED_UNEVENNESS;
    log.worse_than_pilots <= log.decoded / 2 && (log.worse_than_pilots > 0 || has_outliers)
}

fn cancelled_tone(log: &UserLog) -> Option<Interferer> {
    log.tone.filter(|_| 4 * log.frames_with_tone >= log.decoded.max(5))
}

/// Whether some subcarriers are disturbed. In a sounding that looks like echoes at every delay.
pub(super) fn has_interferer(log: &UserLog, pilots: usize) -> bool {
    cancelled_tone(log).is_some() || log.disturbed_subcarrier(pilots).is_some()
}

pub(super) fn weak_preamble(log: &UserLog) -> Option<Diagnostic> {
    let level_db = decibels(log.preamble_sum / log.noise_sum);
    (log.sounded > 0 && level_db < WEAK_PREAMBLE_DB).then(|| note::weak_preamble(level_db, WEAK_PREAMBLE_DB))
}

/// What makes the figures of a user doubtful who did decode frames.
fn impairments_of_user(log: &UserLog, receiver: &FrameReceiver, settings: &Settings) -> Vec<Diagnostic> {
    let (layout, rate) = (receiver.layout(), settings.rate);
    let kilohertz = |spacings: f64| spacings * rate / layout.grid.fft as f64 / 1e3;
    let (setup, has_errors) = (settings.setup(), has_errors(log));
    let (error, noise) = (log.error_sum / log.decoded as f64, log.noise_sum / log.sounded as f64 / log.power_gain);
    // A simulated channel has no interferer and no oscillator.
    let has_bench_errors = has_errors && !settings.command.has(Part::SimulatedAir);
    let mut impairments = Vec::new();
    if let Some(tone) = cancelled_tone(log) {
        impairments.push(note::tone_cancelled(kilohertz(tone.frequency), decibels(tone.power)));
    } else if let Some(subcarrier) = log.disturbed_subcarrier(layout.pilots).filter(|_| has_bench_errors) {
        let frequency = layout.grid.frequency(subcarrier) as f64 + log.carrier_offset_sum / log.whole as f64;
        impairments.push(note::subcarrier_disturbed(kilohertz(frequency)));
    }
    for miss in [Miss::Pilots, Miss::Phase].into_iter().filter(|&miss| log.misses(miss) > 0) {
        impairments.push(if miss == Miss::Pilots {
            note::frames_with_other_pilots()
        } else {
            note::frames_left_out(&of_miss(miss, settings))
        });
    }
    // One is only the transmitter's stop, and noise passes for a header now and then.
    let silent_frames = (log.samples - log.heard_at) / receiver.frame_samples() as u64;
    if let Some((count, miss)) = log.trailing.filter(|&(count, _)| count > 1 + silent_frames / 20) {
        impairments.push(note::last_frames_uncounted(count, &of_miss(miss, settings)));
    }
    // A capture begins and ends within a frame.
    if let unaccounted @ 3.. = log.unaccounted_frames(receiver.frame_samples())
        && log.trailing.is_none_or(|(count, _)| 2 * count < unaccounted)
    {
        impairments.push(note::signal_without_frames(unaccounted));
    }
    impairments.extend((log.image > BROKEN_IMAGE).then(|| note::unequal_parts(log.image)));
    impairments.extend(is_uneven(log, settings).then(note::uneven_frames));
    let changes_in_frames = log.worse_than_pilots > log.decoded / 2 && log.unrelated_to_data <= log.decoded / 2;
    impairments.extend(changes_in_frames.then(note::data_worse_than_pilots));
    // In a closed loop, the first and the last frame were sent to every user too.
    let is_behind_others = settings.command.has(Part::Feedback) && log.decoded < receiver.log().decoded;
    impairments.extend(weak_preamble(log).filter(|_| log.has_gaps() || is_behind_others));
    // Only zero-forcing into an ideal front end leaves no error but the noise.
    let has_only_noise = setup.front_end.dac == Dac::Ideal
        && !setup.front_end.is_driven()
        && !settings.chain.precoder.traits.serves.dependent_users;
    if is_real(settings)
        && has_only_noise
        && impairments.is_empty()
        && error > (UNEXPLAINED * noise).max(NOTED_UNEXPLAINED_ERROR)
    {
        impairments.push(note::errors_above_noise(error / noise));
    }
    impairments
}

pub fn impairments(receiver: &FrameReceiver, settings: &Settings) -> Vec<Diagnostic> {
    let of_user = |log: &UserLog| {
        let user = log.user;
        impairments_of_user(log, receiver, settings).into_iter().map(move |impairment| (user, impairment))
    };
    by_users(&Vec::from_iter(receiver.user_logs().filter(|log| log.decoded > 0).flat_map(of_user)))
}
