//! How the hot threads take their cores and start together.

use super::idle::Idle;
use super::{BatchSink, Control, RunConfig};
use crate::base::error::Result;
use crate::base::system;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

/// A paced stream leaves sleeping threads this long to wake before its first symbol is due.
const PACED_DELAY: Duration = Duration::from_millis(2);

pub struct Start<'a> {
    pub config: &'a RunConfig,
    pub control: &'a Control,
    unready: AtomicUsize,
    moment: OnceLock<Instant>,
}

impl<'a> Start<'a> {
    pub fn new(config: &'a RunConfig, control: &'a Control, threads: usize) -> Start<'a> {
        Start { config, control, unready: AtomicUsize::new(threads), moment: OnceLock::new() }
    }

    /// When the stream started, if it did.
    pub fn moment(&self) -> Option<Instant> {
        self.moment.get().copied()
    }

    pub fn take_core(&self, core: usize) {
        if !system::pin_to(core) {
            self.control
                .note(format!("A thread could not be pinned to core {core}, so it runs wherever the system puts it."));
        }
        if !self.config.priority {
            return;
        }
        match system::raise_priority() {
            Err(error) => self.control.note(format!(
                "Real-time priority was refused ({}); raise rtprio in /etc/security/limits.conf or grant CAP_SYS_NICE.",
                error.kind()
            )),
            Ok(()) if system::throttles_real_time() => self.control.note(
                "The kernel pauses a busy real-time thread for tens of milliseconds each second; \
                 run 'sysctl kernel.sched_rt_runtime_us=-1', or leave out --priority."
                    .to_owned(),
            ),
            Ok(()) => {}
        }
    }

    /// For the sink's thread: waits for the others, and then starts the sink and the clock.
    pub fn lead(&self, sink: &mut dyn BatchSink) -> Result<()> {
        self.unready.fetch_sub(1, Ordering::AcqRel);
        self.wait_until(|| self.unready.load(Ordering::Acquire) == 0);
        if self.config.lock_memory
            && let Err(error) = system::lock_memory()
        {
            self.control.note(format!(
                "Memory could not be locked ({}); raise memlock in /etc/security/limits.conf or grant CAP_IPC_LOCK.",
                error.kind()
            ));
        }
        if !self.control.is_over() {
            sink.start()?;
            let delay = if self.config.pace.is_some() { PACED_DELAY } else { Duration::ZERO };
            self.moment.get_or_init(|| Instant::now() + delay);
        }
        Ok(())
    }

    /// For the other threads: waits for the clock.
    pub fn follow(&self) {
        self.unready.fetch_sub(1, Ordering::AcqRel);
        self.wait_until(|| self.moment.get().is_some());
    }

    fn wait_until(&self, is_ready: impl Fn() -> bool) {
        let mut idle = Idle::new(Duration::from_millis(1));
        while !is_ready() && !self.control.is_over() {
            idle.wait();
        }
    }
}
