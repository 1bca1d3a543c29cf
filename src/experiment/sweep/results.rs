//! A sweep's results as people take them: JSON, CSV, plots and a page.

use super::state::{PointState, Shard, State};
use crate::error::{Result, failure};
use crate::experiment::report::plot::{Figure, Series, Style};
use crate::experiment::report::{Report, error_fields, html};
use crate::io::options::parse_number;
use crate::io::output::OutputFile;
use crate::pipeline::{DesignLog, Incidents};
use serde_json::{Map, Value, json};
use std::path::Path;

/// The CSV's first columns, with where each is in a point's JSON. The scenario's options follow them.
const COLUMNS: [(&str, &str); 23] = [
    ("precoder", "/precoder"),
    ("snr_db", "/snr_db"),
    ("bits", "/bits"),
    ("bit_errors", "/bit_errors"),
    ("ber", "/ber"),
    ("ber_low", "/ber_interval/0"),
    ("ber_high", "/ber_interval/1"),
    ("ser", "/ser"),
    ("evm_db", "/evm_db"),
    ("coded_bits", "/coded_bits"),
    ("coded_bit_errors", "/coded_bit_errors"),
    ("coded_ber", "/coded_ber"),
    ("coded_ber_low", "/coded_ber_interval/0"),
    ("coded_ber_high", "/coded_ber_interval/1"),
    ("sum_rate", "/sum_rate"),
    ("min_rate", "/min_rate"),
    ("predicted_sum_rate", "/predicted_sum_rate"),
    ("predicted_min_rate", "/predicted_min_rate"),
    ("symbols", "/symbols"),
    ("trials", "/trials"),
    ("finished", "/finished"),
    ("overloads", "/overloads"),
    ("value", "/value"),
];

/// Options that have a column above, or that say only how the machine was used.
const LEFT_OUT: [&str; 10] =
    ["precoder", "snr", "symbols", "cores", "placement", "batch", "deadline", "priority", "lock_memory", "duration"];

/// Field, file name, title and axis of each curve plot.
const CURVES: [(&str, &str, &str, &str); 5] = [
    ("ber", "ber", "Uncoded bit error rate", "BER"),
    ("coded_ber", "coded-ber", "Coded bit error rate", "BER"),
    ("evm_db", "evm", "Error vector magnitude", "EVM (dB)"),
    ("sum_rate", "sum-rate", "Sum rate", "Rate (b/s/Hz)"),
    ("min_rate", "min-rate", "Rate of the weakest user", "Rate (b/s/Hz)"),
];

fn point_fields(point: &PointState) -> Value {
    let totals = &point.totals;
    let mut fields = Map::new();
    fields.insert("precoder".to_owned(), point.curve.clone().into());
    fields.insert(
        "value".to_owned(),
        parse_number(&point.value).map_or_else(
            || json!(point.value),
            |number| if number.fract() == 0.0 { json!(number as i64) } else { json!(number) },
        ),
    );
    fields.insert("snr_db".to_owned(), point.config.get("snr").cloned().unwrap_or_default());
    let counts = [("symbols", totals.symbols), ("trials", totals.trials), ("overloads", totals.incidents.overloads)];
    fields.extend(counts.map(|(key, count)| (key.to_owned(), count.into())));
    fields.insert("finished".to_owned(), point.finished.into());
    fields.extend(error_fields(&totals.tally));
    fields.insert("config".to_owned(), point.config.clone().into());
    fields.into()
}

fn curve_figures(state: &State, points: &[Value]) -> Vec<Figure> {
    let per_curve = points.len() / state.illustrations.len();
    let numeric = points.iter().all(|point| point["value"].is_number());
    let x_label = if state.varied == "snr" { "SNR (dB)" } else { &state.varied };
    let figure = |(field, name, title, y_label): (&str, &str, &str, &str)| {
        let series = |curve: &[Value]| {
            let mut placed: Vec<(f64, &Value)> = curve
                .iter()
                .enumerate()
                .map(|(index, point)| (point["value"].as_f64().filter(|_| numeric).unwrap_or(index as f64), point))
                .collect();
            placed.sort_by(|a, b| a.0.total_cmp(&b.0));
            let bar = |&(x, point): &(f64, &Value)| {
                let interval = &point[format!("{field}_interval")];
                Some((x, interval[0].as_f64().filter(|&low| low > 0.0)?, interval[1].as_f64()?))
            };
            let line = Series::new(
                curve[0]["precoder"].as_str().unwrap_or_default(),
                placed.iter().filter_map(|(x, point)| Some((*x, point[field].as_f64()?))),
            );
            Series { bars: placed.iter().filter_map(bar).collect(), ..line }
        };
        let x_names = state.points[..per_curve].iter().filter(|_| !numeric).map(|point| point.value.clone()).collect();
        Figure {
            x_names,
            logarithmic: field.ends_with("ber"),
            style: Style::Marked,
            ..Figure::new(name, title, [x_label, y_label], points.chunks(per_curve).map(series).collect())
        }
    };
    CURVES.into_iter().map(figure).collect()
}

/// Figures with one labelled line are joined over the curves; the others stay one per curve.
fn illustrations(state: &State) -> Vec<Figure> {
    let mut figures: Vec<Figure> = Vec::new();
    for (curve, figure) in state
        .illustrations
        .iter()
        .enumerate()
        .flat_map(|(curve, figures)| figures.iter().flatten().map(move |figure| (curve, figure)))
    {
        // The name becomes a file's, and it was read from a file.
        let name: String =
            figure.name.chars().filter(|character| character.is_ascii_alphanumeric() || *character == '-').collect();
        let joins = figure.series.len() == 1 && !figure.series[0].label.is_empty();
        match figures.iter_mut().find(|joined| joins && joined.name == name) {
            Some(joined) => joined.series.extend(figure.series.clone()),
            None => {
                figures.push(Figure { name: if joins { name } else { format!("{name}-{curve}") }, ..figure.clone() })
            }
        }
    }
    figures.sort_by_key(|figure| (figure.style == Style::Cloud, figure.name.starts_with("angle")));
    figures
}

pub fn report(state: &State, interrupted: bool) -> Report {
    let points: Vec<Value> = state.points.iter().map(point_fields).collect();
    let mut report =
        Report::with_config(state.config.clone(), state.points.iter().map(|point| point.totals.symbols).sum());
    let (mut designs, mut incidents) = (DesignLog::default(), Incidents::default());
    for point in &state.points {
        designs.merge(&point.totals.designs);
        incidents.merge(&point.totals.incidents);
    }
    state.notes.iter().for_each(|note| report.note(note.clone()));
    report.add_designs(&designs, &incidents, state.has_targets);
    report.figures = [curve_figures(state, &points), illustrations(state)].concat();
    let unfinished = state.points.iter().filter(|point| !point.finished).count();
    if unfinished > 0 {
        report.note(format!("{unfinished} points are not finished. With --output, the same command resumes them."));
    }
    if state.shard != Shard::WHOLE {
        report.note(format!(
            "This is shard {}/{}. 'signbeam merge' joins the shards.",
            state.shard.index, state.shard.count
        ));
    }
    report.add_normalization(&state.normalization_db);
    report.set("shard", json!(state.shard));
    report.set("varied", state.varied.clone().into());
    report.set("points", points.into());
    report.set("interrupted", interrupted.into());
    report
}

/// A spreadsheet runs a text cell that starts like a formula, so such a cell gets an apostrophe.
fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => format!("'{text}"),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn to_csv(report: &Report) -> std::result::Result<Vec<u8>, Box<dyn std::error::Error>> {
    let points = report.at("points").as_array().map_or(&[][..], Vec::as_slice);
    let options: Vec<&str> = report
        .at("points/0/config")
        .as_object()
        .into_iter()
        .flat_map(Map::keys)
        .map(String::as_str)
        .filter(|key| !LEFT_OUT.contains(key))
        .collect();
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(
        COLUMNS.iter().map(|(title, _)| *title).chain(options.iter().copied()).chain(["version", "schema"]),
    )?;
    for point in points {
        let results = COLUMNS.iter().map(|(_, pointer)| point.pointer(pointer).unwrap_or(&Value::Null));
        writer.write_record(
            results
                .chain(options.iter().map(|key| &point["config"][key]))
                .chain([report.at("version"), report.at("schema")])
                .map(cell),
        )?;
    }
    Ok(writer.into_inner()?)
}

pub fn write(report: &Report, folder: &Path) -> Result<()> {
    let save = |name: &str, bytes: &[u8]| OutputFile::create(&folder.join(name))?.finish(bytes);
    save(
        "results.csv",
        &to_csv(report).map_err(|error| failure!("the results could not be written as CSV: {error}"))?,
    )?;
    save("results.json", report.to_json().as_bytes())?;
    let drawings = html::drawings(report)?;
    drawings.iter().try_for_each(|(name, svg)| save(&format!("{name}.svg"), svg.as_bytes()))?;
    save("report.html", html::page(report, &drawings).as_bytes())
}
