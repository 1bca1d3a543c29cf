//! Signals. Whatever comes, the radios are silent first and the outputs are kept.

use super::ending::{TIME_TO_WRITE, delay_aborts, exit_after_abort};
use super::live;
use crate::base::error::{Result, failure};
use crate::base::system;
use crate::radio;
use crate::run::emergency::{StopHandles, TIME_TO_MUTE, run_with_timeout};
use signal_hook::consts::signal::*;
use signal_hook::iterator::Signals;
use signal_hook::low_level;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Like Ctrl-C, each of these would end the process at once. They ask for an orderly stop instead.
const ENDING: [i32; 7] = [SIGQUIT, SIGTERM, SIGHUP, SIGUSR1, SIGUSR2, SIGALRM, SIGXCPU];

/// Tools such as `timeout` send one request twice, to the process and to its group.
const ONE_REQUEST: Duration = Duration::from_secs(1);

const SECOND_SIGNAL: &str = "stopped by a second signal before the run had ended";

/// The run that signals act on, and when it was first asked to stop.
static WATCHED: Mutex<Option<(StopHandles, Option<Instant>)>> = Mutex::new(None);

/// From now on, signals act on the run that has these `handles`.
pub fn watch(handles: &StopHandles) -> Result<()> {
    if WATCHED.lock().unwrap_or_else(PoisonError::into_inner).replace((handles.clone(), None)).is_some() {
        return Ok(());
    }
    ctrlc::set_handler(|| handle(SIGINT)).map_err(|error| failure!("cannot catch Ctrl-C: {error}"))?;
    // Under nohup, the run is meant to outlive its terminal.
    let wanted = ENDING.into_iter().chain([SIGTSTP]).filter(|&signal| signal != SIGHUP || !system::ignores(SIGHUP));
    let cannot = |error: std::io::Error| failure!("cannot catch signals: {error}");
    let mut signals = Signals::new(wanted).map_err(cannot)?;
    for signal in rare_endings().into_iter().filter(|&signal| system::has_default_action(signal)) {
        // Valgrind keeps one for itself.
        let _ = signals.add_signal(signal);
    }
    // A job in the background would be stopped for using its terminal, with the gain still up.
    [SIGTTOU, SIGTTIN].into_iter().for_each(system::ignore);
    if cfg!(feature = "soapy") {
        signals.add_signal(SIGABRT).and_then(|()| delay_aborts()).map_err(cannot)?;
    }
    let watcher = std::thread::Builder::new().name("signals".to_owned());
    watcher.spawn(move || signals.forever().for_each(handle)).map(drop).map_err(cannot)
}

fn handle(signal: i32) {
    let mut watched = WATCHED.lock().unwrap_or_else(PoisonError::into_inner);
    let Some((handles, first_request)) = &mut *watched else { return };
    match (signal, *first_request) {
        (SIGTSTP, _) => suspend(),
        (SIGABRT, _) => exit_after_abort(handles),
        (_, None) => {
            *first_request = Some(Instant::now());
            handles.stop.cancel();
        }
        (SIGINT | SIGQUIT, _) => handles.abandon(SECOND_SIGNAL),
        (SIGTERM, Some(first)) if first.elapsed() > ONE_REQUEST => handles.abandon(SECOND_SIGNAL),
        _ => {}
    }
}

/// These end a process too, but a profiler or a driver may have taken one for its own use.
fn rare_endings() -> Vec<i32> {
    let signals = vec![SIGVTALRM, SIGPROF, SIGIO];
    #[cfg(target_os = "linux")]
    let signals = signals.into_iter().chain([libc::SIGPWR]).chain(libc::SIGRTMIN()..=libc::SIGRTMAX()).collect();
    signals
}

fn suspend() {
    run_with_timeout(radio::mute_all, TIME_TO_MUTE);
    run_with_timeout(live::withhold, TIME_TO_WRITE);
    // It returns when the process is continued.
    let _ = low_level::raise(SIGSTOP);
    radio::resume();
    run_with_timeout(live::allow, TIME_TO_WRITE);
}
