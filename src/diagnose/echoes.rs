//! What the last sounding shows of the echoes.

use super::by_users;
use super::impairments::has_interferer;
use crate::base::{Diagnostic, note};
use crate::channel::Taps;
use crate::csi::Sounding;
use crate::options::Part;
use crate::receive::{FrameReceiver, UserLog};
use crate::scenario::Settings;

/// Echoes are named if they could make this share of a user's errors. The precoder's gain makes the true share smaller.
const NOTED_ECHO_ERRORS: f64 = 0.5;

/// So much of the energy beyond the prefix is named in any case, because the fit may have left out more.
const MANY_LATE_ECHOES: f32 = 0.3;

/// The share of a channel's energy in echoes that reach into a ramp, from which they are named.
const NOTED_LATE_ECHOES: f32 = 0.05;

/// The same on one carrier, for echoes that no receiver can equalize because each has links of its own.
const NOTED_OTHER_BEAMS: f32 = 0.2;

/// `taps` are those of the `sounding` that a design uses, and `all_taps` reach further.
pub fn echoes(
    sounding: &Sounding,
    [taps, all_taps]: [&Taps; 2],
    receiver: &FrameReceiver,
    settings: &Settings,
) -> Vec<Diagnostic> {
    // The scenario has said so already where it knows the channel.
    if settings.command.has(Part::SimulatedAir) {
        return Vec::new();
    }
    let mut notes = Vec::from_iter(in_ramp(taps, settings));
    if receiver.layout().single_carrier {
        notes.extend(on_one_carrier(all_taps));
    } else {
        notes.extend(beyond_prefix(sounding, taps, receiver, settings));
    }
    notes
}

fn in_ramp(taps: &Taps, settings: &Settings) -> Option<Diagnostic> {
    let (grid, ramp) = (settings.setup().grid, settings.chain.ramp());
    let share = (0..taps.users).map(|user| taps.share_beyond(user, grid.covered_taps(ramp))).fold(0.0, f32::max);
    (ramp > 0 && share > NOTED_LATE_ECHOES)
        .then(|| note::sounded_echoes_in_ramp(share, NOTED_LATE_ECHOES, grid.prefix, ramp))
}

fn on_one_carrier(taps: &Taps) -> Option<Diagnostic> {
    let share = (0..taps.users).map(|user| taps.share_apart_from_one_beam(user)).fold(0.0, f32::max);
    (share > NOTED_OTHER_BEAMS).then(|| note::echoes_on_one_carrier(share, NOTED_OTHER_BEAMS))
}

fn beyond_prefix(sounding: &Sounding, taps: &Taps, receiver: &FrameReceiver, settings: &Settings) -> Vec<Diagnostic> {
    let grid = receiver.layout().grid;
    let clear = grid.prefix - settings.chain.ramp();
    let has_late_echoes = |log: &&UserLog| {
        let Some(row) = sounding.rows.iter().position(|row| row.user == log.user) else { return false };
        // A sample outside the window is missing from its own symbol, and disturbs another.
        let interference = 2.0 * f64::from(taps.samples_beyond(row, clear as isize)) / grid.fft as f64;
        let late_share = taps.share_beyond(row, clear + 1).max(sounding.share_beyond(row, clear + 1) as f32);
        interference > NOTED_ECHO_ERRORS * log.error_sum / log.decoded as f64 || late_share > MANY_LATE_ECHOES
    };
    let measured = receiver.user_logs().filter(|log| log.decoded > 0 && !has_interferer(log, receiver.layout().pilots));
    let late = measured.filter(has_late_echoes).map(|log| (log.user, note::echoes_beyond_prefix(grid.prefix)));
    by_users(&Vec::from_iter(late))
}
