//! What keeps a user's receiver from a clean result, in words.

use super::Report;
use crate::error::failure;
use crate::experiment::listener::{Circumstances, Listener};
use crate::frontend::Dac;
use crate::io::options::Part;
use crate::receive::{Cause, FrameReceiver, Miss, UserLog, decibels};
use crate::scenario::Settings;
use crate::scenario::waveform::MODULATION;

/// The share of the error from which phase noise is named. It is low, because the fast part of that noise goes unseen.
const NOTED_PHASE_NOISE: f64 = 0.07;

/// The same for the noise that is measured within symbols, if it is also so many standard errors above none.
const NOTED_FAST_PHASE_NOISE: f64 = 0.12;
const STANDARD_ERRORS: f64 = 4.0;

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

/// From this error power on, an array with hardly more antennas than users is named.
const CROWDED_ERROR: f64 = 0.25;

/// A closed loop meets channels that nobody chose, so it names errors of this power even with a coarse DAC.
const RUINOUS_ERROR: f64 = 0.7;

const DISTURBANCES: &str = "bursts of interference, gain steps from an AGC, dropped samples or a moving channel";

/// `Users 0 and 2`, or `User 1`.
pub(super) fn named(users: &[usize]) -> String {
    match users {
        [others @ .., last] if !others.is_empty() => {
            format!("Users {} and {last}", others.iter().map(usize::to_string).collect::<Vec<String>>().join(", "))
        }
        _ => format!("User {}", users.first().unwrap_or(&0)),
    }
}

fn of_miss(miss: Miss, settings: &Settings) -> &'static str {
    match miss {
        Miss::Pilots if settings.command.has(Part::Feedback) => {
            "frames come, but their pilots do not match; the channel changes too fast for its estimates, or the array \
             cannot tell the users apart"
        }
        Miss::Sounding | Miss::Length if settings.command.has(Part::Feedback) => {
            "frames begin, but their references do not match; the channel or the carrier changes within a frame, samples \
             are dropped, or the radios' sample rates differ by over 300 ppm"
        }
        Miss::Sounding => {
            "frames begin, but their sounding does not end where it should; the scenario differs from the \
             transmitter's, so check --antennas, and that the sample rate is --rate to 300 ppm"
        }
        Miss::Length => {
            "frames begin, but do not end where they should; the scenario differs from the transmitter's, so check \
             --antennas, --pilots, --frame-data and the sample rate"
        }
        Miss::Silent => "frames fall silent within their data; check the transmitter for underflows",
        Miss::Pilots => {
            "frames come, but their pilots do not match; check --seed, --users, --modulation and --subcarriers against \
             the transmitter's scenario, and that it precodes for the present channel"
        }
        Miss::Phase => {
            "the carrier's phase moves too fast to follow, or noise hides it; share a reference clock, raise the SNR, or \
             lower --modulation or --frame-data"
        }
    }
}

fn of_cause(cause: Cause, settings: &Settings, receiver: &FrameReceiver) -> String {
    let grid = receiver.layout().grid;
    let setup = settings.setup();
    match cause {
        Cause::Silence(level) => {
            let level = if level < -200.0 { "all zero".to_owned() } else { format!("at {level:.0} dBFS") };
            format!("no signal, only samples {level}; check the cables, --freq, --gain and --rx-gain")
        }
        Cause::NoFrames(level) => format!(
            "a strong signal at {level:.0} dBFS, but no frame in it; check that it is signbeam's and has --frames on, \
             that --freq, --rate, --fft and --cp are the transmitter's, and that it is not noise"
        ),
        Cause::Period(period) if period == grid.fft || period.is_multiple_of(grid.symbol_samples()) => {
            "a signal with OFDM symbols, but no frame in it; check that it has --frames on, that --fft, --cp, --freq \
             and --subcarriers are the transmitter's, and that its preamble is above the noise"
                .to_owned()
        }
        Cause::Period(period) => format!(
            "a signal with no frame in it, which repeats after {period} samples where this scenario's would after {}; \
             the sample rate is not the transmitter's --rate, or --fft or --cp differ",
            grid.fft
        ),
        Cause::Offset(spacings) => {
            let hertz = spacings * settings.rate / grid.fft as f64;
            let enough = (1.2 * hertz.abs() / 1e3).ceil();
            format!(
                "the carrier offset is {hertz:.0} Hz, beyond the search; give --max-cfo {enough}k, or correct --freq"
            )
        }
        Cause::Swapped => "I and Q are swapped, so the spectrum is mirrored; swap them back".to_owned(),
        Cause::Other(sender) if sender.seed != settings.chain.seed => {
            format!("the pilots are those of another scenario, with --seed {}", sender.seed)
        }
        Cause::Other(sender) if sender.modulation != setup.constellation.modulation => format!(
            "the pilots are those of another scenario, with --modulation {}",
            MODULATION.kind.name_of(&sender.modulation)
        ),
        Cause::Other(sender) if sender.users != setup.users => {
            format!("the pilots are those of user {} in another scenario, with --users {}", sender.user, sender.users)
        }
        Cause::Other(sender) => format!(
            "the pilots are those of user {}, so the users are crossed; swap the cables, or name each channel's user \
             with --rx-users",
            sender.user
        ),
        Cause::PartOfBand => {
            "the pilots match in only a part of the band; check --subcarriers, --users and --rx-users against the \
             transmitter's scenario, and look for a wideband interferer"
                .to_owned()
        }
        Cause::Missed(miss) => of_miss(miss, settings).to_owned(),
        Cause::NoData => "frames come, but end before any data; check the signal's length".to_owned(),
    }
}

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

fn has_phase_noise(log: &UserLog) -> bool {
    let fast = log.phase_noise.share();
    log.phase_error_sum > NOTED_PHASE_NOISE * log.error_sum
        || fast.value > NOTED_FAST_PHASE_NOISE.max(STANDARD_ERRORS * fast.variance.sqrt())
}

fn weak_preamble(log: &UserLog) -> Option<String> {
    (log.sounded > 0 && decibels(log.preamble_sum / log.noise_sum) < WEAK_PREAMBLE_DB).then(|| {
        format!(
            "the preamble, which has no array gain, is under {WEAK_PREAMBLE_DB} dB above noise and interference, and \
             that loses frames; raise the SNR or --fft"
        )
    })
}

/// What makes the figures of a user doubtful who did decode frames.
fn doubts(log: &UserLog, receiver: &FrameReceiver, settings: &Settings) -> Vec<String> {
    let (layout, rate) = (receiver.layout(), settings.rate);
    let kilohertz = |spacings: f64| spacings * rate / layout.grid.fft as f64 / 1e3;
    let (setup, has_errors) = (settings.setup(), has_errors(log));
    let (error, noise) = (log.error_sum / log.decoded as f64, log.noise_sum / log.sounded as f64 / log.power_gain);
    let is_crowded = setup.antennas < 2 * setup.users && setup.users > 1;
    // A simulated channel has no interferer and no oscillator.
    let has_bench_errors = has_errors && !settings.command.has(Part::SimulatedAir);
    let mut doubts = Vec::new();
    if let Some(tone) = log.tone.filter(|_| 4 * log.frames_with_tone >= log.decoded.max(5)) {
        doubts.push(format!(
            "a narrowband interferer, a tone at {:.0} kHz and {:.0} dBc, was cancelled, which costs the subcarriers \
             near it a little",
            kilohertz(tone.frequency),
            decibels(tone.power)
        ));
    } else if let Some(subcarrier) = log.disturbed_subcarrier(layout.pilots).filter(|_| has_bench_errors) {
        // Where users' channels are alike, the precoder's errors peak as they do under a tone.
        let other = if setup.users > 1 { ", or the users' channels are alike there" } else { "" };
        let frequency = layout.grid.frequency(subcarrier) as f64;
        let is_outer = frequency.abs() > 0.4 * layout.grid.subcarriers as f64;
        let edge = if is_outer { "a wrong --subcarriers or --bandwidth, or " } else { "" };
        doubts.push(format!(
            "{edge}a narrowband interferer or tone near {:.0} kHz raises the errors{other}; against a tone, move --freq",
            kilohertz(frequency + log.carrier_offset_sum / log.whole as f64),
        ));
    }
    if has_bench_errors && has_phase_noise(log) {
        let other = if setup.front_end.is_driven() { ", or the amplifiers turn the phase" } else { "" };
        doubts.push(format!(
            "phase noise raises the errors{other}; share a reference clock, or try a smaller --fft if it is a slow wander"
        ));
    }
    for miss in [Miss::Pilots, Miss::Phase].into_iter().filter(|&miss| log.misses(miss) > 0) {
        let why = if miss == Miss::Pilots { "their pilots did not match" } else { of_miss(miss, settings) };
        doubts.push(format!("some frames were left out, because {why}"));
    }
    // One is only the transmitter's stop, and noise passes for a header now and then.
    let silent_frames = (log.samples - log.heard_at) / receiver.frame_samples() as u64;
    if let Some((count, miss)) = log.trailing.filter(|&(count, _)| count > 1 + silent_frames / 20) {
        doubts.push(format!("the last {count} frames are in no count: {}", of_miss(miss, settings)));
    }
    // A capture begins and ends within a frame.
    if let unaccounted @ 3.. = log.unaccounted_frames(receiver.frame_samples())
        && log.trailing.is_none_or(|(count, _)| 2 * count < unaccounted)
    {
        doubts.push(format!(
            "for the time of about {unaccounted} frames there is a signal with no frame in it, which is in no count; \
             look for a carrier that has moved beyond --max-cfo, or for another transmitter"
        ));
    }
    if log.image > BROKEN_IMAGE {
        doubts.push("I and Q are far from equal, or one of them is dead; check the receiver's two paths".to_owned());
    }
    if is_uneven(log, settings) {
        doubts.push(format!(
            "some frames have far more errors than the rest, as frame_log shows; look for {DISTURBANCES}"
        ));
    }
    if is_crowded && error > CROWDED_ERROR && is_unsteady(log, settings) {
        doubts.push(format!(
            "{} antennas can hardly tell {} users apart, which makes the link unsteady; add antennas, or serve fewer users",
            setup.antennas, setup.users
        ));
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
        doubts.push(
            "the errors are far above what the noise explains; look for clipping, skewed I and Q, crosstalk, phase \
             noise, echoes beyond --cp, or a channel that is not the one precoded for"
                .to_owned(),
        );
    }
    let is_shared_loop = settings.command.has(Part::Feedback) && setup.users > 1;
    if is_shared_loop && doubts.is_empty() && error > (UNEXPLAINED * noise).max(RUINOUS_ERROR) {
        doubts.push(
            "the errors are about as strong as the signal, and noise does not explain them; the users' channels may be \
             alike, the antennas too few for this DAC and precoder, or the echoes far beyond --cp"
                .to_owned(),
        );
    }
    doubts
}

impl Report {
    /// Notes each text once, with all the users whom it is about.
    fn note_of_users(&mut self, texts: &[(usize, String)]) {
        for (_, text) in texts {
            let users: Vec<usize> = texts.iter().filter(|(_, other)| other == text).map(|&(user, _)| user).collect();
            self.note(format!("{}: {text}.", named(&users)));
        }
    }

    pub(super) fn add_doubts(&mut self, receiver: &FrameReceiver, settings: &Settings) {
        let of_user = |log: &UserLog| {
            let user = log.user;
            doubts(log, receiver, settings).into_iter().map(move |text| (user, text))
        };
        let texts: Vec<(usize, String)> =
            receiver.user_logs().filter(|log| log.decoded > 0).flat_map(of_user).collect();
        self.note_of_users(&texts);
    }

    /// Names why users decoded nothing, and fails the run if its figures are missing or are not theirs.
    pub(crate) fn add_causes(&mut self, listener: &Listener, settings: &Settings, circumstances: Circumstances) {
        let receiver = &listener.receiver;
        let is_empty = receiver.log().decoded == 0;
        if is_empty && !listener.has_given_up && (self.fields.interrupted || self.fields.error.is_some()) {
            return;
        }
        let (mut texts, mut has_seen_frames) = (Vec::new(), false);
        for (channel, log) in receiver.user_logs().enumerate() {
            // In a closed loop both ends have one scenario, and the design follows the cables wherever they lead.
            let is_possible = |cause: &Cause| {
                !(matches!(cause, Cause::Other(_) | Cause::PartOfBand) && settings.command.has(Part::Feedback))
            };
            let cause = receiver.diagnose(channel);
            has_seen_frames |= matches!(cause, Some(Cause::Offset(_) | Cause::Swapped | Cause::Other(_)));
            let cause =
                cause.filter(is_possible).or(cause.filter(|_| log.decoded == 0).and(Some(Cause::Missed(Miss::Pilots))));
            // A user who finds only the odd frame may never meet one with data.
            let is_stray = cause == Some(Cause::NoData) && log.samples > 3 * receiver.frame_samples() as u64;
            let cause =
                weak_preamble(log).filter(|_| is_stray).or(cause.map(|cause| of_cause(cause, settings, receiver)));
            let cause = cause.or_else(|| {
                let options =
                    if settings.command.has(Part::Transmitter) { "" } else { "check --code and --precoder, and " };
                let text = format!("the data do not match, although the pilots do; {options}look for {DISTURBANCES}");
                (log.worse_than_pilots > log.decoded / 2).then_some(text)
            });
            let Some(cause) = cause else { continue };
            if log.decoded > 0 {
                self.fail(failure!("the figures of user {} are not to be used: {cause}", log.user));
            }
            texts.push((log.user, cause));
        }
        let cause = circumstances.likely_cause.filter(|_| is_empty);
        if cause.is_none() {
            self.note_of_users(&texts);
        }
        if is_empty && !has_seen_frames && circumstances.has_foreign_format {
            self.note(
                "A wrong type or channel count hides frames too. Check --input-format and --input-channels, or SigMF's \
                 core:datatype and core:num_channels.",
            );
        }
        if is_empty {
            let cause = cause.or(texts.into_iter().next().map(|(_, text)| text)).unwrap_or_default();
            self.fields.error = Some(failure!("no frame with data was decoded: {cause}"));
        }
    }
}
