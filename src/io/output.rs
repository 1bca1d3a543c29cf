//! Output files that appear whole or not at all.

use crate::error::{Error, Result, bad_input, failure, require};
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use tempfile::TempPath;

/// Bytes go to a temporary file beside the target, which [`OutputFile::commit`] moves into place.
/// Dropped without that, it leaves the target as it was.
pub struct OutputFile {
    pub file: File,
    pub path: PathBuf,
    /// `None` for a device or a pipe, which is written directly and must not be replaced.
    temporary: Option<TempPath>,
}

impl OutputFile {
    /// Call it before a run, so that a bad path costs no time.
    pub fn create(path: &Path) -> Result<OutputFile> {
        let refused = |error: std::io::Error| {
            bad_input!("cannot write {}: {}; choose a folder that exists and is writable", path.display(), error.kind())
        };
        require!(!path.is_dir(), "{} is a folder; give a file name", path.display());
        if path.exists() && !path.is_file() {
            return Ok(OutputFile {
                file: File::options().write(true).open(path).map_err(refused)?,
                path: path.to_owned(),
                temporary: None,
            });
        }
        // Following a link keeps it a link.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let create = |name: &Path| File::options().read(true).write(true).create_new(true).open(name);
        let (file, temporary) =
            tempfile::Builder::new().prefix(".signbeam-").make_in(folder, create).map_err(refused)?.into_parts();
        Ok(OutputFile { file, path: target, temporary: Some(temporary) })
    }

    pub fn write_failed(&self, error: &std::io::Error) -> Error {
        failure!("writing {} failed: {error}", self.path.display())
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|error| self.write_failed(&error))
    }

    pub fn commit(mut self) -> Result<()> {
        let Some(temporary) = self.temporary.take() else { return Ok(()) };
        self.file
            .sync_all()
            .and_then(|()| Ok(temporary.persist(&self.path)?))
            .map_err(|error| self.write_failed(&error))
    }

    pub fn finish(mut self, bytes: &[u8]) -> Result<()> {
        self.write(bytes)?;
        self.commit()
    }
}
