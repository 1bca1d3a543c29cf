//! File formats and options. Readers turn every fault of a file into one sentence that names it.

pub mod amplifier;
pub mod array;
mod channel_axes;
pub mod channel_file;
mod foreign;
mod input;
pub mod npy;
mod number;
pub mod options;
pub mod output;
mod reading;
pub mod recording;
#[cfg(test)]
mod tests;
pub mod text;

pub use input::Input;
pub use reading::Reading;

use crate::error::{Error, bad_input};
use std::path::{Path, PathBuf};

/// Replaces a leading `~` by the home folder. No shell does that in a scenario file, in Python, or after `=` or a comma.
pub fn expand_home(path: &Path) -> PathBuf {
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => path.to_owned(),
    }
}

fn unreadable(path: &Path, error: &std::io::Error) -> Error {
    bad_input!("cannot read {}: {error}; check the path", path.display())
}
