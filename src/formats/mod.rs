//! File formats. Readers turn every fault of a file into one sentence that names it.

pub mod amplifier;
pub mod array;
mod channel_axes;
pub mod channel_file;
pub mod checksum;
mod foreign;
mod input;
pub mod npy;
mod number;
pub mod output;
pub mod recording;
#[cfg(test)]
mod tests;
pub mod text;

use crate::base::error::{Error, bad_input};
use std::path::Path;

fn unreadable(path: &Path, error: &std::io::Error) -> Error {
    bad_input!("cannot read {}: {error}; check the path", path.display())
}
