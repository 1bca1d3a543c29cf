//! Sweeps that earlier releases stored. They keep their meaning, and their counts are never added to others.

use super::state::{PointState, State};
use crate::base::{Diagnostic, note};
use crate::modem::FEWEST_FOLLOWED_SUBCARRIERS;
use crate::options::{Author, Definition, Setting};
use crate::precode::cascade::CASCADE;
use crate::precode::linear::{MAXMIN, MAXMIN_FORM, PRINTED, mean_targets_db};
use crate::scenario::Layers;
use crate::scenario::channel::AXES;
use crate::scenario::waveform::PREFIX;
use serde_json::{Map, Value};

/// Every scenario has recorded this option since `maxmin`, `cascade`, groups and the drive on few subcarriers last changed.
const FORM_KEY: &str = "maxmin_form";

fn has_maxmin(point: &PointState) -> bool {
    point.config.get("precoder").is_some_and(|name| name == MAXMIN.name)
}

/// Whether this release would count other errors than the one that recorded the `config`, and no option brings that back.
fn has_changed(config: &Map<String, Value>) -> bool {
    let number = |key: &str| config.get(key).and_then(Value::as_u64).unwrap_or(0);
    let text = |key: &str| config.get(key).and_then(Value::as_str).unwrap_or_default();
    let is_driven_to_a_peak = (text("pa") != "none" || number("sigma_delta") > 0) && text("drive") != "average";
    let is_narrow_qam =
        number("subcarriers") < FEWEST_FOLLOWED_SUBCARRIERS as u64 && text("modulation").ends_with("qam");
    text("precoder") == CASCADE.name || number("group") > 1 || (is_driven_to_a_peak && is_narrow_qam)
}

/// Gives a point of this `format` the values that it was run with, for options that did not exist then.
pub fn complete(point: &mut PointState, format: u64) {
    point.is_outdated |= format == 1 || (!point.config.contains_key(FORM_KEY) && has_changed(&point.config));
    if has_maxmin(point) && !point.config.contains_key(FORM_KEY) {
        point.config.insert(FORM_KEY.to_owned(), PRINTED.into());
    }
    if let (None, Some(Value::Array(list))) = (&point.targets_db, point.config.get("targets")) {
        let ratios = list.iter().filter_map(Value::as_f64).map(|decibels| 10f64.powf(decibels / 10.0));
        let users = point.totals.tally.users.len();
        let targets = mean_targets_db(&ratios.cycle().take(users).collect::<Vec<f64>>(), users);
        point.targets_db = point.totals.designs.target_ratio.and(Some(targets));
    }
    let config = &mut point.config;
    config.entry("band_limit").or_insert(false.into());
    for key in ["codeword", "doppler", "series"] {
        config.entry(key).or_insert(Value::Null);
    }
    // Its default has changed, and its old command must still open its folder, where a note marks the old points.
    if config.get("precoder").is_none_or(|name| name != "squid-fast") {
        config.entry("user_weights").or_insert("equal".into());
    }
}

/// The `layers` of a command that resumes `found`. Where a default has changed since an earlier release began that
/// sweep, it keeps the value that it was begun with. The note says so.
pub fn with_its_defaults(layers: &Layers, found: &State) -> (Layers, Option<Diagnostic>) {
    let mut layers = layers.clone();
    if found.config.contains_key(FORM_KEY) {
        return (layers, None);
    }
    let mut keep = |option: &dyn Definition, text: &str| {
        let is_left_out = layers.get(option).is_none();
        if is_left_out {
            layers.put(option, Setting { author: Author::Program, ..Setting::of_flag(option.key(), text) });
        }
        is_left_out
    };
    if let Some(Value::String(axes)) = found.config.get("channel_axes") {
        keep(&AXES, axes);
    }
    let prefix_of = |point: &PointState| point.config.get("cp").and_then(Value::as_u64);
    let prefix = found
        .points
        .first()
        .and_then(prefix_of)
        .filter(|&first| found.points.iter().all(|point| prefix_of(point) == Some(first)));
    if let (Some(prefix), Some(Value::Bool(true))) = (prefix, found.config.get("band_limit")) {
        keep(&PREFIX, &prefix.to_string());
    }
    let note = (found.points.iter().any(has_maxmin) && keep(&MAXMIN_FORM, PRINTED)).then(note::keeps_printed_maxmin);
    (layers, note)
}
