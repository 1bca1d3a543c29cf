//! Why a user decodes nothing, or decodes what is not its own, in words.

use super::Report;
use super::doubts::weak_preamble;
use crate::base::error::failure;
use crate::base::{Diagnostic, note};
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
    pub likely_cause: Option<Diagnostic>,
    /// Whether the samples have no full scale, as those from a simulated channel.
    pub has_no_converter: bool,
    /// Whether another program wrote them, so that their stated type and channel count may be wrong.
    pub has_foreign_format: bool,
}

pub(super) fn of_miss(miss: Miss, settings: &Settings) -> Diagnostic {
    match miss {
        Miss::Pilots if settings.command.has(Part::Feedback) => note::pilots_mismatch_in_loop(),
        Miss::Sounding | Miss::Length if settings.command.has(Part::Feedback) => note::references_mismatch(),
        Miss::Sounding => note::sounding_length(),
        Miss::Length => note::frame_length(),
        Miss::Silent => note::frames_fall_silent(),
        Miss::Pilots => note::pilots_mismatch(),
        Miss::Phase => note::phase_lost(),
    }
}

fn of_cause(cause: Cause, settings: &Settings, receiver: &FrameReceiver) -> Diagnostic {
    let grid = receiver.layout().grid;
    let setup = settings.setup();
    match cause {
        Cause::Silence(level) => note::no_signal(level),
        Cause::NoFrames(level) => note::no_frames(level),
        Cause::Period(period) if period == grid.fft || period.is_multiple_of(grid.symbol_samples()) => {
            note::symbols_without_frames()
        }
        Cause::Period(period) => note::other_period(period, grid.fft),
        Cause::Offset(spacings) => {
            let hertz = spacings * settings.rate / grid.fft as f64;
            note::offset_beyond_search(hertz)
        }
        Cause::Swapped => note::swapped_iq(),
        Cause::DeadPath => note::dead_path(),
        Cause::Other(sender) if sender.modulation != setup.constellation.modulation => {
            note::other_modulation(MODULATION.kind.name_of(&sender.modulation))
        }
        Cause::Other(sender) => note::crossed_users(sender.user),
        Cause::PartOfBand => note::pilots_match_in_part(),
        Cause::Missed(miss) => of_miss(miss, settings),
        Cause::NoData => note::frames_without_data(),
    }
}

impl Report {
    /// Notes each text once, with all the users whom it is about.
    pub(super) fn note_of_users(&mut self, texts: &[(usize, Diagnostic)]) {
        for (_, text) in texts {
            let users: Vec<usize> = texts.iter().filter(|(_, other)| other == text).map(|&(user, _)| user).collect();
            self.note(text.clone().of_users(&users));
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
                let text = note::data_mismatch(settings.command.has(Part::Transmitter));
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
            Some(cause) => self.note(cause.clone().of_subject("No frame was found")),
            None => self.note_of_users(&texts),
        }
        if is_empty && cause.is_none() && !has_seen_frames && circumstances.has_foreign_format {
            self.note(note::check_sample_format());
        }
        if is_empty {
            let cause =
                cause.or(texts.into_iter().next().map(|(_, text)| text)).map_or(String::new(), |cause| cause.message);
            self.fields.error = Some(failure!("no frame with data was decoded: {cause}"));
        }
    }
}
