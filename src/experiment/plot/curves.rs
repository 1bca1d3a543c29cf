//! A sweep's curves. They are made from its JSON report alone, so stored results can be drawn again.

use super::names::{self, Shown};
use super::{Figure, Series, Style};
use crate::error::{Result, bad_input};
use crate::receive::EvmHistogram;
use serde::Deserialize;
use serde_json::{Map, Value};

/// The plot's name, its title, its axis, and the field that it shows.
type Quantity = [&'static str; 4];

/// They have a logarithmic axis, and a second plot against Eb/N0.
const ERROR_RATES: [Quantity; 4] = [
    ["ber", "Uncoded bit error rate", "BER", "ber"],
    ["coded-ber", "Coded bit error rate", "Coded BER", "coded_ber"],
    ["bler", "Block error rate", "BLER", "bler"],
    ["ser", "Symbol error rate", "SER", "ser"],
];

const OTHERS: [Quantity; 3] = [
    ["evm", "Error vector magnitude", "EVM (dB)", "evm_db"],
    ["sum-rate", "Sum rate", "Rate (b/s/Hz)", "sum_rate"],
    ["min-rate", "Rate of the weakest user", "Rate (b/s/Hz)", "min_rate"],
];

/// A closed form is drawn down to this share of the lowest measured rate.
const LOWEST_PREDICTION: f64 = 0.01;

#[derive(Deserialize)]
struct Sweep {
    varied: String,
    points: Vec<Point>,
}

#[derive(Deserialize)]
struct Point {
    precoder: String,
    label: Option<String>,
    value: Value,
    config: Map<String, Value>,
    #[serde(default)]
    rough: Vec<String>,
    #[serde(default)]
    evm_histogram: EvmHistogram,
    #[serde(flatten)]
    fields: Map<String, Value>,
}

impl Point {
    fn label(&self) -> String {
        self.label.clone().unwrap_or_else(|| names::of_curve(&self.precoder))
    }

    fn number(&self, field: &str) -> Option<f64> {
        self.fields.get(field)?.as_f64()
    }

    fn word(&self) -> String {
        self.value.as_str().map_or(self.value.to_string(), str::to_owned)
    }

    fn shown(&self) -> Shown<'_> {
        Shown { config: &self.config, curve: &self.precoder }
    }
}

/// The share of pairs of user and OFDM symbol below each EVM, and above it.
pub fn evm_distributions(curves: &[(String, &EvmHistogram)]) -> [Figure; 2] {
    let figure = |name: &str, axis: &str, share: fn(f64) -> f64| {
        let series = curves.iter().map(|(label, histogram)| {
            Series::new(label, histogram.shares_above().into_iter().map(|(evm, above)| (evm, share(above))))
        });
        Figure::new(name, "EVM of one user over one OFDM symbol", ["EVM (dB)", axis], series.collect())
    };
    [
        Figure { logarithmic: true, ..figure("evm-ccdf", "Share above (CCDF)", |above| above) },
        figure("evm-distribution", "Share below (CDF)", |above| 1.0 - above),
    ]
}

pub fn of_sweep(report: &Value) -> Result<Vec<Figure>> {
    let Sweep { varied, points } = Sweep::deserialize(report)
        .map_err(|error| bad_input!("these are not the results of a sweep ({error}); give what a sweep returned"))?;
    let curves: Vec<&[Point]> = points.chunk_by(|a, b| (&a.precoder, &a.label) == (&b.precoder, &b.label)).collect();
    // Words are spaced evenly.
    let mut words: Vec<String> = Vec::new();
    if points.iter().any(|point| !point.value.is_number()) {
        for word in points.iter().map(Point::word) {
            if !words.contains(&word) {
                words.push(word);
            }
        }
    }
    let by_value = |point: &Point| match words.is_empty() {
        true => point.value.as_f64(),
        false => words.iter().position(|word| *word == point.word()).map(|place| place as f64),
    };
    let caption = names::caption(&points.iter().map(Point::shown).collect::<Vec<Shown>>(), &varied, true);
    let figure =
        |[name, title, axis, field]: Quantity, x_label: &str, position: &dyn Fn(&Point) -> Option<f64>| Figure {
            x_names: words.clone(),
            style: Style::Marked,
            caption: caption.clone(),
            logarithmic: ERROR_RATES.iter().any(|[rate, ..]| *rate == name),
            ..Figure::new(name, title, [x_label, axis], all_series(&curves, field, position))
        };
    let x_label = names::axis(&varied);
    let mut figures: Vec<Figure> =
        ERROR_RATES.into_iter().chain(OTHERS).map(|quantity| figure(quantity, &x_label, &by_value)).collect();
    for quantity in ERROR_RATES.into_iter().filter(|_| varied == "snr") {
        let name = format!("{}-ebn0", quantity[0]);
        figures.push(Figure { name, ..figure(quantity, "Eb/N0 (dB)", &|point| point.number("ebn0_db")) });
    }
    let last: Vec<&Point> = curves.iter().filter_map(|curve| curve.last()).collect();
    let at_last = names::caption(&last.iter().map(|point| point.shown()).collect::<Vec<Shown>>(), "", true);
    let at_last = names::with_value(at_last, &varied, &last.first().map_or(String::new(), |point| point.word()));
    let histograms: Vec<_> = last.iter().map(|point| (point.label(), &point.evm_histogram)).collect();
    figures.extend(evm_distributions(&histograms).map(|figure| figure.prefaced(&at_last)));
    Ok(figures)
}

/// Each curve, and after it any closed form of its SER.
fn all_series(curves: &[&[Point]], field: &str, position: &dyn Fn(&Point) -> Option<f64>) -> Vec<Series> {
    let measured = curves.iter().copied().flatten().filter_map(|point| point.number(field));
    let lowest = LOWEST_PREDICTION * measured.filter(|&rate| rate > 0.0).fold(1.0, f64::min);
    let mut all = Vec::new();
    for curve in curves {
        let mut placed: Vec<(f64, &Point)> = curve.iter().filter_map(|point| Some((position(point)?, point))).collect();
        placed.sort_by(|a, b| a.0.total_cmp(&b.0));
        let values = |field: &'static str| placed.iter().filter_map(move |&(x, point)| Some((x, point.number(field)?)));
        all.push(measured_series(&curve[0].label(), &placed, field));
        let predicted = Series::new("", values("predicted_ser").filter(|&(_, rate)| rate >= lowest));
        if field == "ser" && !predicted.points.is_empty() {
            all.push(Series { is_prediction: true, ..predicted });
        }
    }
    // One line of the legend explains them all.
    if let Some(last) = all.iter_mut().rfind(|series| series.is_prediction) {
        "thin lines: closed form".clone_into(&mut last.label);
    }
    all
}

fn measured_series(label: &str, placed: &[(f64, &Point)], field: &str) -> Series {
    let mut series = Series::new(label, []);
    for &(x, point) in placed {
        let Some(value) = point.number(field) else { continue };
        series.points.push((x, value));
        let interval =
            point.fields.get(&format!("{field}_interval")).and_then(|ends| <[f64; 2]>::deserialize(ends).ok());
        series.bars.extend(interval.filter(|_| value > 0.0).map(|[low, high]| (x, low, high)));
        if point.rough.iter().any(|rough| rough == field) {
            series.rough.push((x, value));
        }
    }
    series
}
