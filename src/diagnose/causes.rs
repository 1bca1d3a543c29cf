//! Why a user decodes nothing, or decodes what is not its own.

use super::by_users;
use super::impairments::weak_preamble;
use crate::base::error::{Error, failure};
use crate::base::{Diagnostic, note};
use crate::options::Part;
use crate::receive::{Cause, FrameReceiver, Miss, UserLog};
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
    match cause {
        Cause::Silence(level) => note::no_signal(level),
        Cause::NoFrames(level) => note::no_frames(level),
        Cause::Offset(spacings) => {
            let hertz = spacings * settings.rate / grid.fft as f64;
            note::offset_beyond_search(hertz)
        }
        Cause::Swapped => note::swapped_iq(),
        Cause::DeadPath => note::dead_path(),
        Cause::Other(sender) if sender.modulation != settings.setup().constellation.modulation => {
            note::other_modulation(MODULATION.kind.name_of(&sender.modulation))
        }
        Cause::Other(sender) => note::crossed_users(sender.user),
        Cause::PartOfBand => note::pilots_match_in_part(),
        Cause::Missed(miss) => of_miss(miss, settings),
        Cause::NoData => note::frames_without_data(),
    }
}

/// A receiver that expects more subcarriers than were sent finds its frames, and counts the empty ones as errors.
fn has_empty_edge(log: &UserLog, receiver: &FrameReceiver, settings: &Settings) -> bool {
    /// A beam of this many antennas fades so deep on fewer than one subcarrier in 10 000.
    const FEWEST_ANTENNAS: usize = 4;
    const DEEPEST_FADE: f64 = 0.05;
    let layout = receiver.layout();
    let may_differ = !settings.command.has(Part::Transmitter) && !layout.single_carrier && layout.pilots > 1;
    may_differ
        && settings.setup().antennas >= FEWEST_ANTENNAS
        && log.well_matched > 0
        && log.edge_level() < DEEPEST_FADE
}

/// Why users decoded nothing, and the run's error if its figures are missing or are not those users'.
pub fn causes(
    receiver: &FrameReceiver,
    settings: &Settings,
    circumstances: Circumstances,
) -> (Vec<Diagnostic>, Option<Error>) {
    let (mut found, mut error, mut has_seen_frames) = (Vec::new(), None, false);
    let all_causes: Vec<Option<Cause>> = receiver.channels().map(|channel| receiver.diagnose(channel)).collect();
    let mut interfered = Vec::new();
    for (log, mut cause) in receiver.user_logs().zip(all_causes.iter().copied()) {
        if let Some(Cause::Other(sender)) = cause
            && sender.modulation == settings.setup().constellation.modulation
            && log.decoded > 0
        {
            // Crossed cables would leave that user without its own pilots too. A simulated channel has no cables.
            let hears_its_own =
                |(other, cause): (&UserLog, &Option<Cause>)| other.user == sender.user && cause.is_none();
            if settings.command.has(Part::SimulatedAir) || receiver.user_logs().zip(&all_causes).any(hears_its_own) {
                interfered.push((log.user, note::other_user_stronger(sender.user)));
                cause = None;
            }
        }
        has_seen_frames |= matches!(cause, Some(Cause::Offset(_) | Cause::Swapped | Cause::Other(_)));
        let diagnostic = match cause {
            // In a closed loop both ends have one scenario, and the design follows the cables wherever they lead.
            Some(Cause::Other(_) | Cause::PartOfBand | Cause::Missed(Miss::Pilots))
                if settings.command.has(Part::Feedback) =>
            {
                (log.decoded == 0).then(|| of_miss(Miss::Pilots, settings))
            }
            // A user who finds only the odd frame may never meet one with data.
            Some(Cause::NoData)
                if log.samples > 3 * receiver.frame_samples() as u64 && weak_preamble(log).is_some() =>
            {
                weak_preamble(log)
            }
            cause => cause.map(|cause| of_cause(cause, settings, receiver)),
        };
        let has_other_data = log.unrelated_to_data > log.decoded / 2;
        let mismatch = has_other_data.then(|| note::data_mismatch(settings.command.has(Part::Transmitter)));
        let empty_edge = has_empty_edge(log, receiver, settings).then(note::empty_band_edge);
        let Some(diagnostic) = diagnostic.or(mismatch).or(empty_edge) else { continue };
        if log.decoded > 0 {
            error.get_or_insert(failure!("the figures of user {} are not to be used: {diagnostic}", log.user));
        }
        found.push((log.user, diagnostic));
    }
    if receiver.log().decoded > 0 {
        return (by_users(&[found, interfered].concat()), error);
    }
    let nothing = |cause: &str| Some(failure!("no frame with data was decoded: {cause}"));
    if let Some(cause) = circumstances.likely_cause.filter(|_| !has_seen_frames) {
        return (vec![cause.clone().of_subject("No frame was found")], nothing(&cause.message));
    }
    (by_users(&found), nothing(found.first().map_or("", |(_, cause)| &cause.message)))
}
