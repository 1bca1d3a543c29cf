//! A worker and a design thread take turns on one core.
//!
//! Left to the system, a design would stop the worker in the middle of a batch, and all later batches would wait for
//! that one. So the worker lends its core between batches. Parking a thread neither locks nor allocates.

use super::Control;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, Thread};
use std::time::Duration;

/// How soon a parked thread sees that the run has ended.
const LONGEST_PARK: Duration = Duration::from_millis(5);

#[derive(Default)]
pub struct CoreSharing {
    is_lent: AtomicBool,
    worker: OnceLock<Thread>,
    designer: OnceLock<Thread>,
}

impl CoreSharing {
    /// For the worker: sleeps until the design thread has had one turn.
    pub fn lend(&self, control: &Control) {
        self.worker.get_or_init(thread::current);
        self.is_lent.store(true, Ordering::SeqCst);
        self.designer.get().inspect(|designer| designer.unpark());
        self.wait_while_lent_is(true, control);
    }

    /// For the design thread: sleeps until its turn. Returns false if the run has ended.
    pub fn borrow(&self, control: &Control) -> bool {
        self.designer.get_or_init(thread::current);
        self.wait_while_lent_is(false, control);
        !control.is_over()
    }

    pub fn give_back(&self) {
        self.is_lent.store(false, Ordering::SeqCst);
        self.worker.get().inspect(|worker| worker.unpark());
    }

    fn wait_while_lent_is(&self, is_lent: bool, control: &Control) {
        while self.is_lent.load(Ordering::SeqCst) == is_lent && !control.is_over() {
            thread::park_timeout(LONGEST_PARK);
        }
    }
}
