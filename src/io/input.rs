//! What an option reads: a file, or data that a caller has in memory.

use super::array::{InMemory, StoredArray};
use super::text;
use crate::error::{Result, bad_input};
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "python"), allow(dead_code, reason = "only Python has data in memory"))]
pub enum Input {
    File(PathBuf),
    Array(Arc<dyn InMemory>),
    Text(Arc<str>),
}

impl Input {
    /// As messages and reports name it.
    pub fn name(&self) -> String {
        match self {
            Input::File(path) => path.display().to_string(),
            Input::Array(_) => "<array>".to_owned(),
            Input::Text(_) => "<table>".to_owned(),
        }
    }

    /// `variable` picks an array in a container; `option` is the flag that sets it.
    pub fn array(&self, variable: Option<&str>, option: &str) -> Result<StoredArray> {
        match self {
            Input::File(path) => StoredArray::open(path, variable, option),
            Input::Array(array) => StoredArray::in_memory(self.name(), array.clone()),
            Input::Text(_) => Err(bad_input!("a table cannot stand for an array; give an array")),
        }
    }

    pub fn text(&self) -> Result<String> {
        match self {
            Input::File(path) => text::read(path),
            Input::Text(text) => Ok(text.to_string()),
            Input::Array(_) => Err(bad_input!("an array cannot stand for a table; give its columns with their names")),
        }
    }
}
