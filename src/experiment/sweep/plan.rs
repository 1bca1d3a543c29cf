//! The points of a sweep, each resolved and checked before the first one runs.

use crate::error::{Result, require};
use crate::pipeline::Chain;
use crate::scenario::layers::{Layers, Setting, known_key};
use crate::scenario::reader::{Reader, expand_list};
use crate::scenario::{FileCache, PrecoderChoice, Purpose, Settings};
use serde_json::{Map, Value};

const DEFAULT_SNRS: &str = "-5:5:20";
const DEFAULT_ERRORS: u64 = 1000;
const DEFAULT_BITS: u64 = 20_000_000;
const MOST_POINTS: usize = 10_000;

/// With one channel throughout, a trial is about this many symbols.
const TRIAL_SYMBOLS: u64 = 128;

pub struct Point {
    pub curve: String,
    pub value: String,
    pub settings: Settings,
    /// The symbols of one trial, and the most in all.
    pub trial_symbols: u64,
    pub budget: u64,
    /// The errors at which it may stop early. `None` runs the whole budget.
    pub enough_errors: Option<u64>,
}

impl Point {
    pub fn trials(&self) -> u64 {
        self.budget.div_ceil(self.trial_symbols)
    }
}

pub struct Plan {
    pub varied: &'static str,
    /// The first point's scenario, with the sweep's lists in place of its single values.
    pub config: Map<String, Value>,
    /// Curve after curve.
    pub points: Vec<Point>,
}

fn setting_or(layers: &Layers, key: &str, default: &str) -> Setting {
    layers.get(key).cloned().unwrap_or_else(|| Setting {
        text: default.to_owned(),
        origin: format!("--{key}"),
        folder: "".into(),
        built_in: true,
    })
}

/// The option that varies, and its list.
fn varied(layers: &Layers) -> Result<(&'static str, Setting)> {
    let snr = layers.get("snr");
    let user_lists_snrs = snr.is_some_and(|snr| !snr.built_in && snr.text.contains([',', ':']));
    let Some(vary) = layers.get("vary").filter(|vary| !(vary.built_in && user_lists_snrs)) else {
        return Ok(("snr", setting_or(layers, "snr", DEFAULT_SNRS)));
    };
    let (key, list) = vary.text.split_once('=').ok_or_else(|| vary.refuse("OPTION=LIST, like antennas=16,32,64"))?;
    let (key, list) = match key.trim() {
        "phase-bits" => (
            "dac",
            expand_list(vary, list)?.iter().map(|bits| format!("phase:{bits}")).collect::<Vec<String>>().join(","),
        ),
        key => (known_key(key, &format!(" in {}", vary.origin))?, list.to_owned()),
    };
    require!(
        !["precoder", "vary", "errors", "max-symbols", "cores"].contains(&key),
        "{} cannot vary {key}; list precoders in --precoder",
        vary.origin
    );
    require!(
        key == "snr" || !user_lists_snrs,
        "--snr is a list and {} varies {key}; a sweep varies one option, so give one SNR",
        vary.origin
    );
    Ok((key, Setting { text: list, origin: format!("{key} in {}", vary.origin), ..vary.clone() }))
}

impl Plan {
    pub fn new(layers: &Layers, custom: Option<&PrecoderChoice>) -> Result<Plan> {
        let (key, list) = varied(layers)?;
        let (precoders, values) = (setting_or(layers, "precoder", "maxmin"), expand_list(&list, &list.text)?);
        let curves: Vec<&str> =
            precoders.text.split(',').map(str::trim).take(if custom.is_some() { 1 } else { usize::MAX }).collect();
        require!(
            curves.len() * values.len() <= MOST_POINTS,
            "the sweep has {} points, over the limit of {MOST_POINTS}; shorten its lists",
            curves.len() * values.len()
        );
        let mut reader = Reader { layers, config: Map::new() };
        let errors = reader.optional_integer("errors", 1..=u64::MAX)?.unwrap_or(DEFAULT_ERRORS);
        let most_symbols = reader.optional_integer("max-symbols", 1..=1 << 50)?;
        // A stopping rule from the user replaces the fixed length of a preset.
        let has_own_rule =
            ["errors", "max-symbols"].iter().any(|key| layers.get(key).is_some_and(|rule| !rule.built_in));
        let (mut files, mut points) = (FileCache::default(), Vec::new());
        for (curve, value) in curves.iter().flat_map(|curve| values.iter().map(move |value| (*curve, value))) {
            let mut single = layers.clone();
            // A curve's own options always hold, or its name would be wrong.
            single.replace("precoder", &Setting { built_in: false, ..precoders.clone() }, curve);
            single.replace(key, &list, value);
            if has_own_rule && layers.get("symbols").is_some_and(|symbols| symbols.built_in) {
                single.remove("symbols");
            }
            let settings = Chain::new(Settings::resolve(&single, Purpose::Sweep, custom, &mut files)?)?.settings;
            let (setup, run) = (&settings.setup, &settings.run);
            let bits = (setup.users * setup.grid.subcarriers * setup.constellation.bits()) as u64;
            let together = (settings.code.map_or(1, |coding| coding.span) * setup.msm.block) as u64;
            let trial_symbols =
                if run.coherence > 0 { run.coherence } else { TRIAL_SYMBOLS.next_multiple_of(together) };
            let budget = run
                .symbols
                .or(most_symbols)
                .unwrap_or(DEFAULT_BITS.div_ceil(bits).max(8 * trial_symbols).next_multiple_of(trial_symbols));
            let curve = custom.map_or(curve, |custom| &custom.name).to_owned();
            points.push(Point {
                curve,
                value: value.clone(),
                trial_symbols,
                budget,
                enough_errors: run.symbols.is_none().then_some(errors),
                settings,
            });
        }
        let mut config = points[0].settings.config.clone();
        config.extend(reader.config);
        config.insert("errors".to_owned(), points[0].enough_errors.into());
        config.insert(
            "precoder".to_owned(),
            points.iter().step_by(values.len()).map(|point| point.curve.clone()).collect(),
        );
        config.insert("vary".to_owned(), (key != "snr").then(|| format!("{key}={}", values.join(","))).into());
        if key == "snr" {
            config.insert(
                "snr".to_owned(),
                points[..values.len()].iter().map(|point| point.settings.config["snr"].clone()).collect(),
            );
        }
        Ok(Plan { varied: key, config, points })
    }
}
