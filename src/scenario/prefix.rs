//! The cyclic prefix, and the band limit's ramp within it.
//!
//! With frames, their defaults depend on the waveform and the channel's length alone. A receiver with the transmitter's
//! options then has the transmitter's prefix, whether or not the signal was band-limited.

use super::band_limit::{RAMP, USUAL_RAMP, whole_ramp};
use super::frames::longest_prefix;
use super::idle;
use super::waveform::PREFIX;
use crate::base::error::{Result, require};
use crate::ofdm::Grid;
use crate::options::{Count, OptionReader};

/// The samples of echo that a prefix on the air allows for, where the scenario's channel has fewer.
const LEAST_ECHOES_ON_THE_AIR: usize = 13;

/// The receiver times a frame by the preamble's four beams, which leave a sample apart.
const TIMING_MARGIN: usize = 3;

/// What the prefix has to hold.
#[derive(Clone, Copy)]
pub struct Needs {
    /// The channel's length.
    pub taps: usize,
    /// Whether the signal has frames, or goes to a radio with a band limit.
    pub is_for_the_air: bool,
    pub is_band_limited: bool,
}

impl Needs {
    /// The default prefix, and the default ramp within it.
    pub fn usual(self, grid: &Grid) -> (usize, usize) {
        if grid.fft == 1 {
            return (0, 0);
        }
        let echoes = self.taps - 1;
        let plain = (grid.fft * 72).div_ceil(1024).max(echoes);
        if !self.is_for_the_air {
            let ramp = if self.is_band_limited { self.ramp_within(plain, grid) } else { 0 };
            return (plain.max(ramp + echoes).min(grid.fft), ramp.min(grid.fft));
        }
        let whole = whole_ramp(grid) + echoes.max(LEAST_ECHOES_ON_THE_AIR) + TIMING_MARGIN;
        let prefix = plain.max(whole).min(longest_prefix(grid.fft));
        (prefix, self.ramp_within(prefix, grid))
    }

    fn ramp_within(self, prefix: usize, grid: &Grid) -> usize {
        if !self.is_for_the_air {
            return USUAL_RAMP.min(prefix / 2);
        }
        whole_ramp(grid).min((prefix / 2).max(prefix.saturating_sub(self.taps - 1 + TIMING_MARGIN)))
    }
}

/// Returns the prefix, and the ramp of a band limit.
pub fn read(reader: &mut OptionReader, grid: &Grid, needs: Needs) -> Result<(usize, Option<usize>)> {
    let (usual_prefix, usual_ramp) = needs.usual(grid);
    let prefix = reader.get_as(&PREFIX, &Count(0, if grid.fft == 1 { 0 } else { grid.fft }), usual_prefix)?;
    if !needs.is_band_limited {
        reader.optional(&RAMP)?;
        reader.observe(idle::NO_BAND_LIMIT, true);
        return Ok((prefix, None));
    }
    let usual_ramp = if reader.given(&PREFIX).is_some() { needs.ramp_within(prefix, grid) } else { usual_ramp };
    let ramp = reader.get_or(&RAMP, usual_ramp)?;
    require!(ramp <= prefix, "--ramp {ramp} does not fit the prefix of {prefix}; lower it, or raise --cp");
    Ok((prefix, Some(ramp)))
}
