//! Waiting without locks. A parked channel operation takes a lock and allocates, so the hot threads poll instead.

use std::time::{Duration, Instant};

const SPINS: u32 = 64;
const POLL_INTERVAL: Duration = Duration::from_micros(50);

/// A sleep can overrun by about this much.
const WAKING: Duration = Duration::from_micros(300);

/// Spins at first, then offers the core to others, and sleeps once it has waited for `patience`.
pub struct Idle {
    patience: Duration,
    spins: u32,
    since: Option<Instant>,
}

impl Idle {
    pub fn new(patience: Duration) -> Idle {
        Idle { patience, spins: 0, since: None }
    }

    pub fn reset(&mut self) {
        self.spins = 0;
        self.since = None;
    }

    pub fn wait(&mut self) {
        self.spins += 1;
        if self.spins < SPINS {
            return std::hint::spin_loop();
        }
        self.spins = SPINS;
        if self.since.get_or_insert_with(Instant::now).elapsed() < self.patience {
            std::thread::yield_now()
        } else {
            std::thread::sleep(POLL_INTERVAL)
        }
    }
}

/// One step of waiting for a moment that is `remaining` away. It keeps the core, so that it is on time.
pub fn approach(remaining: Duration) {
    if remaining > WAKING + POLL_INTERVAL { std::thread::sleep(POLL_INTERVAL) } else { std::hint::spin_loop() }
}
