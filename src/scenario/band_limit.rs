//! Whether only the in-band part of the signal is sent.

use super::Command;
use super::idle;
use super::waveform::PREFIX;
use crate::base::error::{Result, require};
use crate::base::{Diagnostic, note};
use crate::ofdm::{ADJACENT_CHANNEL, Grid, LARGEST_FFT};
use crate::options::{Count, Kind, Open, OptionReader, Options, Part, Switch, about};

pub const OPTIONS: Options = &[&BAND_LIMIT, &RAMP];

pub const USUAL_RAMP: usize = 16;

/// With fewer subcarrier spacings than this before the adjacent channel, no ramp keeps the leakage under -45 dB.
const LEAST_GUARD: f64 = 3.0;

pub static BAND_LIMIT: Open<Switch> = Open {
    about: about(
        "band-limit",
        "on|off",
        Part::Signal,
        "Send only the in-band part. It acts after the DAC, and before oversampled amplifiers",
    ),
    kind: Switch,
    otherwise: "on into a radio, else off",
};

pub static RAMP: Open<Count> = Open {
    about: about("ramp", "SAMPLES", Part::Signal, "The fade between band-limited symbols. It uses up prefix")
        .idle(&[idle::NO_BAND_LIMIT]),
    kind: Count(0, LARGEST_FFT),
    otherwise: "16, as far as the prefix has room; with frames or a radio, more for few subcarriers",
};

/// The subcarrier spacings between the highest subcarrier and the adjacent channel.
fn guard(grid: &Grid) -> f64 {
    ADJACENT_CHANNEL.start() * grid.subcarriers as f64 - grid.subcarriers.div_ceil(2) as f64
}

/// The ramp that keeps a radio's leakage under 3GPP's -45 dB. A ramp's spectrum falls within `fft / ramp` spacings.
pub fn whole_ramp(grid: &Grid) -> usize {
    ((grid.fft as f64 / guard(grid).max(LEAST_GUARD)) as usize).max(USUAL_RAMP)
}

fn has_unused_band(grid: &Grid) -> bool {
    // One empty bin is just DC.
    grid.subcarriers + 1 < grid.fft
}

/// Whether a receiver that is not told takes the signal to be band-limited. A file may hold a radio's signal or a raw
/// one, and allowing for the ramp costs nothing where the prefix has room for it.
fn is_expected(reader: &OptionReader, command: Command, grid: &Grid) -> bool {
    let prefix = reader.given(&PREFIX).and_then(|setting| PREFIX.kind.parse(setting).ok());
    has_unused_band(grid) && (command.has(Part::Radio) || prefix.is_none_or(|prefix| prefix > whole_ramp(grid)))
}

pub fn is_on(reader: &mut OptionReader, command: Command, grid: &Grid) -> Result<bool> {
    let is_receiver = matches!(command, Command::Rx(_));
    let usual = command.has(Part::TransmitRadio) || (is_receiver && is_expected(reader, command, grid));
    let is_on = reader.get_or(&BAND_LIMIT, usual)?;
    let subject = if reader.given(&BAND_LIMIT).is_some() { "--band-limit" } else { "a radio's band limit" };
    let raw = "or give --band-limit off for the raw DAC signal, which leaks across the whole sample rate";
    require!(!is_on || grid.fft > 1, "{subject} clears unused subcarriers, and one carrier has none; use OFDM, {raw}");
    require!(
        !is_on || has_unused_band(grid),
        "{subject} clears the unused subcarriers, and {} of {} are in use; use fewer --subcarriers, {raw}",
        grid.subcarriers,
        grid.fft
    );
    let has_own_ramp = reader.given(&RAMP).is_some() || reader.given(&PREFIX).is_some();
    require!(
        !is_on || !command.has(Part::TransmitRadio) || has_own_ramp || guard(grid) >= LEAST_GUARD,
        "{} subcarriers end too near the adjacent channel for a radio's band limit to reach -45 dB; use 32 or more \
         --subcarriers with --fft 64 or more, or give --ramp to accept the leakage",
        grid.subcarriers
    );
    Ok(is_on)
}

/// For a channel of so many `taps`, if it is the ramp that makes the prefix too short.
pub fn note_on_ramp(grid: &Grid, ramp: usize, taps: usize) -> Option<Diagnostic> {
    let covered = grid.covered_taps(ramp);
    (ramp > 0 && taps > covered).then(|| note::echoes_in_ramp(taps, covered, ramp))
}

/// For a radio whose `ramp` the user has shortened, or which has no band limit at all.
pub fn warning(grid: &Grid, ramp: Option<usize>) -> Option<String> {
    let cause = match ramp {
        None => "The full band goes to the radio, with its out-of-band leakage".to_owned(),
        Some(ramp) if ramp < whole_ramp(grid) => {
            format!("The ramp has {ramp} samples and not {}, so the leakage may pass -45 dB", whole_ramp(grid))
        }
        Some(_) if guard(grid) < LEAST_GUARD => "With so few subcarriers, the leakage may pass -45 dB".to_owned(),
        Some(_) => return None,
    };
    Some(format!("{cause}. Use cables or a shielded room."))
}
