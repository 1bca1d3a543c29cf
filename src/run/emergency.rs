//! The end of a run that does not stop in order. The radios are silent first, whoever started the run.

use super::Cancel;
use crate::base::error::Error;
use crate::radio;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// The time that a driver has to lower the gain.
pub const TIME_TO_MUTE: Duration = Duration::from_secs(3);

/// The ways to end a run from another thread.
#[derive(Clone, Default)]
pub struct StopHandles {
    pub stop: Cancel,
    /// The same request once more: nothing is to be waited for.
    pub hurry: Cancel,
    /// Why the run was stopped from outside, if that makes it a failure.
    pub fault: Arc<OnceLock<Error>>,
    /// What the caller does with the cause once the radios are silent. The program exits there.
    pub after_abandoning: Option<fn(&StopHandles, &str)>,
}

impl StopHandles {
    /// Stops the run without waiting for it, and silences all radios for good.
    pub fn abandon(&self, why: &str) {
        self.stop.cancel();
        self.hurry.cancel();
        run_with_timeout(radio::silence_for_good, TIME_TO_MUTE);
        self.after_abandoning.inspect(|then| then(self, why));
    }

    pub fn fail(&self, why: &str) {
        self.fault.get_or_init(|| Error::Run(why.to_owned()));
        self.abandon(why);
    }
}

/// Runs `work`, which may hang in a driver, and waits for it for up to `patience`.
pub fn run_with_timeout(work: fn(), patience: Duration) {
    let (done, finished) = crossbeam_channel::bounded::<()>(0);
    // If no thread can start, the sender is dropped and nothing waits.
    let _ = std::thread::Builder::new().spawn(move || {
        work();
        drop(done);
    });
    let _ = finished.recv_timeout(patience);
}
