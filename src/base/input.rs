//! What an option reads: a file, or data that a caller has in memory.

use num_complex::Complex64;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "python"), allow(dead_code, reason = "only Python has data in memory"))]
pub enum Input {
    File(PathBuf),
    Array(Arc<dyn InMemory>),
    /// A table's columns, each with its title. NaN stands for a cell that is no number.
    Columns(Arc<[(String, Vec<f64>)]>),
}

impl Input {
    /// As messages and reports name it.
    pub fn name(&self) -> String {
        match self {
            Input::File(path) => path.display().to_string(),
            Input::Array(_) => "<array>".to_owned(),
            Input::Columns(_) => "<table>".to_owned(),
        }
    }
}

/// A whole array. Its values are in C order: the last axis runs fastest.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<Complex64>,
}

#[derive(Clone, Debug)]
pub struct ArrayKind {
    pub shape: Vec<usize>,
    pub is_complex: bool,
    /// Whether f32 holds its values exactly.
    pub is_single: bool,
}

/// An array that a caller holds, and that is read in pieces.
pub trait InMemory: std::fmt::Debug + Send + Sync {
    fn kind(&self) -> ArrayKind;
    /// The values at these places in C order, or what went wrong.
    fn values(&self, places: Range<usize>) -> Result<Vec<Complex64>, String>;
}

/// Replaces a leading `~` by the home folder. No shell does that in a scenario file, in Python, or after `=` or a comma.
pub fn expand_home(path: &Path) -> PathBuf {
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => path.to_owned(),
    }
}
