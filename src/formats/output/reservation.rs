//! The outputs that this process has under way, so that two cannot share a file and a forced exit can keep them.

use crate::base::error::{Result, require};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// What becomes of an unfinished file when the process must end at once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IfUnfinished {
    /// A part of it is of no use.
    Remove,
    /// A part of it could be taken for the whole.
    KeepPartial,
    /// Any beginning of it is valid, so it takes its final name unless an older file has that.
    Commit,
}

struct Entry {
    /// With its folder resolved, which makes it the same for every spelling.
    target: PathBuf,
    unfinished: Option<(PathBuf, IfUnfinished)>,
}

static ENTRIES: Mutex<Vec<Entry>> = Mutex::new(Vec::new());

fn entries() -> MutexGuard<'static, Vec<Entry>> {
    ENTRIES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Holds a target until it is dropped.
pub struct Reservation(Option<PathBuf>);

impl Reservation {
    /// For a device, which several outputs may share.
    pub const NONE: Reservation = Reservation(None);

    pub fn of(target: PathBuf) -> Result<Reservation> {
        let mut entries = entries();
        let is_free = entries.iter().all(|entry| entry.target != target);
        require!(is_free, "two outputs would be written to {}; give each its own file", target.display());
        entries.push(Entry { target: target.clone(), unfinished: None });
        Ok(Reservation(Some(target)))
    }

    pub fn set_unfinished(&self, partial: PathBuf, rule: IfUnfinished) {
        if let Some(entry) = entries().iter_mut().find(|entry| Some(&entry.target) == self.0.as_ref()) {
            entry.unfinished = Some((partial, rule));
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        entries().retain(|entry| Some(&entry.target) != self.0.as_ref());
    }
}

/// For a process that is about to end at once: keeps the unfinished files that are of use, and returns their names.
/// None replaces an older file.
pub fn rescue() -> Vec<PathBuf> {
    let entries = std::mem::take(&mut *entries());
    let would_replace =
        |entry: &Entry| matches!(entry.unfinished, Some((_, IfUnfinished::Commit))) && entry.target.exists();
    // The two files of a recording must keep one name.
    let may_commit = !entries.iter().any(would_replace);
    let keep = |Entry { target, unfinished }| match unfinished? {
        (partial, IfUnfinished::Remove) => std::fs::remove_file(partial).ok().and(None),
        (partial, IfUnfinished::Commit) if may_commit && std::fs::rename(&partial, &target).is_ok() => Some(target),
        (partial, _) => Some(partial),
    };
    entries.into_iter().filter_map(keep).collect()
}
