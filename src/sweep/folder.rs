//! A sweep's output folder, which one process holds at a time.

use super::results;
use super::state::{FILE, State};
use crate::base::error::{Result, bad_input, failure, require};
use crate::base::{Diagnostic, note};
use crate::formats::output::{InputFiles, OutputFile, is_stream};
use std::fs::{File, TryLockError};
use std::io::{BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// It stays when the sweep ends. The system drops the lock on it, however the process ends.
const LOCK: &str = ".lock";

/// What tells one version of a file from the next.
type Stamp = Option<(u64, u64, i64, i64)>;

pub struct Folder {
    pub path: PathBuf,
    _lock: File,
    /// Of the state that this process last read or wrote. It guards the work where a file system has no locks.
    stamp: Stamp,
}

fn stamp_in(folder: &Path) -> Stamp {
    folder.join(FILE).metadata().ok().map(|file| (file.ino(), file.len(), file.mtime(), file.mtime_nsec()))
}

impl Folder {
    /// Makes the folder if need be. Returns the state that it holds, too.
    pub fn take(path: &Path) -> Result<(Folder, Option<State>)> {
        require!(!is_stream(path), "a sweep's --output is a folder; give its name, or print the results with --json");
        let open = |()| File::options().append(true).create(true).open(path.join(LOCK));
        let lock = std::fs::create_dir_all(path).and_then(open).map_err(|error| {
            bad_input!("cannot write to the folder {}: {}; choose another --output", path.display(), error.kind())
        })?;
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(bad_input!(
                "{} is in use by another sweep, which may be suspended; let that end, or choose another --output",
                path.display()
            ));
        }
        let stamp = stamp_in(path);
        let found = stamp.map(|_| State::load(path)).transpose()?;
        Ok((Folder { path: path.to_owned(), _lock: lock, stamp }, found))
    }

    /// Refuses a folder in which the results would replace one of the `inputs`.
    pub fn protect(&self, inputs: &InputFiles) -> Result<()> {
        let paths = std::fs::read_dir(&self.path).into_iter().flatten().flatten().map(|entry| entry.path());
        paths.filter(|path| results::is_output(path)).try_for_each(|path| inputs.protect_from(&path))
    }

    /// Results without a state are not this sweep's, and cannot be made again from the folder. They get another name.
    pub fn set_strange_results_aside(&self) -> Result<Option<Diagnostic>> {
        let names = |stem: &str| ["csv", "json"].map(|ending| self.path.join(format!("{stem}.{ending}")));
        if self.stamp.is_some() || !names("results").iter().any(|path| path.is_file()) {
            return Ok(None);
        }
        let mut stems = (1..).map(|number| format!("earlier-results-{number}"));
        let stem = stems.find(|stem| !names(stem).iter().any(|path| path.exists())).unwrap_or_default();
        for (from, to) in names("results").iter().zip(names(&stem)).filter(|(from, _)| from.is_file()) {
            std::fs::rename(from, to).map_err(|error| {
                bad_input!("cannot move {} aside: {error}; choose another --output", from.display())
            })?;
        }
        Ok(Some(note::earlier_results_kept(&self.path, &stem)))
    }

    pub fn save(&mut self, state: &State) -> Result<()> {
        let file = OutputFile::create(&self.path.join(FILE), &InputFiles::default())?;
        let mut writer = BufWriter::with_capacity(1 << 16, &file.file);
        let written =
            serde_json::to_writer(&mut writer, state).map_err(std::io::Error::from).and_then(|()| writer.flush());
        drop(writer);
        written.map_err(|error| file.write_failed(&error))?;
        if stamp_in(&self.path).is_some_and(|stamp| Some(stamp) != self.stamp) {
            return Err(failure!(
                "another sweep has written to {} meanwhile, and its work stays; run this again to go on from there",
                self.path.display()
            ));
        }
        file.commit()?;
        self.stamp = stamp_in(&self.path);
        Ok(())
    }
}
