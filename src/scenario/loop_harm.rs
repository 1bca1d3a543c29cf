//! The channels on which the ΣΔ loop makes things worse.

use super::waveform::Sizes;
use crate::base::{Diagnostic, note};
use crate::channel::{ChannelSource, Taps, Ula};
use crate::simd::Isa;
use num_complex::Complex32;

const JUDGED_DROPS: usize = 32;

/// The loop scales the distortion toward a path by `|1 - e^(-jω)|`, which is a gain where ω exceeds π / 3.
pub fn check(channel: &ChannelSource, Sizes { antennas, users, grid }: Sizes) -> Option<Diagnostic> {
    match channel {
        ChannelSource::Rayleigh { .. } => Some(note::sigma_delta_on_unlike_antennas("a Rayleigh channel")),
        ChannelSource::Ula(Ula { directions, .. }) => {
            let angles = (0..32).map(|step| directions.sector * (f64::from(step) + 0.5) / 32.0);
            let gain = angles.map(|angle| 2.0 - 2.0 * directions.spatial_frequency(angle).cos()).sum::<f64>() / 32.0;
            (gain > 1.0).then(note::sigma_delta_toward_users)
        }
        ChannelSource::Stored(stored) => {
            let drops: Vec<Vec<Complex32>> =
                (0..stored.drops_read().min(JUDGED_DROPS)).map(|drop| stored.links_of(drop)).collect();
            are_unlike(drops.iter().flat_map(|drop| drop.chunks(antennas)))
                .then(|| note::sigma_delta_on_unlike_antennas(&stored.cut.name))
        }
        ChannelSource::Awgn | ChannelSource::Clustered(_) => {
            let draw = |index: u64| channel.draw(Isa::best(), &grid, users, antennas, 0, index).taps;
            let drops: Vec<Taps> = (0..32u64.div_ceil(users as u64)).filter_map(draw).collect();
            are_unlike(drops.iter().flat_map(|taps| taps.values.chunks(antennas)))
                .then(|| note::sigma_delta_on_unlike_antennas(&channel.name()))
        }
    }
}

/// Whether the differences between neighbouring antennas hold more energy than the links themselves.
fn are_unlike<'a>(rows: impl Iterator<Item = &'a [Complex32]>) -> bool {
    let pairs = rows.flat_map(|row| row.windows(2));
    pairs.map(|pair| f64::from((pair[0] - pair[1]).norm_sqr()) - f64::from(pair[0].norm_sqr())).sum::<f64>() > 0.0
}
