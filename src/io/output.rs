//! Output files that appear whole or not at all.

use crate::error::{Error, Result, bad_input, failure, require};
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use tempfile::TempPath;

struct Unfinished {
    temporary: PathBuf,
    target: PathBuf,
    /// The target with its folder resolved, which is the same for every spelling.
    identity: PathBuf,
    is_useful: bool,
}

/// The temporary files that exist.
static UNFINISHED: Mutex<Vec<Unfinished>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<Unfinished>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `x.partial.npy` for `x.npy`.
pub fn partial(path: &Path) -> PathBuf {
    let mut ending = std::ffi::OsString::from("partial");
    path.extension().inspect(|own| ending.extend([".".as_ref(), *own]));
    path.with_extension(ending)
}

/// For a process that is about to end at once: keeps the unfinished files that are of use, and returns their names.
/// None replaces an older file.
pub fn rescue() -> Vec<PathBuf> {
    let files = std::mem::take(&mut *unfinished());
    let has_older = files.iter().any(|file| file.is_useful && file.target.exists());
    let keep = |Unfinished { temporary, target, is_useful, .. }| {
        if !is_useful {
            return std::fs::remove_file(temporary).ok().and(None);
        }
        let target = if has_older { partial(&target) } else { target };
        std::fs::rename(temporary, &target).ok().map(|()| target)
    };
    files.into_iter().filter_map(keep).collect()
}

/// Bytes go to a temporary file beside the target, which [`OutputFile::commit`] moves into place.
/// Dropped without that, it leaves the target as it was.
pub struct OutputFile {
    pub file: File,
    pub path: PathBuf,
    /// `None` for a device or a pipe, which is written directly and must not be replaced.
    temporary: Option<TempPath>,
    /// Its name in [`UNFINISHED`].
    listed: PathBuf,
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        unfinished().retain(|file| file.temporary != self.listed);
    }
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
                listed: PathBuf::new(),
            });
        }
        // Following a link keeps it a link.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let identity = folder.canonicalize().map_err(refused)?.join(target.file_name().unwrap_or_default());
        let is_taken = unfinished().iter().any(|file| file.identity == identity);
        require!(!is_taken, "two outputs would be written to {}; give each its own file", path.display());
        let create = |name: &Path| File::options().read(true).write(true).create_new(true).open(name);
        let (file, temporary) =
            tempfile::Builder::new().prefix(".signbeam-").make_in(folder, create).map_err(refused)?.into_parts();
        unfinished().push(Unfinished {
            temporary: temporary.to_path_buf(),
            target: target.clone(),
            identity,
            is_useful: false,
        });
        Ok(OutputFile { file, path: target, listed: temporary.to_path_buf(), temporary: Some(temporary) })
    }

    /// Says that what has been written so far is worth a [`rescue`].
    pub fn useful_unfinished(self) -> OutputFile {
        let mut files = unfinished();
        files.iter_mut().filter(|file| file.temporary == self.listed).for_each(|file| file.is_useful = true);
        self
    }

    /// Takes a [`partial`] name if an older file would be replaced. Returns whether it did.
    pub fn step_aside(&mut self) -> bool {
        let would_replace = self.path.is_file();
        if would_replace {
            self.path = partial(&self.path);
        }
        would_replace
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
