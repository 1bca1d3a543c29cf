//! The design stage. New designs are made on a thread of their own, and swapped in at a symbol boundary.

use super::core_sharing::CoreSharing;
use super::{Control, Design};
use crate::base::error::{Result, failure};
use crossbeam_channel::{Receiver, Sender, TryRecvError};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Polling spares the hot side from waking the design thread, which would take a lock.
const POLL_INTERVAL: Duration = Duration::from_micros(100);

/// What one poll's sleep can take on a busy core, with the timer's slack and the wait to be scheduled.
pub const LONGEST_POLL: Duration = POLL_INTERVAL.saturating_mul(4);

const PATIENCE: Duration = Duration::from_millis(2);

/// A designer's answer.
pub enum Update {
    /// What it designs from has not arrived. It is asked again shortly.
    NotYet,
    Design(Arc<Design>),
    /// The channel is no longer known, so frames go out without data.
    NoDesign,
}

/// It must hold on to its designs, as a [`Designer`](super::Designer) does, or a hot thread would free them.
pub type NextDesign<'a> = Box<dyn FnMut() -> Result<Update> + Send + 'a>;

/// When the design changes.
pub enum Schedule<'a> {
    Never,
    /// Exactly every so many symbols. The stream waits for a design that is late, so the samples never depend on speed.
    Every(u64, NextDesign<'a>),
    /// Once in each frame of `period` symbols, to the newest that is ready. The first design goes in at a frame's
    /// start, whose header announces the data. Later ones go in after its `unprecoded` symbols, and so are fresher.
    #[cfg_attr(not(feature = "soapy"), allow(dead_code, reason = "only radios use it"))]
    WhenReady {
        period: u64,
        unprecoded: u64,
        next_design: NextDesign<'a>,
    },
}

/// The hot side of the hand-over.
pub struct DesignConsumer {
    pub current: Option<Arc<Design>>,
    updates: Receiver<Option<Arc<Design>>>,
    /// Symbols between changes.
    interval: u64,
    waits: bool,
    /// By how much the changes move once there is a design.
    shift: u64,
    next_change: u64,
    /// Whether the stream has taken the last design that was made, and will wait for another.
    pub is_hungry: Arc<AtomicBool>,
}

/// The design thread's side.
pub struct DesignProducer<'a> {
    next_design: NextDesign<'a>,
    updates: Sender<Option<Arc<Design>>>,
    /// Where a newer design replaces one that still waits, the way to take that back.
    recall: Option<Receiver<Option<Arc<Design>>>>,
    /// Updates still to make, where that is known.
    remaining: u64,
    is_hungry: Arc<AtomicBool>,
    pub work: DesignWork,
}

/// What the design thread did.
#[derive(Clone, Copy, Debug)]
pub struct DesignWork {
    pub busy: Duration,
    pub updates: u64,
    /// The symbols that each update serves, if the stream waits for it.
    pub awaited_every: Option<u64>,
    /// Whether it took turns with a worker.
    pub took_turns: bool,
}

impl DesignConsumer {
    /// `symbols` is the length of the run, where that is known.
    pub fn new(
        first: Option<Arc<Design>>,
        schedule: Schedule,
        symbols: Option<u64>,
    ) -> (DesignConsumer, Option<DesignProducer>) {
        let (interval, waits, shift, next_design) = match schedule {
            Schedule::Never => (u64::MAX, false, 0, None),
            Schedule::Every(interval, next_design) => (interval, true, 0, Some(next_design)),
            Schedule::WhenReady { period, unprecoded, next_design } => (period, false, unprecoded, Some(next_design)),
        };
        let remaining = match symbols {
            Some(symbols) if waits => (symbols - 1) / interval,
            _ => u64::MAX,
        };
        let (sender, updates) = crossbeam_channel::bounded(1);
        let is_hungry = Arc::new(AtomicBool::new(true));
        let supply = next_design.map(|next_design| DesignProducer {
            next_design,
            updates: sender,
            recall: (!waits).then(|| updates.clone()),
            remaining,
            is_hungry: is_hungry.clone(),
            work: DesignWork {
                busy: Duration::ZERO,
                updates: 0,
                awaited_every: waits.then_some(interval),
                took_turns: false,
            },
        });
        (DesignConsumer { current: first, updates, interval, waits, shift, next_change: interval, is_hungry }, supply)
    }

    /// Makes [`DesignConsumer::current`] the design of `symbol`, and returns the symbol at which it may change next.
    /// `None` means that the design is not ready.
    pub fn advance(&mut self, symbol: u64) -> Result<Option<u64>> {
        if symbol == self.next_change {
            match self.updates.try_recv() {
                Ok(design) => {
                    self.current = design;
                    self.is_hungry.store(true, Ordering::Release);
                }
                Err(TryRecvError::Empty) if self.waits => return Ok(None),
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return Err(failure!("the design thread stopped")),
            }
            self.next_change +=
                self.interval + if self.current.is_some() { std::mem::take(&mut self.shift) } else { 0 };
        }
        Ok(Some(self.next_change))
    }
}

impl DesignProducer<'_> {
    /// Designs ahead until the run ends.
    pub fn run(&mut self, control: &Control, has_own_core: bool) -> Result<()> {
        // A sleep can outlast a design, so it spins at first if that takes nothing from the stream that waits for it.
        let spins = has_own_core && self.work.awaited_every.is_some();
        let mut last_update = Instant::now();
        while !control.is_over() {
            let is_wanted = self.remaining > 0 && (self.recall.is_some() || !self.updates.is_full());
            if is_wanted && self.make_update()? {
                last_update = Instant::now();
            } else if spins && last_update.elapsed() < PATIENCE {
                std::thread::yield_now();
            } else {
                std::thread::sleep(POLL_INTERVAL);
            }
        }
        Ok(())
    }

    /// The same, on the turns that a worker gives it whenever the stream is hungry.
    pub fn run_in_turns(&mut self, control: &Control, sharing: &CoreSharing) -> Result<()> {
        self.work.took_turns = true;
        while sharing.borrow(control) {
            if self.remaining == 0 {
                self.is_hungry.store(false, Ordering::Release);
            } else {
                self.make_update()?;
            }
            sharing.give_back();
        }
        Ok(())
    }

    /// Returns whether the designer had one.
    fn make_update(&mut self) -> Result<bool> {
        let started = Instant::now();
        let design = match (self.next_design)()? {
            Update::NotYet => return Ok(false),
            Update::Design(design) => Some(design),
            Update::NoDesign => None,
        };
        self.work.busy += started.elapsed();
        self.work.updates += 1;
        self.remaining -= 1;
        self.recall.iter().for_each(|queue| drop(queue.try_recv()));
        self.is_hungry.store(false, Ordering::Release);
        // The queue had room, and its other end outlives this thread.
        self.updates.try_send(design).map_err(|_| failure!("the stream took no design"))?;
        Ok(true)
    }
}
