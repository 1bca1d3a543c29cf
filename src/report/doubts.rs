//! What raises the errors of a user who does decode frames, in words.

use super::Report;
use super::causes::of_miss;
use crate::base::{Diagnostic, decibels, note};
use crate::frontend::Dac;
use crate::options::Part;
use crate::receive::{FrameReceiver, Interferer, Miss, UserLog};
use crate::scenario::Settings;

/// The share of the error from which phase noise is named. It is low, because the fast part of that noise goes unseen.
const NOTED_PHASE_NOISE: f64 = 0.07;

/// The same for a flaw that is measured in the pilots. A decibel is a share of 0.2, and the measure misses some of it.
const NOTED_SHARE: f64 = 0.12;

/// What makes up an error power under this is of no concern.
const NOTED_ERROR: f64 = 1e-5;

/// An image of more than this amplitude is more than a correction can take out.
const BROKEN_IMAGE: f32 = 0.25;

/// A mean error that is this factor above the usual frame's is set by a few frames.
const NOTED_UNEVENNESS: f64 = 1.26;

/// This share of the error in a few symbols costs a decibel.
const NOTED_BURSTS: f64 = 0.2;

/// An error above both this multiple of the noise and this power has another source.
const UNEXPLAINED: f64 = 4.0;
const NOTED_UNEXPLAINED_ERROR: f64 = 1e-3;

/// A preamble that is less than this above the noise is named where frames were lost.
const WEAK_PREAMBLE_DB: f64 = 6.0;

/// From this error power on, an array with hardly more antennas than users is named.
const CROWDED_ERROR: f64 = 0.25;

/// A closed loop meets channels that nobody chose, so it names errors of this power even with a coarse DAC.
const RUINOUS_ERROR: f64 = 0.5;

/// Whether a user lost frames, or had some with far more errors than the rest.
pub(super) fn is_unsteady(log: &UserLog, settings: &Settings) -> bool {
    log.has_gaps() || is_uneven(log, settings)
}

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

/// A precoder that works on whole symbols has bad ones of its own, which show where the others are nearly perfect.
fn has_bursts(log: &UserLog, settings: &Settings) -> bool {
    let (power, whole) = log.burst_and_whole_error();
    power > NOTED_BURSTS * whole && (settings.chain.precoder.traits.is_linear || power > NOTED_UNEXPLAINED_ERROR)
}

fn has_phase_noise(log: &UserLog) -> bool {
    log.phase_error_sum > NOTED_PHASE_NOISE * log.error_sum || log.phase_noise.exceeds(NOTED_SHARE)
}

pub(super) fn weak_preamble(log: &UserLog) -> Option<Diagnostic> {
    (log.sounded > 0 && decibels(log.preamble_sum / log.noise_sum) < WEAK_PREAMBLE_DB)
        .then(|| note::weak_preamble(decibels(log.preamble_sum / log.noise_sum), WEAK_PREAMBLE_DB))
}

/// What makes the figures of a user doubtful who did decode frames.
fn doubts(log: &UserLog, receiver: &FrameReceiver, settings: &Settings) -> Vec<Diagnostic> {
    let (layout, rate) = (receiver.layout(), settings.rate);
    let kilohertz = |spacings: f64| spacings * rate / layout.grid.fft as f64 / 1e3;
    let (setup, has_errors) = (settings.setup(), has_errors(log));
    let (error, noise) = (log.error_sum / log.decoded as f64, log.noise_sum / log.sounded as f64 / log.power_gain);
    let is_crowded = setup.antennas < 2 * setup.users && setup.users > 1;
    // A simulated channel has no interferer and no oscillator.
    let has_bench_errors = has_errors && !settings.command.has(Part::SimulatedAir);
    let mut doubts = Vec::new();
    if let Some(tone) = cancelled_tone(log) {
        doubts.push(note::tone_cancelled(kilohertz(tone.frequency), decibels(tone.power)));
    } else if layout.single_carrier && has_bench_errors && log.excess_at_the_edges() > NOTED_SHARE {
        doubts.push(note::band_edges_spoilt());
    } else if let Some(subcarrier) = log.disturbed_subcarrier(layout.pilots).filter(|_| has_bench_errors) {
        // Where users' channels are alike, the precoder's errors peak as they do under a tone.
        let frequency = layout.grid.frequency(subcarrier) as f64;
        let is_outer = frequency.abs() > 0.4 * layout.grid.subcarriers as f64;
        doubts.push(note::subcarrier_disturbed(
            kilohertz(frequency + log.carrier_offset_sum / log.whole as f64),
            is_outer,
            setup.users > 1,
        ));
    }
    if has_bench_errors && has_phase_noise(log) {
        doubts.push(note::phase_noise(setup.front_end.is_driven()));
    }
    for miss in [Miss::Pilots, Miss::Phase].into_iter().filter(|&miss| log.misses(miss) > 0) {
        doubts.push(if miss == Miss::Pilots {
            note::frames_with_other_pilots()
        } else {
            note::frames_left_out(&of_miss(miss, settings))
        });
    }
    // One is only the transmitter's stop, and noise passes for a header now and then.
    let silent_frames = (log.samples - log.heard_at) / receiver.frame_samples() as u64;
    if let Some((count, miss)) = log.trailing.filter(|&(count, _)| count > 1 + silent_frames / 20) {
        doubts.push(note::last_frames_uncounted(count, &of_miss(miss, settings)));
    }
    // A capture begins and ends within a frame.
    if let unaccounted @ 3.. = log.unaccounted_frames(receiver.frame_samples())
        && log.trailing.is_none_or(|(count, _)| 2 * count < unaccounted)
    {
        doubts.push(note::signal_without_frames(unaccounted));
    }
    if log.image > BROKEN_IMAGE {
        doubts.push(note::dead_path());
    } else if has_bench_errors && log.mirror.exceeds(NOTED_SHARE) && setup.front_end.dac != Dac::Phase(1) {
        doubts.push(note::mirror_image());
    }
    if is_uneven(log, settings) {
        doubts.push(note::uneven_frames());
    } else if has_bench_errors && has_bursts(log, settings) {
        doubts.push(note::uneven_symbols(settings.chain.precoder.traits.is_linear));
    }
    if is_crowded && error > CROWDED_ERROR && is_unsteady(log, settings) {
        doubts.push(note::too_few_antennas(setup.antennas, setup.users));
    }
    // In a closed loop, the first and the last frame were sent to every user too.
    let is_behind_others = settings.command.has(Part::Feedback) && log.decoded < receiver.log().decoded;
    doubts.extend(weak_preamble(log).filter(|_| log.has_gaps() || is_behind_others));
    // Only zero-forcing into an ideal front end leaves no error but the noise.
    let has_only_noise = setup.front_end.dac == Dac::Ideal
        && !setup.front_end.is_driven()
        && !settings.chain.precoder.traits.serves.dependent_users;
    if is_real(settings)
        && has_only_noise
        && doubts.is_empty()
        && error > (UNEXPLAINED * noise).max(NOTED_UNEXPLAINED_ERROR)
    {
        doubts.push(note::errors_above_noise(error));
    }
    let is_shared_loop = settings.command.has(Part::Feedback) && setup.users > 1;
    if is_shared_loop && doubts.is_empty() && error > (UNEXPLAINED * noise).max(RUINOUS_ERROR) {
        doubts.push(note::errors_as_strong_as_signal(error));
    }
    doubts
}

impl Report {
    pub(super) fn add_doubts(&mut self, receiver: &FrameReceiver, settings: &Settings) {
        let of_user = |log: &UserLog| {
            let user = log.user;
            doubts(log, receiver, settings).into_iter().map(move |text| (user, text))
        };
        let texts: Vec<(usize, Diagnostic)> =
            receiver.user_logs().filter(|log| log.decoded > 0).flat_map(of_user).collect();
        self.note_of_users(&texts);
    }
}
