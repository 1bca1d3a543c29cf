//! The channels on which the ΣΔ loop makes things worse.

use super::waveform::Sizes;
use crate::channel::{ChannelSource, Taps, Ula};
use crate::simd::Isa;
use num_complex::Complex32;

const JUDGED_DROPS: usize = 32;

/// The loop scales the distortion toward a path by `|1 - e^(-jω)|`, which is a gain where ω exceeds π / 3.
pub fn note(channel: &ChannelSource, Sizes { antennas, users, grid }: Sizes) -> Option<String> {
    const MEND: &str = "It helps on a dense line array with users near broadside, such as --channel ula.";
    let on_any = |name: &str| {
        format!(
            "The ΣΔ loop does harm on {name}: neighbouring antennas differ too much for their errors to cancel. {MEND}"
        )
    };
    match channel {
        ChannelSource::Rayleigh { .. } => Some(format!(
            "The ΣΔ loop does harm on a Rayleigh channel: neighbouring antennas are uncorrelated, so their errors add. {MEND}"
        )),
        ChannelSource::Ula(Ula { directions, .. }) => {
            let angles = (0..32).map(|step| directions.sector * (f64::from(step) + 0.5) / 32.0);
            let gain = angles.map(|angle| 2.0 - 2.0 * directions.spatial_frequency(angle).cos()).sum::<f64>() / 32.0;
            (gain > 1.0).then(|| {
                format!(
                    "The ΣΔ loop does harm with this --spacing and --sector: it steers distortion at the users. {MEND}"
                )
            })
        }
        ChannelSource::Stored(stored) => {
            let drops: Vec<Vec<Complex32>> =
                (0..stored.drops_read().min(JUDGED_DROPS)).map(|drop| stored.links_of(drop)).collect();
            are_unlike(drops.iter().flat_map(|drop| drop.chunks(antennas))).then(|| on_any(&stored.cut.name))
        }
        ChannelSource::Awgn | ChannelSource::Clustered(_) => {
            let draw = |index: u64| channel.draw(Isa::best(), &grid, users, antennas, 0, index).taps;
            let drops: Vec<Taps> = (0..32u64.div_ceil(users as u64)).filter_map(draw).collect();
            are_unlike(drops.iter().flat_map(|taps| taps.values.chunks(antennas))).then(|| on_any(&channel.name()))
        }
    }
}

/// Whether the differences between neighbouring antennas hold more energy than the links themselves.
fn are_unlike<'a>(rows: impl Iterator<Item = &'a [Complex32]>) -> bool {
    let pairs = rows.flat_map(|row| row.windows(2));
    pairs.map(|pair| f64::from((pair[0] - pair[1]).norm_sqr()) - f64::from(pair[0].norm_sqr())).sum::<f64>() > 0.0
}
