//! The constellation range of Sohrabi, Liu and Yu, as a gain on symbols of unit energy, and the SER that it implies.

use super::FlatOptions;
use crate::modem::{Constellation, Modulation};
use crate::precode::Setup;
use crate::simd::Matrices;

/// Equations (12) and (26) for one user, (38) and (40) for more. The DAC's Bussgang gain is the paper's `sqrt(2 / π)`
/// for one bit. Written with the moments of the symbols' energy, (39) serves PSK too.
pub(super) fn gain(setup: &Setup, options: FlatOptions, response: &Matrices) -> f32 {
    let (grid, points) = (&setup.grid, &setup.constellation.points);
    let unquantized = if setup.users == 1 {
        let norm = |slot: usize| {
            let magnitudes = (0..setup.antennas).map(|antenna| f64::from(response.at(slot, 0, antenna).norm()));
            match options.limit_each_antenna {
                true => magnitudes.sum::<f64>() / (setup.antennas as f64).sqrt(),
                false => magnitudes.map(|magnitude| magnitude * magnitude).sum::<f64>().sqrt(),
            }
        };
        grid.slots().map(norm).sum::<f64>() / grid.subcarriers as f64 / f64::from(setup.constellation.peak())
    } else {
        let variance =
            points.iter().map(|point| (f64::from(point.norm_sqr()) - 1.0).powi(2)).sum::<f64>() / points.len() as f64;
        let users = setup.users as f64;
        (setup.antennas as f64 / (users + 2.0 * (users * variance).sqrt())).sqrt()
    };
    (unquantized * setup.dac.bussgang_gain() * options.range) as f32
}

/// Equation (43): the nearest neighbours times the chance that noise crosses to one.
pub fn symbol_error_rate(constellation: &Constellation, gain: f64, noise_power: f64) -> f64 {
    let (neighbours, half_distance) = match constellation.modulation {
        Modulation::Qam(_) => (4.0 * (1.0 - 1.0 / f64::from(constellation.levels)), f64::from(constellation.unit)),
        Modulation::Psk(bits) => (f64::from(bits.min(2)), (std::f64::consts::PI / f64::from(1 << bits)).sin()),
    };
    (neighbours * 0.5 * libm::erfc(gain * half_distance / noise_power.sqrt())).min(1.0)
}
