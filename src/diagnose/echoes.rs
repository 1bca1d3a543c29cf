//! What the last sounding shows of the echoes.

use super::doubts::{has_interferer, is_unsteady};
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

/// The preamble's beams add so many samples to the echoes from which the timing is taken.
const PREAMBLE_SPREAD: isize = 3;

/// With those, echoes that are on average so many samples outside the prefix make the timing slip.
const TIGHT_SAMPLES: f32 = 0.3;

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
    let is_real = !settings.command.has(Part::SimulatedAir);
    let mut notes = Vec::from_iter(in_ramp(taps, settings).filter(|_| is_real));
    if receiver.layout().single_carrier {
        notes.extend(on_one_carrier(all_taps).filter(|_| is_real));
    } else {
        notes.extend(beyond_prefix(sounding, taps, receiver, settings));
    }
    notes
}

fn in_ramp(taps: &Taps, settings: &Settings) -> Option<Diagnostic> {
    let (prefix, ramp) = (settings.setup().grid.prefix, settings.chain.ramp());
    let share = (0..taps.users).map(|user| taps.share_beyond(user, prefix - ramp + 1)).fold(0.0, f32::max);
    (ramp > 0 && share > NOTED_LATE_ECHOES)
        .then(|| note::sounded_echoes_in_ramp(share, NOTED_LATE_ECHOES, prefix, ramp))
}

fn on_one_carrier(taps: &Taps) -> Option<Diagnostic> {
    let share = (0..taps.users).map(|user| taps.share_apart_from_one_beam(user)).fold(0.0, f32::max);
    (share > NOTED_OTHER_BEAMS).then(|| note::echoes_on_one_carrier(share, NOTED_OTHER_BEAMS))
}

/// Echoes that the prefix does not cover, or covers with no room for an error in the timing.
fn beyond_prefix(sounding: &Sounding, taps: &Taps, receiver: &FrameReceiver, settings: &Settings) -> Vec<Diagnostic> {
    let grid = receiver.layout().grid;
    let clear = (grid.prefix - settings.chain.ramp()) as isize;
    let (mut late, mut tight) = (Vec::new(), Vec::new());
    let is_simulated = settings.command.has(Part::SimulatedAir);
    let shows_echoes = |log: &&UserLog| is_simulated || !has_interferer(log, receiver.layout().pilots);
    for log in receiver.user_logs().filter(|log| log.decoded > 0).filter(shows_echoes) {
        let Some(row) = sounding.rows.iter().position(|row| row.user == log.user) else { continue };
        // A sample outside the window is missing from its own symbol, and disturbs another.
        let interference = |width: isize| 2.0 * f64::from(taps.samples_beyond(row, width)) / grid.fft as f64;
        let noted = NOTED_ECHO_ERRORS * log.error_sum / log.decoded as f64;
        let covered = clear as usize + 1;
        let late_share = || taps.share_beyond(row, covered).max(sounding.share_beyond(row, covered) as f32);
        if !is_simulated && (interference(clear) > noted || late_share() > MANY_LATE_ECHOES) {
            late.push(log.user);
        } else if is_unsteady(log, settings) && taps.samples_beyond(row, clear - PREAMBLE_SPREAD) > TIGHT_SAMPLES {
            tight.push(log.user);
        }
    }
    let found = [(late, note::echoes_beyond_prefix(grid.prefix)), (tight, note::prefix_too_tight(grid.prefix))];
    found.into_iter().filter(|(users, _)| !users.is_empty()).map(|(users, note)| note.of_users(&users)).collect()
}
