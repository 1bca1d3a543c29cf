//! Why a user decodes nothing, or decodes what is not its own, in words.

use super::Report;
use super::doubts::{DEAD_PATH, DISTURBANCES, weak_preamble};
use crate::base::error::failure;
use crate::options::Part;
use crate::receive::{Cause, FrameReceiver, Miss};
use crate::scenario::Settings;
use crate::scenario::waveform::MODULATION;

/// What a command knows beyond the received samples.
#[derive(Default)]
pub struct Circumstances {
    /// Whether the receiver ended the run, because no frame came for too long.
    pub has_given_up: bool,
    /// The frames with data that were sent.
    pub sent: Option<u64>,
    /// What explains it best if nothing was decoded.
    pub likely_cause: Option<String>,
    /// Whether the samples have no full scale, as those from a simulated channel.
    pub has_no_converter: bool,
    /// Whether another program wrote them, so that their stated type and channel count may be wrong.
    pub has_foreign_format: bool,
}

/// `Users 0 and 2`, or `User 1`.
pub fn named(users: &[usize]) -> String {
    match users {
        [others @ .., last] if !others.is_empty() => {
            format!("Users {} and {last}", others.iter().map(usize::to_string).collect::<Vec<String>>().join(", "))
        }
        _ => format!("User {}", users.first().unwrap_or(&0)),
    }
}

pub(super) fn of_miss(miss: Miss, settings: &Settings) -> &'static str {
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
        Cause::DeadPath => DEAD_PATH.to_owned(),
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

impl Report {
    /// Notes each text once, with all the users whom it is about.
    pub(super) fn note_of_users(&mut self, texts: &[(usize, String)]) {
        for (_, text) in texts {
            let users: Vec<usize> = texts.iter().filter(|(_, other)| other == text).map(|&(user, _)| user).collect();
            self.note(format!("{}: {text}.", named(&users)));
        }
    }

    /// Names why users decoded nothing, and fails the run if its figures are missing or are not theirs.
    pub(crate) fn add_causes(&mut self, receiver: &FrameReceiver, settings: &Settings, circumstances: Circumstances) {
        let is_empty = receiver.log().decoded == 0;
        if is_empty && !circumstances.has_given_up && (self.fields.interrupted || self.fields.error.is_some()) {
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
        let cause = circumstances.likely_cause.filter(|_| is_empty && !has_seen_frames);
        match &cause {
            Some(cause) => self.note(format!("No frame was found: {cause}.")),
            None => self.note_of_users(&texts),
        }
        if is_empty && cause.is_none() && !has_seen_frames && circumstances.has_foreign_format {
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
