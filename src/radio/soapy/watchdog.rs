//! Shows from outside whether a write has hung in the driver, past its own timeout.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static BEGUN: AtomicU64 = AtomicU64::new(0);
static ENDED: AtomicU64 = AtomicU64::new(0);

pub(super) fn watched<T>(write: impl FnOnce() -> T) -> T {
    BEGUN.fetch_add(1, Relaxed);
    let result = write();
    ENDED.fetch_add(1, Relaxed);
    result
}

/// The number of the write that is under way, if one is.
pub fn open_write() -> Option<u64> {
    let ended = ENDED.load(Relaxed);
    (BEGUN.load(Relaxed) > ended).then_some(ended)
}
