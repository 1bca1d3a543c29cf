//! Sweeps that earlier releases stored. They keep their meaning, and their counts are never added to others.

use super::state::{FORMAT, PointState, State};
use crate::base::{Diagnostic, note};
use crate::options::{Author, Definition, Setting};
use crate::precode::linear::{MAXMIN, MAXMIN_FORM, PRINTED, mean_targets_db};
use crate::scenario::Layers;
use crate::scenario::channel::AXES;
use crate::scenario::front_end::OVERSAMPLING;
use crate::scenario::waveform::PREFIX;
use serde_json::Value;

/// Every scenario has recorded this option since `maxmin` got its corrected form.
const FORM_KEY: &str = "maxmin_form";

fn has_maxmin(point: &PointState) -> bool {
    point.config.get("precoder").is_some_and(|name| name == MAXMIN.name)
}

/// A resumed sweep keeps its first scenario, and that has recorded the oversampling since format 3.
fn is_begun_earlier(state: &State) -> bool {
    !state.config.contains_key(&OVERSAMPLING.config_key())
}

/// The option in which the command that resumes `found` may differ from it. The default prefix has changed, and each
/// point has its own, so no one value could be kept.
pub fn free_option(layers: &Layers, found: &State) -> Option<&'static str> {
    (is_begun_earlier(found) && layers.get(&PREFIX).is_none()).then_some(PREFIX.about.key)
}

/// Gives a point of this `format` the values that it was run with, for options that did not exist then.
pub fn complete(point: &mut PointState, format: u64) {
    if format == FORMAT {
        return;
    }
    point.measured_in = if point.was_outdated { 1 } else { format };
    let total = &point.totals.tally.total;
    let is_coded = point.config.get("code").is_some_and(|code| code != "none");
    let counted_rate = (total.coded_bits.trials > 0).then(|| total.coded_bits.trials as f64 / total.bits.trials as f64);
    point.code_rate = if is_coded { counted_rate } else { Some(1.0) };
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
    config.entry(OVERSAMPLING.config_key()).or_insert(1.into());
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
    if !is_begun_earlier(found) {
        return (layers, None);
    }
    let mut keep = |option: &dyn Definition, text: &str| {
        let is_left_out = layers.get(option).is_none();
        if is_left_out {
            layers.put(option, Setting { author: Author::Program, ..Setting::of_flag(option.key(), text) });
        }
        is_left_out
    };
    if let Some(axes) = found.config.get("channel_axes").and_then(Value::as_str) {
        keep(&AXES, axes);
    }
    if found.points.iter().any(|point| point.config.get("pa").is_some_and(|amplifier| amplifier != "none")) {
        keep(&OVERSAMPLING, "1");
    }
    let had_printed_form = !found.config.contains_key(FORM_KEY) && found.points.iter().any(has_maxmin);
    let note = (had_printed_form && keep(&MAXMIN_FORM, PRINTED)).then(note::keeps_printed_maxmin);
    (layers, note)
}
