//! Each antenna's gain and delay in the last sounding, and those that are weaker than fading explains.

use super::Report;
use crate::base::{decibels, median, note};
use crate::channel::Taps;
use crate::csi::Sounding;
use crate::scenario::Settings;
use serde::Serialize;

/// No antenna is named that is less than this under the median one.
const WEAK_ANTENNA_DB: f64 = 12.0;

/// The share of arrays in which fading alone may get an antenna named.
const FALSE_ALARMS: f64 = 0.02;

/// The median deviation of the power of one Rayleigh path. That of a sum falls with the root of the paths' count.
const ONE_PATH_DEVIATION_DB: f64 = 3.0;

#[derive(Clone, Debug, Serialize)]
pub struct Antenna {
    pub gain_db: f64,
    pub delay_ns: f64,
}

/// The antennas that lie further under the median one than fading would take any.
fn weak_antennas(gains_db: &[f64]) -> Vec<usize> {
    let (count, usual) = (gains_db.len() as f64, median(gains_db.to_vec()));
    // The lower middle value, so that one of two antennas can stand out.
    let deviation = -median(gains_db.iter().map(|gain| -(gain - usual).abs()).collect());
    // Few antennas may show less spread than the fading has.
    let cautious = deviation * (1.0 + 2.0 / count.sqrt());
    let paths = (ONE_PATH_DEVIATION_DB / cautious).powi(2).max(1.0);
    // The lower tail of a gamma distribution.
    let deepest_fade = decibels((1.0 + ((count / FALSE_ALARMS).ln() - 1.0) / paths).exp());
    (0..gains_db.len()).filter(|&antenna| usual - gains_db[antenna] > deepest_fade.max(WEAK_ANTENNA_DB)).collect()
}

impl Report {
    pub(super) fn add_antennas(&mut self, sounding: &Sounding, taps: &Taps, settings: &Settings) -> Vec<Antenna> {
        let (healths, grid) = (sounding.antenna_health(), sounding.grid());
        // The taps' response has less noise than the sounding, so a dead antenna lies deeper in it.
        let response = &taps.response(settings.setup().isa, &grid);
        let gain_db = |antenna: usize| {
            let links = grid.slots().flat_map(|slot| (0..taps.users).map(move |user| response.at(slot, user, antenna)));
            decibels(links.map(|link| f64::from(link.norm_sqr())).sum())
        };
        for antenna in weak_antennas(&Vec::from_iter((0..taps.antennas).map(gain_db))) {
            self.note(note::weak_antenna(antenna, healths[antenna].gain_db));
        }
        let delay_ns = |samples: f64| samples * (1e9 / settings.rate);
        healths
            .iter()
            .map(|health| Antenna { gain_db: health.gain_db, delay_ns: delay_ns(health.delay_samples) })
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{Purpose, gaussian, stream};

    #[test]
    fn fading_seldom_gets_an_antenna_named_at_any_size_and_a_dead_one_always_is() {
        let mut random = stream(5, Purpose::Noise, 0);
        for (antennas, paths) in [16, 32, 128].into_iter().flat_map(|count| [1, 2, 4, 8].map(|paths| (count, paths))) {
            let mut false_alarms = 0;
            for _ in 0..400 {
                let mut power = || (0..paths).map(|_| f64::from(gaussian(&mut random).norm_sqr())).sum::<f64>();
                let mut gains: Vec<f64> = (0..antennas).map(|_| decibels(power() / f64::from(paths))).collect();
                false_alarms += u32::from(!weak_antennas(&gains).is_empty());
                gains[3] = -45.0;
                assert!(weak_antennas(&gains).contains(&3));
            }
            assert!(false_alarms <= 20, "{antennas} antennas, {paths} paths: {false_alarms}");
        }
    }

    #[test]
    fn on_cables_twelve_decibels_are_enough() {
        assert_eq!(weak_antennas(&[3.0, -10.0]), [1]);
        assert_eq!(weak_antennas(&[-13.0, 0.5, -0.4, 0.0]), [0]);
        assert!(weak_antennas(&[3.0, -8.0]).is_empty() && weak_antennas(&[7.0]).is_empty());
    }
}
