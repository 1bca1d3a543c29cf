//! What was taken from a user's file, as the summary and the JSON state it.

use serde::{Deserialize, Serialize};
use std::fmt::{Display, Formatter, Result};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reading {
    /// The option that names the file.
    pub option: String,
    pub file: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub variable: Option<String>,
    /// `complex` or `real` for an array, and SigMF's datatype for samples.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub datatype: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shape: Option<Vec<usize>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub axes: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<ColumnReading>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frequency_hz: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ColumnReading {
    /// From 1.
    pub number: usize,
    pub title: String,
    pub quantity: String,
    pub unit: String,
}

impl Display for Reading {
    fn fmt(&self, out: &mut Formatter) -> Result {
        let mut parts: Vec<String> = self.variable.iter().map(|variable| format!("variable {variable}")).collect();
        parts.extend(self.datatype.clone());
        parts.extend(self.shape.iter().map(|shape| format!("shape {shape:?}")));
        parts.extend(self.axes.iter().map(|axes| format!("axes {axes}")));
        for ColumnReading { number, title, quantity, unit } in &self.columns {
            parts.push(format!("{quantity} in {unit} from column {number} '{title}'"));
        }
        parts.extend(self.frequency_hz.map(|hertz| format!("at {} MHz", hertz / 1e6)));
        write!(out, "Read {}: {}", self.file, parts.join(", "))
    }
}
