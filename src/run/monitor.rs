//! The link from a run to whoever watches it: progress, announcements, live figures and the request to stop.

use crate::base::error::Error;
use crate::pipeline::Control;
use crate::receive::{Checker, Counts};
use crossbeam_channel::Sender;
use num_complex::Complex32;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

const LIVE_USERS: usize = 16;
const LIVE_POINTS: usize = 600;

/// The state of a receiver, in a fixed size so that sending it does not allocate.
#[derive(Clone, Copy)]
pub struct Snapshot {
    pub users: [Option<Counts>; LIVE_USERS],
    pub points: [Option<Complex32>; LIVE_POINTS],
    /// Decoded and lost.
    pub frames: Option<(u64, u64)>,
    /// The lead in milliseconds; then underflows, late packets and overflows.
    pub radio: Option<(f64, [u64; 3])>,
}

/// Stops a run from outside it. Give a clone to [`Scenario::with_cancel`](crate::Scenario::with_cancel).
///
/// The run then ends in order, as the program does on Ctrl-C. Once cancelled, it stays so.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// One that has not been cancelled.
    pub fn new() -> Cancel {
        Cancel::default()
    }

    /// Asks every run that has a clone of this to stop. It does not wait, so any thread and any sink may call it.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`Cancel::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

pub type Announcer = Box<dyn Fn(&str) + Send + Sync>;

#[derive(Default)]
pub struct Monitor {
    pub stop: Cancel,
    /// The same request once more: nothing is to be waited for.
    pub hurry: Cancel,
    /// Why the run was stopped from outside, if that makes it a failure.
    pub fault: Arc<OnceLock<Error>>,
    /// Progress, in any unit. A total of zero is unknown.
    pub done: Arc<AtomicU64>,
    pub total: AtomicU64,
    pub announcer: Option<Announcer>,
    pub snapshots: Option<Sender<Snapshot>>,
    /// Whether the report's figures will be drawn. Some take time to work out.
    pub wants_figures: bool,
    /// In one line, once the run has set itself up.
    pub scenario: OnceLock<String>,
}

impl Monitor {
    pub fn control(&self) -> Control {
        Control::new([self.stop.0.clone(), self.hurry.0.clone()], self.done.clone())
    }

    pub fn stop_requested(&self) -> bool {
        self.stop.is_cancelled()
    }

    pub fn begin(&self, total: Option<u64>, announcement: &str) {
        if let Some(announce) = &self.announcer {
            announce(announcement);
        }
        self.total.store(total.unwrap_or(0), Ordering::Relaxed);
    }

    /// Sends a snapshot if the viewer has taken the last one. `complete` adds what the checker does not know.
    pub fn show(&self, checker: &Checker, complete: impl FnOnce(&mut Snapshot)) {
        let Some(viewer) = self.snapshots.as_ref().filter(|viewer| viewer.is_empty()) else { return };
        let mut snapshot = Snapshot {
            users: std::array::from_fn(|user| checker.tally.users.get(user).copied()),
            points: std::array::from_fn(|index| checker.points.get(index).copied()),
            frames: None,
            radio: None,
        };
        complete(&mut snapshot);
        // A viewer that has gone is no reason to stop.
        let _ = viewer.try_send(snapshot);
    }
}
