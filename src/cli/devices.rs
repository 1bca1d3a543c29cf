//! `signbeam devices`

use super::arguments::{flag, is_set, json};
use super::terminal::say;
use crate::error::Result;
use crate::experiment::report::SCHEMA;
use crate::scenario::presets::RADIO_PROFILES;
use clap::{Arg, ArgMatches, Command};
use serde_json::{Value, json};

pub fn command() -> Command {
    Command::new("devices").about("List the radios that are found, and what each can do").args([
        Arg::new("device")
            .long("device")
            .value_name("KEY=VALUE,..")
            .help("List only radios that match, like driver=uhd"),
        flag("profiles", "Print the built-in profiles for --radio, and look for no radio"),
        json(),
    ])
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let (key, found, text): (&str, Vec<Value>, Vec<String>) = if is_set(matches, "profiles") {
        let fields = RADIO_PROFILES.iter().map(|(name, profile)| json!({ "name": name, "toml": profile })).collect();
        (
            "profiles",
            fields,
            RADIO_PROFILES.iter().map(|(name, profile)| format!("--radio {name}\n{profile}")).collect(),
        )
    } else {
        let found = survey(matches.get_one::<String>("device"))?;
        let text = found.iter().map(describe).collect();
        ("devices", found, text)
    };
    say(&match (is_set(matches, "json"), text.is_empty()) {
        (true, _) => format!(
            "{:#}",
            json!({ "schema": SCHEMA, "config": { "device": matches.get_one::<String>("device") }, "symbols": 0, key: found })
        ),
        (false, true) => {
            "No radio was found. Check that its SoapySDR module is installed, such as soapysdr-module-uhd or -lms7."
                .to_owned()
        }
        (false, false) => text.join("\n"),
    })
}

fn describe(device: &Value) -> String {
    let heading = format!("--device {}", device["device"].as_str().unwrap_or_default());
    if let Some(error) = device["error"].as_str() {
        return format!("{heading}\n  cannot be opened: {error}");
    }
    let side = |key: &str| {
        let span = |name: &str, unit: f64| {
            [0, 1]
                .map(|end| device[key][name][end].as_f64().map_or("?".to_owned(), |value| (value / unit).to_string()))
                .join(" to ")
        };
        let ranges = format!(
            ", {} MHz, {} MS/s, gain {} dB, ports {}",
            span("freq", 1e6),
            span("rate", 1e6),
            span("gain", 1.0),
            device[key]["ports"]
        );
        format!(
            "  {key}: {} channels{}",
            device[key]["channels"],
            if device[key]["channels"] == 0 { "" } else { &ranges }
        )
    };
    format!(
        "{heading}\n{}\n{}{}",
        side("tx"),
        side("rx"),
        if device["timed"] == true { "" } else { "\n  no clock for timed streams, so it cannot be used" }
    )
}

#[cfg(feature = "soapy")]
fn survey(filter: Option<&String>) -> Result<Vec<Value>> {
    let setting = crate::io::options::Setting::of_flag("device", filter.map_or("", String::as_str));
    crate::radio::survey(&crate::scenario::radio::pairs(&setting)?)
}

#[cfg(not(feature = "soapy"))]
fn survey(_filter: Option<&String>) -> Result<Vec<Value>> {
    Err(crate::experiment::without_soapy())
}
