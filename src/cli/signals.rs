//! Signals, and the end of the process. Whatever comes, the radios are silent first and the outputs are kept.

use super::terminal::warn;
use crate::error::{Result, failure};
use crate::experiment::{Cancel, Monitor};
use crate::io::output;
use crate::{radio, system};
use signal_hook::consts::signal::*;
use signal_hook::iterator::Signals;
use signal_hook::low_level;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

/// Each of these would end the process at once. They ask for an orderly stop instead.
const ENDING: [i32; 8] = [SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGUSR1, SIGUSR2, SIGALRM, SIGXCPU];

/// Tools such as `timeout` send one request twice, to the process and to its group.
const ONE_REQUEST: Duration = Duration::from_secs(1);

/// The time that a run has to write its outputs after a second request.
const GRACE: Duration = Duration::from_secs(2);

/// The time that a driver has to lower the gain before the process is suspended, and to close its radio.
const TIME_TO_HUSH: Duration = Duration::from_secs(3);
const TIME_TO_CLOSE: Duration = Duration::from_secs(10);
const TIME_TO_CLOSE_AFTER_FAILURE: Duration = Duration::from_secs(2);

/// A write to a radio that is still under way after so many looks has hung. Looks are counted, and not time, because
/// the process may have been suspended.
const LOOKS_AT_A_WRITE: u32 = 20;
const BETWEEN_LOOKS: Duration = Duration::from_millis(250);

const SECOND_SIGNAL: &str = "stopped by a second signal before the run had ended";

/// From now on, signals act on the `monitor`'s run, and so does a driver that hangs.
pub fn watch(monitor: &Monitor) -> Result<()> {
    // Under nohup, the run is meant to outlive its terminal.
    let wanted = ENDING.into_iter().chain([SIGTSTP]).filter(|&signal| signal != SIGHUP || !system::ignores(SIGHUP));
    let cannot = |error: std::io::Error| failure!("cannot catch Ctrl-C: {error}");
    let mut signals = Signals::new(wanted).map_err(cannot)?;
    // A job in the background would be stopped for using its terminal, with the gain still up.
    [SIGTTOU, SIGTTIN].into_iter().for_each(system::ignore);
    let (stop, hurry) = (monitor.stop.clone(), monitor.hurry.clone());
    let mut first_request: Option<Instant> = None;
    let handle = move |signal: i32| match (signal, first_request) {
        (SIGTSTP, _) => suspend(),
        (_, None) => {
            first_request = Some(Instant::now());
            stop.cancel();
        }
        (SIGINT | SIGQUIT, _) => exit_soon(&hurry, SECOND_SIGNAL),
        (SIGTERM, Some(first)) if first.elapsed() > ONE_REQUEST => exit_soon(&hurry, SECOND_SIGNAL),
        _ => {}
    };
    if cfg!(feature = "soapy") {
        let (watchdog, hurry) = (std::thread::Builder::new().name("watchdog".to_owned()), monitor.hurry.clone());
        watchdog.spawn(move || exit_if_a_write_hangs(&hurry)).map_err(cannot)?;
    }
    let watcher = std::thread::Builder::new().name("signals".to_owned());
    watcher.spawn(move || signals.forever().for_each(handle)).map(drop).map_err(cannot)
}

fn exit_if_a_write_hangs(hurry: &Cancel) {
    let (mut last, mut looks) = (None, 0);
    while looks < LOOKS_AT_A_WRITE {
        std::thread::sleep(BETWEEN_LOOKS);
        let open = radio::open_write();
        looks = if open.is_some() && open == last { looks + 1 } else { 0 };
        last = open;
    }
    exit_soon(hurry, "the radio's driver hangs in a write; check the link, and restart the radio")
}

/// Runs `work`, which may hang in a driver, and waits for it for up to `patience`.
fn attempt(work: fn(), patience: Duration) {
    let (done, finished) = crossbeam_channel::bounded::<()>(0);
    // If no thread can start, the sender is dropped and nothing waits.
    let _ = std::thread::Builder::new().spawn(move || {
        work();
        drop(done);
    });
    let _ = finished.recv_timeout(patience);
}

fn suspend() {
    attempt(radio::hush, TIME_TO_HUSH);
    // It returns when the process is continued.
    let _ = low_level::raise(SIGSTOP);
    radio::resume();
}

/// The main thread mostly ends the process before this does.
fn exit_soon(hurry: &Cancel, why: &str) -> ! {
    hurry.cancel();
    attempt(radio::silence_for_good, TIME_TO_HUSH);
    std::thread::sleep(GRACE);
    let kept = output::rescue().into_iter().map(|path| format!("; {} is kept", path.display())).collect::<String>();
    warn(&format!("error: {why}{kept}"));
    low_level::exit(1)
}

/// Closes the radios, now that all outputs are written. A driver that hangs or aborts there changes no `status`.
pub fn close_radios(status: u8) {
    if !radio::has_retired() {
        return;
    }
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
