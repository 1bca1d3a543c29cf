//! The end of a process whose run or driver does not end in order. The radios are silent first.

use super::live;
use super::terminal::warn;
use crate::base::system;
use crate::formats::output;
use crate::radio;
use crate::run::emergency::{StopHandles, TIME_TO_MUTE, run_with_timeout};
use signal_hook::consts::signal::SIGABRT;
use signal_hook::low_level;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// The time that a run has to write its outputs after a second request.
const GRACE: Duration = Duration::from_secs(2);

/// The time that a driver has to close its radio.
const TIME_TO_CLOSE: Duration = Duration::from_secs(10);
const TIME_TO_CLOSE_AFTER_FAILURE: Duration = Duration::from_secs(2);

/// A terminal that is held, as by Ctrl-S, gets this long to take the end of the live view.
pub const TIME_TO_WRITE: Duration = Duration::from_millis(300);

/// From then on, the outputs are written and an abort is [`close_radios`]' to handle.
static IS_CLOSING: AtomicBool = AtomicBool::new(false);

/// Holds a thread that aborts, so that another has time for [`exit_after_abort`].
/// Call it after that one has asked for the signal, because handlers run in order.
pub fn delay_aborts() -> std::io::Result<()> {
    system::hold_thread_on(SIGABRT, TIME_TO_MUTE + 2 * GRACE, &IS_CLOSING)
}

pub fn exit_after_abort(handles: &StopHandles) {
    if !IS_CLOSING.load(Ordering::SeqCst) {
        handles.fail("the radio's driver or the program aborted; see the messages above");
    }
}

/// Ends the process after its run was abandoned. The main thread mostly does so before this does.
pub fn exit_soon(handles: &StopHandles, why: &str) {
    std::thread::sleep(GRACE);
    run_with_timeout(live::withhold, TIME_TO_WRITE);
    let kept = output::rescue().into_iter().map(|path| format!("; {} is kept", path.display())).collect::<String>();
    // A run that has come to its end has stated the fault itself.
    if !(IS_CLOSING.load(Ordering::SeqCst) && handles.fault.get().is_some()) {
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
