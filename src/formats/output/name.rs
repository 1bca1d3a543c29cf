//! Where an output will go. A name is checked and reserved before the run, so that a bad one costs no work.

use super::inputs::{InputFiles, file_id};
use super::reservation::Reservation;
use crate::base::error::{Error, Result, bad_input, require};
use std::fs::File;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

const STANDARD_OUTPUT: &str = "/dev/stdout";

/// The most symbolic links in a row that Linux follows.
const MOST_LINKS: usize = 40;

pub struct OutputName {
    /// With its symbolic links followed, so that they stay links.
    pub path: PathBuf,
    /// A pipe, a device or an open descriptor. It is written through, and never replaced.
    pub(super) stream: Option<File>,
    pub(super) reservation: Reservation,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// `path`, then each name that its symbolic links lead to. The last need not exist.
fn followed(path: &Path) -> impl Iterator<Item = PathBuf> {
    let target = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    std::iter::successors(Some(path.to_owned()), target).take(MOST_LINKS)
}

/// The number of the descriptor that a name like `/dev/stdout` or `/dev/fd/3` stands for.
fn descriptor(path: &Path) -> Option<u32> {
    let descriptors = Path::new("/dev/fd").canonicalize().ok()?;
    let entry = followed(path).find(|name| folder_of(name).canonicalize().is_ok_and(|folder| folder == descriptors))?;
    entry.file_name()?.to_str()?.parse().ok()
}

/// Whether it is `-`, a name of that descriptor, or the file that a shell has redirected it to.
pub fn is_standard_output(path: &Path) -> bool {
    path == Path::new("-")
        || descriptor(path) == Some(1)
        || (path.is_file() && file_id(path) == file_id(Path::new(STANDARD_OUTPUT)))
}

/// Whether an output of this name is written through.
pub fn is_stream(path: &Path) -> bool {
    is_standard_output(path) || descriptor(path).is_some() || (path.exists() && !path.is_file() && !path.is_dir())
}

pub(super) fn unwritable(path: &Path, error: &std::io::Error) -> Error {
    bad_input!("cannot write {}: {}; choose a folder that exists and is writable", path.display(), error.kind())
}

impl OutputName {
    pub fn reserve(path: &Path, inputs: &InputFiles) -> Result<OutputName> {
        let refused = |error: std::io::Error| unwritable(path, &error);
        if is_standard_output(path) {
            let path = PathBuf::from(STANDARD_OUTPUT);
            inputs.protect_from(&path)?;
            let stream = std::io::stdout().as_fd().try_clone_to_owned().map_err(refused)?.into();
            return Ok(OutputName { reservation: Reservation::of(path.clone())?, path, stream: Some(stream) });
        }
        require!(!path.is_dir(), "{} is a folder; give a file name", path.display());
        inputs.protect_from(path)?;
        if is_stream(path) {
            let stream = File::options().append(true).open(path).map_err(refused)?;
            return Ok(OutputName { path: path.to_owned(), stream: Some(stream), reservation: Reservation::NONE });
        }
        let target = followed(path).last().filter(|target| !target.is_symlink());
        let target = target.ok_or_else(|| bad_input!("{} is a loop of links; choose another name", path.display()))?;
        require!(
            !target.metadata().is_ok_and(|older| older.permissions().readonly()),
            "{} is read-only; choose another name, or make it writable",
            path.display()
        );
        let folder = folder_of(&target).canonicalize().map_err(refused)?;
        // Only making a file shows that the folder takes one. This one has no name, so nothing can be left of it.
        tempfile::tempfile_in(&folder).map_err(refused)?;
        let reservation = Reservation::of(folder.join(target.file_name().unwrap_or_default()))?;
        Ok(OutputName { path: target, stream: None, reservation })
    }
}
