//! Shows from outside whether a read or a write has hung in the driver, past its own timeout.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

/// A call that is still under way after so many looks has hung. Looks are counted, and not time, because the process
/// may have been suspended.
const LOOKS_AT_A_CALL: u32 = 20;
const BETWEEN_LOOKS: Duration = Duration::from_millis(250);

/// Threads beyond this count share slots, where one's calls can hide another's hang.
const SLOTS: usize = 64;

static BEGUN: [AtomicU64; SLOTS] = [const { AtomicU64::new(0) }; SLOTS];
static ENDED: [AtomicU64; SLOTS] = [const { AtomicU64::new(0) }; SLOTS];
static LONG_CALLS: AtomicUsize = AtomicUsize::new(0);
static THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static SLOT: usize = THREADS.fetch_add(1, Relaxed) % SLOTS;
}

pub(super) fn watched<T>(call: impl FnOnce() -> T) -> T {
    let slot = SLOT.with(|slot| *slot);
    BEGUN[slot].fetch_add(1, Relaxed);
    let result = call();
    ENDED[slot].fetch_add(1, Relaxed);
    result
}

/// For a call that may rightly take long, as a calibration does, and keep other threads' calls waiting.
pub(super) fn unwatched<T>(call: impl FnOnce() -> T) -> T {
    LONG_CALLS.fetch_add(1, Relaxed);
    let result = call();
    LONG_CALLS.fetch_sub(1, Relaxed);
    result
}

/// The calls that are under way, each by its thread's slot and its number there.
fn open_calls() -> Vec<(usize, u64)> {
    let open = |slot: usize| {
        let ended = ENDED[slot].load(Relaxed);
        (BEGUN[slot].load(Relaxed) > ended).then_some((slot, ended))
    };
    if LONG_CALLS.load(Relaxed) > 0 { Vec::new() } else { (0..SLOTS).filter_map(open).collect() }
}

/// Returns true once a call has hung, or false once `is_needed` says no.
pub fn wait_for_a_hang(is_needed: impl Fn() -> bool) -> bool {
    let mut open_for: HashMap<(usize, u64), u32> = HashMap::new();
    while is_needed() && open_for.values().all(|&looks| looks < LOOKS_AT_A_CALL) {
        std::thread::sleep(BETWEEN_LOOKS);
        let once_more = |call: (usize, u64)| (call, open_for.get(&call).map_or(0, |looks| looks + 1));
        open_for = open_calls().into_iter().map(once_more).collect();
    }
    is_needed()
}
