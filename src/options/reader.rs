//! Reads options into typed values. What is read is recorded as the report's `config`.

use super::{Author, Count, Definition, Fixed, Idle, Kind, Open, Setting};
use crate::base::error::{Result, require};
use crate::base::{Array, Diagnostic, Input, Reading, note};
use serde_json::{Map, Value};
use std::collections::BTreeMap;

/// The settings that were given, by key.
pub type Given = BTreeMap<&'static str, Setting>;

/// What became of one given setting.
#[derive(Clone, Debug)]
pub struct Usage {
    pub key: &'static str,
    pub origin: String,
    pub author: Author,
    /// Why it has no effect, if it has none: "without --frames".
    pub idle: Option<String>,
}

impl Usage {
    pub fn note(&self) -> Option<Diagnostic> {
        self.idle.as_ref().map(|why| note::idle_option(&self.origin, why))
    }
}

pub struct OptionReader<'a> {
    given: &'a Given,
    pub config: Map<String, Value>,
    /// The numbers behind options that may name a file, by which two scenarios are told apart.
    pub contents: BTreeMap<&'static str, Vec<f64>>,
    /// What was taken from files, and what is doubtful in that.
    pub readings: Vec<Reading>,
    pub notes: Vec<Diagnostic>,
    /// Why single options have no effect, by key, and the circumstances that make others idle.
    idle: BTreeMap<&'static str, String>,
    circumstances: Vec<Idle>,
    load_array: ArrayLoader,
}

/// Reads an input's only array, with its description and any notes on it. The file formats are a higher layer.
pub type ArrayLoader = fn(&Input) -> Result<(Array, Reading, Vec<Diagnostic>)>;

impl<'a> OptionReader<'a> {
    pub fn new(given: &'a Given, load_array: ArrayLoader) -> OptionReader<'a> {
        OptionReader {
            load_array,
            given,
            config: Map::new(),
            contents: BTreeMap::new(),
            readings: Vec::new(),
            notes: Vec::new(),
            idle: BTreeMap::new(),
            circumstances: Vec::new(),
        }
    }

    pub fn given(&self, option: &dyn Definition) -> Option<&'a Setting> {
        self.given.get(option.key())
    }

    /// The array that an `option` names. `axes` are the last ones that it may have, for the report.
    pub fn array(&mut self, option: &dyn Definition, input: &Input, axes: &[&str]) -> Result<Array> {
        let (array, reading, notes) = (self.load_array)(input)?;
        let axes = axes[axes.len().saturating_sub(array.shape.len().max(1))..].join(",");
        // Several precoders may read one option.
        self.readings.retain(|reading| reading.option != option.key());
        self.readings.push(Reading { option: option.key().to_owned(), axes: Some(axes), ..reading });
        self.notes.extend(notes);
        Ok(array)
    }

    pub fn get<K: Kind>(&mut self, option: &Fixed<K>) -> Result<K::Value> {
        self.get_as(option, &option.kind, option.default.clone())
    }

    pub fn optional<K: Kind>(&mut self, option: &Open<K>) -> Result<Option<K::Value>> {
        let value = self.given(option).map(|setting| option.kind.parse(&setting.without_unit(option))).transpose()?;
        self.record(option, value.as_ref().map(|value| option.kind.record(value)));
        Ok(value)
    }

    pub fn get_or<K: Kind>(&mut self, option: &Open<K>, default: K::Value) -> Result<K::Value> {
        self.get_as(option, &option.kind, default)
    }

    /// For an option whose range depends on other options.
    pub fn get_as<K: Kind>(&mut self, option: &dyn Definition, kind: &K, default: K::Value) -> Result<K::Value> {
        let value = self.given(option).map_or(Ok(default), |setting| kind.parse(&setting.without_unit(option)))?;
        self.record(option, kind.record(&value));
        Ok(value)
    }

    /// For a size whose default may come from a file, and so may be out of range too.
    pub fn size(&mut self, option: &dyn Definition, range: &Count, default: usize) -> Result<usize> {
        let value = self.get_as(option, range, default)?;
        let Count(least, most) = *range;
        require!((least..=most).contains(&value), "--{} would be {value}; set it from {least} to {most}", option.key());
        Ok(value)
    }

    /// Replaces what reading the option recorded, where the run goes on with another value.
    pub fn record(&mut self, option: &dyn Definition, value: impl Into<Value>) {
        self.config.insert(option.config_key(), value.into());
    }

    pub fn has_read(&self, option: &dyn Definition) -> bool {
        self.config.contains_key(&option.config_key())
    }

    /// Says that the command or the precoder has no use for an option. The first reason is kept.
    pub fn set_idle(&mut self, option: &dyn Definition, why: &str) {
        self.idle.entry(option.key()).or_insert_with(|| why.to_owned());
    }

    /// If the `circumstance` `holds`, every option whose definition names it has no effect.
    pub fn observe(&mut self, circumstance: Idle, holds: bool) {
        self.circumstances.extend(holds.then_some(circumstance));
    }

    /// Says that an option affects this run, although the command lacks its part.
    pub fn set_used(&mut self, option: &dyn Definition) {
        self.idle.remove(option.key());
    }

    /// What became of those `options` that were given.
    pub fn usages(&self, options: impl Iterator<Item = &'static dyn Definition>) -> Vec<Usage> {
        let usage = |option: &dyn Definition| {
            let (key, setting) = (option.key(), self.given(option)?);
            let circumstance = self.circumstances.iter().find(|idle| option.about().idle.contains(idle));
            let idle = self.idle.get(key).cloned().or(circumstance.map(|idle| idle.0.to_owned()));
            Some(Usage { key, origin: setting.origin.clone(), author: setting.author, idle })
        };
        options.filter_map(usage).collect()
    }
}
