//! The end of a process whose run or driver does not end in order. The radios are silent first.

use super::live;
use super::terminal::warn;
use crate::base::error::{Error, failure};
use crate::base::system;
use crate::formats::output;
use crate::radio;
use crate::run::Cancel;
use signal_hook::consts::signal::SIGABRT;
use signal_hook::low_level;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// The time that a run has to write its outputs after a second request.
const GRACE: Duration = Duration::from_secs(2);

/// The time that a driver has to lower the gain before the process is suspended, and to close its radio.
pub const TIME_TO_HUSH: Duration = Duration::from_secs(3);
const TIME_TO_CLOSE: Duration = Duration::from_secs(10);
const TIME_TO_CLOSE_AFTER_FAILURE: Duration = Duration::from_secs(2);

/// A terminal that is held, as by Ctrl-S, gets this long to take the end of the live view.
pub const TIME_TO_WRITE: Duration = Duration::from_millis(300);

/// A call to a radio that is still under way after so many looks has hung. Looks are counted, and not time, because
/// the process may have been suspended.
const LOOKS_AT_A_CALL: u32 = 20;
const BETWEEN_LOOKS: Duration = Duration::from_millis(250);

/// From then on, the outputs are written and an abort is [`close_radios`]' to handle.
static IS_CLOSING: AtomicBool = AtomicBool::new(false);

/// The requests that end a run.
#[derive(Clone)]
pub struct Brakes {
    pub stop: Cancel,
    pub hurry: Cancel,
    pub fault: Arc<OnceLock<Error>>,
}

fn fail_soon(brakes: &Brakes, why: &str) -> ! {
    brakes.fault.get_or_init(|| failure!("{why}"));
    exit_soon(brakes, why)
}

/// Holds a thread that aborts, so that another has time for [`exit_after_abort`].
/// Call it after that one has asked for the signal, because handlers run in order.
pub fn delay_aborts() -> std::io::Result<()> {
    system::hold_thread_on(SIGABRT, TIME_TO_HUSH + 2 * GRACE, &IS_CLOSING)
}

pub fn exit_after_abort(brakes: &Brakes) {
    if !IS_CLOSING.load(Ordering::SeqCst) {
        fail_soon(brakes, "the radio's driver or the program aborted; see the messages above");
    }
}

pub fn exit_if_a_driver_hangs(brakes: &Brakes) {
    let mut open_for: HashMap<(usize, u64), u32> = HashMap::new();
    while open_for.values().all(|&looks| looks < LOOKS_AT_A_CALL) {
        std::thread::sleep(BETWEEN_LOOKS);
        let once_more = |call: (usize, u64)| (call, open_for.get(&call).map_or(0, |looks| looks + 1));
        open_for = radio::open_calls().into_iter().map(once_more).collect();
    }
    fail_soon(brakes, "the radio's driver hangs in a write or a read; check the link, and restart the radio")
}

/// Runs `work`, which may hang in a driver, and waits for it for up to `patience`.
pub fn attempt(work: fn(), patience: Duration) {
    let (done, finished) = crossbeam_channel::bounded::<()>(0);
    // If no thread can start, the sender is dropped and nothing waits.
    let _ = std::thread::Builder::new().spawn(move || {
        work();
        drop(done);
    });
    let _ = finished.recv_timeout(patience);
}

/// The main thread mostly ends the process before this does.
pub fn exit_soon(brakes: &Brakes, why: &str) -> ! {
    brakes.stop.cancel();
    brakes.hurry.cancel();
    attempt(radio::silence_for_good, TIME_TO_HUSH);
    std::thread::sleep(GRACE);
    attempt(live::withhold, TIME_TO_WRITE);
    let kept = output::rescue().into_iter().map(|path| format!("; {} is kept", path.display())).collect::<String>();
    // A run that has come to its end has stated the fault itself.
    if !(IS_CLOSING.load(Ordering::SeqCst) && brakes.fault.get().is_some()) {
        warn(&format!("error: {why}{kept}"));
    }
    low_level::exit(1)
}

/// Closes the radios, now that all outputs are written. A driver that hangs or aborts there changes no `status`.
pub fn close_radios(status: u8) {
    if !radio::has_retired() {
        return;
    }
    IS_CLOSING.store(true, Ordering::SeqCst);
    // Without this, the process only ends less tidily.
    let _ = signal_hook::flag::register_conditional_shutdown(SIGABRT, status.into(), Arc::new(AtomicBool::new(true)));
    let (closed, closing) = crossbeam_channel::bounded::<()>(0);
    let _ = std::thread::Builder::new().spawn(move || {
        let patience = if status == 0 { TIME_TO_CLOSE } else { TIME_TO_CLOSE_AFTER_FAILURE };
        if closing.recv_timeout(patience).is_err_and(|error| error.is_timeout()) {
            low_level::exit(status.into());
        }
    });
    if !radio::close_retired() {
        low_level::exit(status.into());
    }
    drop(closed);
}
