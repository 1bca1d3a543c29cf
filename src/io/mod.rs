//! File formats and options. Readers turn every fault of a file into one sentence that names it.

pub mod amplifier_table;
pub mod array;
pub mod channel_file;
mod input;
mod mat;
pub mod npy;
pub mod options;
pub mod output;
pub mod sigmf;
#[cfg(test)]
mod tests;
pub mod text;

pub use input::Input;

use crate::error::{Error, bad_input};
use std::path::Path;

fn unreadable(path: &Path, error: &std::io::Error) -> Error {
    bad_input!("cannot read {}: {error}; check the path", path.display())
}
