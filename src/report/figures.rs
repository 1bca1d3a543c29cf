//! The figures of a single run.

use super::AnglePower;
use crate::base::decibels;
use crate::modem::Modulation;
use crate::pipeline::Histogram;
use crate::plot::{Figure, Series, Style};
use crate::receive::{Checker, HANDFUL};
use crate::scenario::Settings;

/// Powers further under the peak than this are rounding noise, and are drawn at this depth.
const DEPTH_DB: f64 = 100.0;

/// A few far outliers would shrink a constellation to a dot.
const LARGEST_POINT: f32 = 2.5;

pub const PATTERN: &str = "angle";
pub const LATENCY: &str = "latency";

const SPECTRUM_POINTS: usize = 256;

pub fn constellation(checker: &Checker) -> Figure {
    let kept = checker.points.iter().filter(|point| point.re.abs().max(point.im.abs()) < LARGEST_POINT);
    let rounded = kept.map(|point| [point.re, point.im].map(|part| (f64::from(part) * 1e3).round() / 1e3).into());
    let constellation = &checker.layout.constellation;
    let levels = if matches!(constellation.modulation, Modulation::Qam(_)) { constellation.levels } else { 0 };
    let threshold = |index: u32| (f64::from(2 * index) - f64::from(levels)) * f64::from(constellation.unit);
    let series = vec![Series::new("", rounded)];
    Figure {
        style: Style::Cloud,
        thresholds: (1..levels).map(threshold).collect(),
        ..Figure::new("constellation", "Received by all users", ["In phase", "Quadrature"], series)
    }
}

/// `densities` has each bin's frequency in subcarrier spacings, and its power. `None` on one carrier.
pub fn spectrum(settings: &Settings, densities: impl Iterator<Item = (f64, f64)>) -> Option<Figure> {
    let setup = settings.setup();
    let bins: Vec<(f64, f64)> = densities.collect();
    let averaged = bins.chunks(bins.len().div_ceil(SPECTRUM_POINTS)).map(|bins| {
        let mean = |part: fn(&(f64, f64)) -> f64| bins.iter().map(part).sum::<f64>() / bins.len() as f64;
        let megahertz = mean(|bin| bin.0) * settings.rate / setup.grid.fft as f64 / 1e6;
        (megahertz, decibels(mean(|bin| bin.1) * setup.antennas as f64).max(-DEPTH_DB))
    });
    let series = vec![Series::new("", averaged)];
    let axes = ["Frequency (MHz)", "Power per subcarrier (dB)"];
    let figure = Figure::new("spectrum", "Transmitted spectrum, all antennas", axes, series);
    (setup.grid.fft > 1).then(|| figure.prefaced("a sample of the channels"))
}

/// `power_toward` measures the given angles, in degrees. Unless the signal and the distortion are `apart`, it is their sum.
pub fn pattern(apart: bool, power_toward: impl FnOnce(&[f64]) -> Vec<AnglePower>) -> Figure {
    let angles: Vec<f64> = (-180..=180).map(|step| f64::from(step) / 2.0).collect();
    let pattern = power_toward(&angles);
    let toward = |label: &str, power: fn(&AnglePower) -> f64| {
        Series::new(label, pattern.iter().map(|angle| (angle.degrees, decibels(power(angle)).max(-DEPTH_DB))))
    };
    let parts = match apart {
        true => vec![toward("signal", |angle| angle.signal), toward("distortion", |angle| angle.distortion)],
        false => vec![toward("all that is sent", |angle| angle.total)],
    };
    Figure::new(PATTERN, "Radiated power", ["Angle from broadside (degrees)", "Power (dB)"], parts)
}

/// The horizontal axis counts nines: 1 is the 90th percentile, 2 the 99th.
pub fn percentiles(label: &str, histogram: &Histogram) -> Series {
    let nines = (3..=50)
        .map(|step| f64::from(step) / 10.0)
        .take_while(|&nines| 10f64.powf(nines) <= 2.0 * histogram.len() as f64);
    Series::new(label, nines.map(|nines| (nines, histogram.value_at_quantile(1.0 - 10f64.powf(-nines)) as f64 / 1e3)))
}

pub fn latency<'a>(end_to_end: &Histogram, stages: impl Iterator<Item = (&'static str, &'a Histogram)>) -> Figure {
    let series = std::iter::once(percentiles("end to end", end_to_end))
        .chain(stages.map(|(name, work)| percentiles(name, work)))
        .collect();
    let x_names = ["", "90%", "99%", "99.9%", "99.99%", "99.999%"].map(str::to_owned).to_vec();
    Figure {
        logarithmic: true,
        x_names,
        ..Figure::new(LATENCY, "Latency, and each stage's work", ["Percentile, from the median", "Time (µs)"], series)
    }
}

/// From the bits and the errors at each position. `None` when there was no error.
pub fn by_position(counts: &[(u64, u64)]) -> Option<Figure> {
    let mut series = Series::default();
    for (position, &(bits, errors)) in counts.iter().enumerate().filter(|(_, (_, errors))| *errors > 0) {
        let point = (position as f64, errors as f64 / bits as f64);
        series.points.push(point);
        if (errors as f64) < HANDFUL {
            series.rough.push(point);
        }
    }
    (!series.points.is_empty()).then(|| Figure {
        logarithmic: true,
        style: Style::Marked,
        ..Figure::new("position", "BER through the frame", ["Data symbol", "BER"], vec![series])
    })
}
