//! A sweep's points.

use super::text::{error_rate, fixed, row};
use super::{ErrorFields, SentFields};
use crate::options::parse_number;
use crate::scenario::Shard;
use serde::Serialize;
use serde_json::{Map, Value};
use std::fmt::{Display, Formatter, Result};

#[derive(Clone, Debug, Serialize)]
pub struct SweepFields {
    pub shard: Shard,
    pub varied: String,
    /// Curve after curve.
    pub points: Vec<PointFields>,
}

#[derive(Clone, Debug, Serialize)]
pub struct PointFields {
    pub precoder: String,
    pub label: String,
    pub value: Varied,
    pub snr_db: Option<f64>,
    pub ebn0_db: Option<f64>,
    pub symbols: u64,
    pub trials: u64,
    pub overloads: u64,
    pub finished: bool,
    /// The error rates that rest on too few errors or channels.
    pub rough: Vec<&'static str>,
    #[serde(flatten)]
    pub errors: ErrorFields,
    #[serde(flatten)]
    pub sent: SentFields,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub predicted_ser: Option<f64>,
    pub config: Map<String, Value>,
}

/// A value of the option that varies.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Varied {
    Whole(i64),
    Number(f64),
    Word(String),
}

impl Varied {
    pub fn new(text: &str) -> Varied {
        match parse_number(text) {
            Some(number) if number.fract() == 0.0 => Varied::Whole(number as i64),
            Some(number) => Varied::Number(number),
            None => Varied::Word(text.to_owned()),
        }
    }
}

impl Display for Varied {
    fn fmt(&self, out: &mut Formatter) -> Result {
        match self {
            Varied::Whole(number) => number.fmt(out),
            Varied::Number(number) => number.fmt(out),
            Varied::Word(word) => word.fmt(out),
        }
    }
}

impl PointFields {
    pub fn coded_ber(&self) -> Option<f64> {
        self.errors.total.coded.as_ref()?.coded_ber
    }

    pub fn bler(&self) -> Option<f64> {
        self.errors.total.coded.as_ref()?.bler
    }

    pub fn coded_interval(&self) -> Option<[f64; 2]> {
        self.errors.total.coded.as_ref()?.coded_ber_interval
    }
}

type Column = (&'static str, fn(&PointFields) -> String);

/// The last two are left out where nothing was coded.
const COLUMNS: [Column; 9] = [
    ("symbols", |point| point.symbols.to_string()),
    ("BER", |point| error_rate(point.errors.total.ber)),
    ("95% from", |point| error_rate(point.errors.total.ber_interval.map(|[low, _]| low))),
    ("to", |point| error_rate(point.errors.total.ber_interval.map(|[_, high]| high))),
    ("EVM dB", |point| fixed(point.errors.total.evm_db, 1)),
    ("sum rate", |point| fixed(point.errors.sum_rate, 2)),
    ("min rate", |point| fixed(point.errors.min_rate, 2)),
    ("coded BER", |point| error_rate(point.coded_ber())),
    ("BLER", |point| error_rate(point.bler())),
];

impl Display for SweepFields {
    fn fmt(&self, out: &mut Formatter) -> Result {
        let names = self.points.iter().map(|point| point.precoder.as_str());
        let width = names.chain(["precoder"]).map(|name| name.chars().count()).max().unwrap_or(0);
        let is_coded = self.points.iter().any(|point| point.coded_ber().is_some());
        let columns = &COLUMNS[..COLUMNS.len() - if is_coded { 0 } else { 2 }];
        let titles = row(columns.iter().map(|(title, _)| title), 10);
        writeln!(out, "{:<width$} {:>12}{titles}", "precoder", self.varied)?;
        for point in &self.points {
            let cells = row(columns.iter().map(|(_, cell)| cell(point)), 10);
            writeln!(out, "{:<width$} {:>12}{cells}", point.precoder, point.value)?;
        }
        Ok(())
    }
}
