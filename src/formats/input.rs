//! Opens what an option names, whether that is a file or data in memory.

use super::array::StoredArray;
use crate::base::Input;
use crate::base::error::{Result, bad_input};

impl Input {
    /// `variable` picks an array in a container; `option` is the flag that sets it.
    pub fn array(&self, variable: Option<&str>, option: &str) -> Result<StoredArray> {
        match self {
            Input::File(path) => StoredArray::open(path, variable, option),
            Input::Array(array) => StoredArray::in_memory(self.name(), array.clone()),
            Input::Columns(_) => Err(bad_input!("a table cannot stand for an array; give an array")),
        }
    }
}
