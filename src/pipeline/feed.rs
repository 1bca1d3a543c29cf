//! New designs, made on a thread of their own and swapped in at a symbol boundary.

use super::{Chain, Control, DesignLog, Epoch};
use crate::error::{Result, failure};
use crossbeam_channel::{Receiver, Sender, TryRecvError};
use std::sync::Arc;
use std::time::Duration;

/// Makes the next epoch, or `None` if there is nothing new yet. It must return within moments when there is none.
pub type Designer<'a> = Box<dyn FnMut() -> Result<Option<Epoch>> + Send + 'a>;

/// When the epoch changes.
pub enum Schedule<'a> {
    Never,
    /// Exactly every so many symbols. The stream waits for a design that is late, so the samples never depend on speed.
    Every(u64, Designer<'a>),
    /// At the next frame after a design is ready.
    #[cfg_attr(not(feature = "soapy"), allow(dead_code, reason = "only radios use it"))]
    WhenReady(Designer<'a>),
}

impl<'a> Schedule<'a> {
    /// The scenario's channels, one after the other.
    pub fn of_scenario(chain: &'a Chain) -> Schedule<'a> {
        let mut indices = 1..;
        match chain.settings.run.coherence {
            0 => Schedule::Never,
            coherence => {
                Schedule::Every(coherence, Box::new(move || indices.next().map(|index| chain.epoch(index)).transpose()))
            }
        }
    }
}

/// The hot side of the hand-over.
pub struct Feed {
    pub current: Arc<Epoch>,
    updates: Receiver<Arc<Epoch>>,
    /// Symbols between changes; zero for none.
    interval: u64,
    waits: bool,
    next_change: u64,
    pub log: DesignLog,
}

/// The design thread's side.
pub struct Supply<'a> {
    designer: Designer<'a>,
    updates: Sender<Arc<Epoch>>,
    /// Designs still to make, where that is known.
    remaining: u64,
    /// Holding on to every epoch until the stages have let go keeps the freeing of its memory off their threads.
    retained: Vec<Arc<Epoch>>,
}

impl Feed {
    pub fn new<'a>(chain: &Chain, first: Arc<Epoch>, schedule: Schedule<'a>) -> (Feed, Option<Supply<'a>>) {
        let frame = chain.settings.frame_period();
        let (interval, waits, designer) = match schedule {
            Schedule::Never => (0, false, None),
            Schedule::Every(interval, designer) => (interval, true, Some(designer)),
            Schedule::WhenReady(designer) => (frame, false, Some(designer)),
        };
        let remaining =
            chain.settings.run.symbols.filter(|_| waits).map_or(u64::MAX, |symbols| (symbols - 1) / interval);
        let (sender, updates) = crossbeam_channel::bounded(1);
        let supply =
            designer.map(|designer| Supply { designer, updates: sender, remaining, retained: vec![first.clone()] });
        let mut log = DesignLog::default();
        log.add(&first);
        (
            Feed {
                current: first,
                updates,
                interval,
                waits,
                next_change: if interval == 0 { u64::MAX } else { interval },
                log,
            },
            supply,
        )
    }

    /// Makes [`Feed::current`] the epoch of `symbol`, and returns the symbol at which it may change next.
    /// `None` means that the design is not ready.
    pub fn advance(&mut self, symbol: u64) -> Result<Option<u64>> {
        if symbol == self.next_change {
            match self.updates.try_recv() {
                Ok(epoch) => {
                    self.log.add(&epoch);
                    self.current = epoch;
                }
                Err(TryRecvError::Empty) if self.waits => return Ok(None),
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return Err(failure!("the design thread stopped")),
            }
            self.next_change += self.interval;
        }
        Ok(Some(self.next_change))
    }
}

impl Supply<'_> {
    /// Designs ahead until the run ends.
    pub fn run(&mut self, control: &Control) -> Result<()> {
        while !control.is_over() {
            self.retained.retain(|epoch| Arc::strong_count(epoch) > 1);
            // Polling spares the hot side from waking this thread, which would take a lock.
            if self.remaining == 0 || self.updates.is_full() {
                std::thread::sleep(Duration::from_micros(100));
            } else if let Some(epoch) = (self.designer)()?.map(Arc::new) {
                self.retained.push(epoch.clone());
                self.remaining -= u64::from(self.updates.try_send(epoch).is_ok());
            }
        }
        Ok(())
    }
}
