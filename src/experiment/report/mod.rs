//! A run's results: one set of fields that becomes the JSON, the summary for people, and the HTML page.

pub mod figures;
pub mod html;
pub mod plot;
mod receiver;
mod run;
mod summary;

pub use receiver::error_fields;
pub use run::placement_text;

use super::Monitor;
use crate::error::Error;
use crate::scenario::Settings;
use num_complex::Complex32;
use plot::Figure;
use serde_json::{Map, Value};

/// The version of the JSON reports.
pub const SCHEMA: u64 = 1;

/// The results of a run. Printing it gives the summary that the program prints.
#[derive(Clone, Debug)]
pub struct Report {
    fields: Map<String, Value>,
    notes: Vec<String>,
    /// Why the run ended early. The fields then hold the results so far.
    pub(crate) error: Option<Error>,
    pub(crate) figures: Vec<Figure>,
    /// The taps of the last sounded channel, and their shape: drop, tap, user, antenna.
    pub(crate) sounded: Option<([usize; 4], Vec<Complex32>)>,
}

impl Report {
    /// A number by its path in the JSON report, such as `"ber"`, `"latency_us/p99"` or `"users/0/evm_db"`.
    pub fn number(&self, path: &str) -> Option<f64> {
        self.at(path).as_f64()
    }

    /// The JSON object that the program prints with `--json`.
    pub fn to_json(&self) -> String {
        let mut fields = self.fields.clone();
        fields.insert("notes".to_owned(), self.notes.clone().into());
        fields.insert("error".to_owned(), self.error.as_ref().map(Error::to_string).into());
        format!("{:#}", Value::Object(fields))
    }

    pub(crate) fn with_config(config: Map<String, Value>, symbols: u64) -> Report {
        let mut report =
            Report { fields: Map::new(), notes: Vec::new(), error: None, figures: Vec::new(), sounded: None };
        report.set("schema", SCHEMA.into());
        report.set("version", env!("CARGO_PKG_VERSION").into());
        report.set("config", config.into());
        report.set("symbols", symbols.into());
        report
    }

    pub(crate) fn new(settings: &Settings, symbols: u64, error: Option<Error>, monitor: &Monitor) -> Report {
        let mut report = Report {
            notes: settings.notes.iter().cloned().chain(settings.idle_notes()).collect(),
            error,
            ..Report::with_config(settings.config.clone(), symbols)
        };
        report.set("interrupted", monitor.stop_requested().into());
        if let Some(stored) = settings.channel.stored() {
            report.add_normalization(&stored.normalization_db);
        }
        report
    }

    /// The factor on each drop of a channel file. Raw gains have none.
    pub(crate) fn add_normalization(&mut self, factors_db: &[f64]) {
        if !factors_db.is_empty() {
            self.set("normalization_db", factors_db.into());
        }
    }

    pub(crate) fn set(&mut self, key: &str, value: Value) {
        self.fields.insert(key.to_owned(), value);
    }

    pub(crate) fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// The first failure is the one that is kept.
    pub(crate) fn fail(&mut self, error: Error) {
        self.error.get_or_insert(error);
    }

    /// `Null` where there is no such field.
    pub(crate) fn at(&self, path: &str) -> &Value {
        let (key, rest) = path.split_at(path.find('/').unwrap_or(path.len()));
        self.fields.get(key).and_then(|value| value.pointer(rest)).unwrap_or(&Value::Null)
    }
}
