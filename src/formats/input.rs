//! Opens what an option names, whether that is a file or data in memory.

use super::array::StoredArray;
use super::text;
use crate::base::Input;
use crate::base::error::{Result, bad_input};

impl Input {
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
