//! Options as text, from presets, radio profiles, files and flags. A later layer overrides an earlier one.

use super::{options, presets};
use crate::error::{Result, bad_input, require};
use crate::io::text;
use serde_json::{Map, Value};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// The version of the scenario file format. A file may state it as `schema`.
pub const SCHEMA: i64 = 1;

#[derive(Clone, Debug)]
pub struct Setting {
    pub text: String,
    /// How to name it in a message: `--snr`, or `snr in run.toml`.
    pub origin: String,
    /// What a relative path in it starts from.
    pub folder: PathBuf,
    /// Whether the program wrote it, in a preset or a recording, and not the user.
    pub built_in: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Layers {
    settings: BTreeMap<&'static str, Setting>,
}

/// The known name closest to a mistyped one, as the end of a message.
pub fn suggestion<'a>(given: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let scored = known.map(|name| (strsim::jaro_winkler(given, name), name));
    scored.filter(|(score, _)| *score > 0.8).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}

/// The table's spelling of a key. `place` says where it was found.
pub fn known_key(key: &str, place: &str) -> Result<&'static str> {
    let key = key.trim().trim_start_matches("--").to_lowercase().replace(['_', ' '], "-");
    let keys = || options::all().map(|option| option.key);
    keys().find(|known| *known == key).ok_or_else(|| match suggestion(&key, keys()) {
        Some(close) => bad_input!("unknown option '{key}'{place}; did you mean '{close}'?"),
        None => bad_input!("unknown option '{key}'{place}; 'signbeam loopback --help' lists them"),
    })
}

impl Layers {
    pub fn get(&self, key: &str) -> Option<&Setting> {
        self.settings.get(key)
    }

    pub fn remove(&mut self, key: &str) -> Option<Setting> {
        self.settings.remove(key)
    }

    pub fn set(&mut self, key: &str, text: &str) -> Result<()> {
        let key = known_key(key, "")?;
        self.settings.insert(
            key,
            Setting {
                text: text.trim().to_owned(),
                origin: format!("--{key}"),
                folder: PathBuf::new(),
                built_in: false,
            },
        );
        Ok(())
    }

    /// Sets a size that was found in a file. `origin` says where.
    pub fn set_from(&mut self, key: &'static str, size: usize, origin: &str) {
        self.settings.insert(
            key,
            Setting { text: size.to_string(), origin: origin.to_owned(), folder: PathBuf::new(), built_in: false },
        );
    }

    /// Changes a setting's text and keeps where it came from.
    pub fn replace(&mut self, key: &'static str, like: &Setting, text: &str) {
        self.settings.insert(key, Setting { text: text.trim().to_owned(), ..like.clone() });
    }

    pub fn overlay(&mut self, above: &Layers) {
        // Either of these sets the length of a run, so a higher layer's overrides both of a lower one.
        if ["symbols", "duration"].iter().any(|key| above.settings.contains_key(key)) {
            self.settings.retain(|key, _| !["symbols", "duration"].contains(key));
        }
        self.settings.extend(above.settings.clone());
    }

    pub fn from_file(path: &Path) -> Result<Layers> {
        Layers::from_toml(
            &text::read(path)?,
            &path.display().to_string(),
            path.parent().unwrap_or(Path::new("")),
            false,
        )
    }

    pub fn from_preset(name: &str) -> Result<Layers> {
        Layers::from_toml(
            presets::find(presets::PRESETS, "--preset", name)?,
            &format!("preset {name}"),
            Path::new(""),
            true,
        )
    }

    /// These layers above the radio profile that they name, if they name one.
    pub fn with_radio_profile(&self) -> Result<Layers> {
        let Some(radio) = self.get("radio") else { return Ok(self.clone()) };
        let profile = presets::find(presets::RADIO_PROFILES, &radio.origin, &radio.text)?;
        let mut layers = Layers::from_toml(profile, &format!("radio profile {}", radio.text), Path::new(""), true)?;
        let bases = ["device", "rx-device"].map(|key| (key, layers.get(key).map(|device| device.text.clone())));
        layers.overlay(self);
        // Items without a driver, such as a serial number or addresses, add to the profile's device string.
        for (key, base) in &bases {
            let own = self.get(key).filter(|own| !own.text.contains("driver="));
            if let Some((base, own)) = base.as_ref().or(bases[0].1.as_ref()).zip(own) {
                layers.replace(key, own, &format!("{base},{}", own.text));
            }
        }
        Ok(layers)
    }

    /// A report's `config`, as a recording keeps it.
    pub fn from_config(config: &Map<String, Value>, name: &str) -> Result<Layers> {
        let mut layers = Layers::default();
        for (key, value) in config.iter().filter(|(_, value)| !value.is_null()) {
            layers.insert(key, value, name, Path::new(""), true)?;
        }
        Ok(layers)
    }

    fn from_toml(source: &str, name: &str, folder: &Path, built_in: bool) -> Result<Layers> {
        let table: Map<String, Value> = toml::from_str(source).map_err(|error| {
            let line = error.span().map_or(0, |span| source.as_bytes()[..span.start.min(source.len())].iter().filter(|&&byte| byte == b'\n').count());
            let text = source.lines().nth(line).unwrap_or_default().chars().take(60).collect::<String>();
            bad_input!("{name} is not valid TOML at line {} ({}): {text:?}; write each option like snr = 10 or rate = '15.36M'", line + 1, error.message())
        })?;
        require!(!table.is_empty(), "{name} sets no option; write some, like snr = 10, or leave out --config");
        let mut layers = Layers::default();
        for (key, value) in &table {
            if key.eq_ignore_ascii_case("schema") {
                let readable = as_text(value).trim().parse().is_ok_and(|schema: i64| (1..=SCHEMA).contains(&schema));
                require!(
                    readable,
                    "{name} has schema {value}, and this signbeam reads up to {SCHEMA}; update signbeam"
                );
                continue;
            }
            layers.insert(key, value, name, folder, built_in)?;
        }
        Ok(layers)
    }

    fn insert(&mut self, key: &str, value: &Value, name: &str, folder: &Path, built_in: bool) -> Result<()> {
        require!(!value.is_object(), "{name} has a section [{key}]; put every option at the top level");
        let key = known_key(key, &format!(" in {name}"))?;
        let setting =
            Setting { text: as_text(value), origin: format!("{key} in {name}"), folder: folder.to_owned(), built_in };
        require!(self.settings.insert(key, setting).is_none(), "{name} sets {key} twice; keep one");
        Ok(())
    }
}

fn as_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.trim().to_owned(),
        Value::Array(items) => items.iter().map(as_text).collect::<Vec<String>>().join(","),
        // TOML's nan and inf have no JSON form.
        Value::Null => "nan".to_owned(),
        other => other.to_string(),
    }
}
