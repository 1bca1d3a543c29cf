//! A sweep's figures: its curves, and what one trial of each looked like.

use super::state::State;
use crate::experiment::report::PointFields;
use crate::experiment::report::plot::{Figure, Series, Style};
use crate::receive::ErrorRate;

struct Quantity {
    /// The file's name.
    name: &'static str,
    title: &'static str,
    axis: &'static str,
    value: fn(&PointFields) -> Option<f64>,
    /// An error rate has an interval, and a logarithmic axis.
    error_rate: Option<RateOf>,
}

type RateOf = fn(&PointFields) -> Option<ErrorRate>;

const QUANTITIES: [Quantity; 6] = [
    Quantity {
        name: "ber",
        title: "Uncoded bit error rate",
        axis: "BER",
        value: |point| point.errors.total.ber,
        error_rate: Some(|point| point.errors.total.uncoded_rate),
    },
    Quantity {
        name: "coded-ber",
        title: "Coded bit error rate",
        axis: "BER",
        value: PointFields::coded_ber,
        error_rate: Some(|point| point.errors.total.coded_rate),
    },
    Quantity {
        name: "bler",
        title: "Block error rate",
        axis: "BLER",
        value: PointFields::bler,
        error_rate: Some(|point| point.errors.total.block_rate),
    },
    Quantity {
        name: "evm",
        title: "Error vector magnitude",
        axis: "EVM (dB)",
        value: |point| point.errors.total.evm_db,
        error_rate: None,
    },
    Quantity {
        name: "sum-rate",
        title: "Sum rate",
        axis: "Rate (b/s/Hz)",
        value: |point| point.errors.sum_rate,
        error_rate: None,
    },
    Quantity {
        name: "min-rate",
        title: "Rate of the weakest user",
        axis: "Rate (b/s/Hz)",
        value: |point| point.errors.min_rate,
        error_rate: None,
    },
];

pub fn curves(state: &State, points: &[PointFields]) -> Vec<Figure> {
    let per_curve = points.len() / state.illustrations.len();
    let first_curve = &points[..per_curve];
    let numbers: Option<Vec<f64>> = first_curve.iter().map(|point| point.value.number()).collect();
    // Words are spaced evenly.
    let x_names: Vec<String> = match numbers {
        Some(_) => Vec::new(),
        None => state.points[..per_curve].iter().map(|point| point.value.clone()).collect(),
    };
    let positions = numbers.unwrap_or_else(|| (0..per_curve).map(|index| index as f64).collect());
    let x_label = match state.varied.as_str() {
        "snr" => "SNR (dB)",
        "doppler" => "Doppler shift (Hz)",
        other => other,
    };
    let figure = |quantity: &Quantity| {
        let series = points.chunks(per_curve).map(|curve| series(quantity, &positions, curve)).collect();
        Figure {
            x_names: x_names.clone(),
            logarithmic: quantity.error_rate.is_some(),
            style: Style::Marked,
            ..Figure::new(quantity.name, quantity.title, [x_label, quantity.axis], series)
        }
    };
    QUANTITIES.iter().map(figure).collect()
}

fn series(quantity: &Quantity, positions: &[f64], curve: &[PointFields]) -> Series {
    let mut placed: Vec<(f64, &PointFields)> = positions.iter().copied().zip(curve).collect();
    placed.sort_by(|a, b| a.0.total_cmp(&b.0));
    let values = placed.iter().filter_map(|&(x, point)| Some((x, (quantity.value)(point)?)));
    let mut series = Series::new(&curve[0].precoder, values);
    for (x, point) in placed {
        let rate = quantity.error_rate.and_then(|rate_of| rate_of(point));
        let Some(rate) = rate.filter(|rate| rate.value > 0.0) else { continue };
        series.bars.push((x, rate.interval[0], rate.interval[1]));
        if rate.is_rough {
            series.rough.push((x, rate.value));
        }
    }
    series
}

/// Figures with one labelled line are joined over the curves; the others stay one per curve.
pub fn illustrations(state: &State) -> Vec<Figure> {
    let mut figures: Vec<Figure> = Vec::new();
    for (curve, own) in state.illustrations.iter().enumerate() {
        for figure in own.iter().flatten() {
            // The name becomes a file's, and it was read from a file.
            let name =
                figure.name.replace(|character: char| !character.is_ascii_alphanumeric() && character != '-', "");
            let joins = figure.series.len() == 1 && !figure.series[0].label.is_empty();
            if !joins {
                figures.push(Figure { name: format!("{name}-{curve}"), ..figure.clone() });
            } else if let Some(joined) = figures.iter_mut().find(|joined| joined.name == name) {
                joined.series.extend(figure.series.clone());
            } else {
                figures.push(Figure { name, ..figure.clone() });
            }
        }
    }
    figures.sort_by_key(|figure| (figure.style == Style::Cloud, figure.name.starts_with("angle")));
    figures
}
