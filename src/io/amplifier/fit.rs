//! Takes the noise out of a measured gain and phase, so that no single point sets the small-signal gain.
//!
//! Both are fitted as local lines in `ln(1 + P / P_sat)`. That draws all small signals together near zero, and an
//! amplifier's gain is close to a line in it from there into saturation.

use super::spikes;
use crate::frontend::MeasuredPoint;
use num_complex::Complex64;

/// In nepers and radians: 0.03 dB and 0.2°. A table that is smoother stays as it is.
const ROUGHNESS: f64 = 0.0035;

/// 0.3 dB and 2°.
const LEAST_SPIKE: f64 = 0.035;
const MOST_NAMED: usize = 8;

/// The reach of a line to each side. From zero, it ends 8 dB under saturation.
const REACH: f64 = 0.15;
const FEWEST_POINTS: usize = 4;

/// A line rests on at most so many points, evenly picked.
const MOST_POINTS: usize = 64;

fn weighted_median(mut values: Vec<(f64, f64)>) -> f64 {
    values.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut rest = values.iter().map(|(_, weight)| weight).sum::<f64>() / 2.0;
    let is_middle = |(_, weight): &&(f64, f64)| {
        rest -= weight;
        rest <= 0.0
    };
    values.iter().find(is_middle).map_or(0.0, |&(value, _)| value)
}

/// Theil and Sen's line, which outliers do not move. Close pairs count less, because their slopes are mostly noise.
fn line_at(place: f64, points: &[(f64, f64)]) -> f64 {
    let pairs = points.iter().enumerate().flat_map(|(index, a)| points[index + 1..].iter().map(move |b| (a, b)));
    let slopes = pairs.filter(|(a, b)| b.0 > a.0).map(|(a, b)| ((b.1 - a.1) / (b.0 - a.0), b.0 - a.0));
    let slope = weighted_median(slopes.collect());
    weighted_median(points.iter().map(|&(x, y)| (y + slope * (place - x), 1.0)).collect())
}

/// A true curve grows steeper with the level among its first `small` points, and turns at most twice.
fn is_rough(levels: &[f64], values: &[f64], small: usize) -> bool {
    let steps: Vec<f64> = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let turns = steps.windows(2).filter(|pair| pair[0] * pair[1] < 0.0 && pair[0].abs().min(pair[1].abs()) > ROUGHNESS);
    let mut flattest = f64::MAX;
    let is_too_steep = |index: usize| {
        let width = levels[index + 1] - levels[index];
        flattest = flattest.min(steps[index].abs() / width);
        steps[index].abs() > ROUGHNESS + flattest * width
    };
    turns.count() > 2 || (0..small.saturating_sub(1)).rev().any(is_too_steep)
}

/// Returns the largest change.
fn smooth(levels: &[f64], places: &[f64], values: &mut [f64]) -> f64 {
    if !is_rough(levels, values, places.partition_point(|&place| place <= REACH)) {
        return 0.0;
    }
    let measured: Vec<(f64, f64)> = places.iter().copied().zip(values.iter().copied()).collect();
    let mut largest = 0.0f64;
    for (&place, value) in places.iter().zip(values) {
        let [first, end] = [place - REACH, place + REACH].map(|edge| places.partition_point(|&other| other < edge));
        if end - first >= FEWEST_POINTS {
            let picked = measured[first..end].iter().copied().step_by((end - first).div_ceil(MOST_POINTS));
            let fitted = line_at(place, &picked.collect::<Vec<(f64, f64)>>());
            (largest, *value) = (largest.max((fitted - *value).abs()), fitted);
        }
    }
    largest
}

/// The inputs must rise. Returns a remark on each way in which the points were changed.
pub fn remove_noise(points: &mut [MeasuredPoint], lines: &[usize]) -> Vec<String> {
    let levels: Vec<f64> = points.iter().map(|point| point.input.ln()).collect();
    let mut gains: Vec<f64> = points.iter().map(|point| (point.output / point.input).ln()).collect();
    let mut phases = vec![points[0].phase];
    for pair in points.windows(2) {
        phases.push(phases[phases.len() - 1] + Complex64::cis(pair[1].phase - pair[0].phase).arg());
    }
    let mut strays = spikes::remove(&levels, &mut gains, LEAST_SPIKE, true);
    strays.extend(spikes::remove(&levels, &mut phases, LEAST_SPIKE, false));
    strays.sort_unstable();
    strays.dedup();
    let usual_gain = weighted_median(gains[..gains.len().div_ceil(2)].iter().map(|&gain| (gain, 1.0)).collect()).exp();
    let saturating =
        levels.iter().zip(&gains).map(|(level, gain)| (level + gain).exp()).fold(0.0, f64::max) / usual_gain;
    let places: Vec<f64> = points.iter().map(|point| (point.input / saturating).powi(2).ln_1p()).collect();
    let [nepers, radians] = [&mut gains, &mut phases].map(|values| smooth(&levels, &places, values));
    let mut remarks = Vec::new();
    if !strays.is_empty() {
        let named: Vec<String> =
            strays.iter().take(MOST_NAMED).map(|&place| format!("line {}", lines[place])).collect();
        remarks.push(format!(
            "has rows far off the curve through their neighbours, which stands for them: {}",
            named.join(", ")
        ));
    }
    if nepers > 0.0 || radians > 0.0 {
        let (decibels, degrees) = (20.0 * nepers.exp().log10(), radians.to_degrees());
        remarks.push(format!(
            "has noise or a noise floor, so a local fit moves its points by up to {decibels:.2} dB and {degrees:.1}°"
        ));
    }
    if !remarks.is_empty() {
        for ((point, gain), phase) in points.iter_mut().zip(gains).zip(phases) {
            (point.output, point.phase) = (point.input * gain.exp(), phase);
        }
    }
    remarks
}
