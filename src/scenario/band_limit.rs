//! Whether only the in-band part of the signal is sent.

use crate::error::{Result, require};
use crate::io::options::{Count, Fixed, Open, OptionReader, Options, Part, Switch, about};
use crate::ofdm::{Grid, LARGEST_FFT};
use crate::pipeline::BandLimit;

pub const OPTIONS: Options = &[&BAND_LIMIT, &RAMP];

const USUAL_RAMP: usize = 16;

pub static BAND_LIMIT: Fixed<Switch> = Fixed {
    about: about("band-limit", "on|off", Part::Signal, "Send only the in-band part. It acts after the DAC"),
    kind: Switch,
    default: false,
};

static RAMP: Open<Count> = Open {
    about: about("ramp", "SAMPLES", Part::Signal, "The fade between band-limited symbols. It uses up prefix"),
    kind: Count(0, LARGEST_FFT),
    otherwise: "16, or half the prefix if less",
};

fn has_unused_band(grid: &Grid) -> bool {
    // One empty bin is just DC.
    grid.subcarriers + 1 < grid.fft
}

pub fn read(reader: &mut OptionReader, grid: &Grid) -> Result<Option<BandLimit>> {
    if !reader.get(&BAND_LIMIT)? {
        reader.optional(&RAMP)?;
        reader.set_idle(&[&RAMP], "without --band-limit");
        return Ok(None);
    }
    require!(grid.fft > 1, "--band-limit clears unused subcarriers, and one carrier has none; use OFDM, or drop it");
    require!(
        has_unused_band(grid),
        "--band-limit clears the unused subcarriers, and {} of {} are in use; use OFDM with fewer --subcarriers",
        grid.subcarriers,
        grid.fft
    );
    let ramp = reader.get_or(&RAMP, USUAL_RAMP.min(grid.prefix / 2))?;
    require!(ramp <= grid.prefix, "--ramp {ramp} does not fit the prefix of {}; lower it, or raise --cp", grid.prefix);
    Ok(Some(BandLimit { ramp }))
}

/// For a channel of so many `taps`, if it is the ramp that makes the prefix too short.
pub fn note_on_ramp(grid: &Grid, ramp: usize, taps: usize) -> Option<String> {
    let covered = grid.prefix - ramp + 1;
    (ramp > 0 && taps > covered).then(|| {
        format!(
            "The channel has {taps} taps and the prefix covers {covered} after the ramp of {ramp}, so symbols \
             interfere. Use --cp {} --ramp {ramp}, or a shorter ramp.",
            taps - 1 + ramp
        )
    })
}

pub fn warning(grid: &Grid) -> String {
    let remedy = if has_unused_band(grid) { ", or add --band-limit on" } else { "" };
    format!("The full band goes to the radio, with its out-of-band leakage. Use cables or a shielded room{remedy}.")
}
