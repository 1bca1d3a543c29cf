//! The files that a run reads, which none of its outputs may replace.

use crate::base::error::{Result, bad_input};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// A file's device and inode, which are the same under each of its names.
pub type FileId = (u64, u64);

pub fn file_id(path: &Path) -> Option<FileId> {
    path.metadata().ok().map(|file| (file.dev(), file.ino()))
}

#[derive(Clone, Debug, Default)]
pub struct InputFiles(Vec<(String, FileId)>);

impl InputFiles {
    /// `option` is the key that names the file. A terminal or a socket may be read and written at once, so only
    /// regular files count.
    pub fn add(&mut self, option: &str, path: &Path) {
        self.0.extend(file_id(path).filter(|_| path.is_file()).map(|id| (option.to_owned(), id)));
    }

    /// Refuses an `output` that is one of these files.
    pub fn protect_from(&self, output: &Path) -> Result<()> {
        let Some((option, _)) = self.0.iter().find(|(_, id)| Some(*id) == file_id(output)) else { return Ok(()) };
        Err(bad_input!(
            "{} is the --{option} file, and an output would replace it; choose another name",
            output.display()
        ))
    }
}
