//! Signals. Whatever comes, the radios are silent first and the outputs are kept.

use super::ending::{
    Brakes, TIME_TO_HUSH, TIME_TO_WRITE, attempt, delay_aborts, exit_after_abort, exit_if_a_driver_hangs, exit_soon,
};
use super::live;
use crate::base::error::{Result, failure};
use crate::base::system;
use crate::radio;
use crate::run::Monitor;
use signal_hook::consts::signal::*;
use signal_hook::iterator::Signals;
use signal_hook::low_level;
use std::time::{Duration, Instant};

/// Each of these would end the process at once. They ask for an orderly stop instead.
const ENDING: [i32; 8] = [SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGUSR1, SIGUSR2, SIGALRM, SIGXCPU];

/// Tools such as `timeout` send one request twice, to the process and to its group.
const ONE_REQUEST: Duration = Duration::from_secs(1);

const SECOND_SIGNAL: &str = "stopped by a second signal before the run had ended";

/// From now on, signals act on the `monitor`'s run, and so does a driver that hangs.
pub fn watch(monitor: &Monitor) -> Result<()> {
    // Under nohup, the run is meant to outlive its terminal.
    let wanted = ENDING.into_iter().chain([SIGTSTP]).filter(|&signal| signal != SIGHUP || !system::ignores(SIGHUP));
    let cannot = |error: std::io::Error| failure!("cannot catch Ctrl-C: {error}");
    let mut signals = Signals::new(wanted).map_err(cannot)?;
    for signal in rare_endings().into_iter().filter(|&signal| system::has_default_action(signal)) {
        // Valgrind keeps one for itself.
        let _ = signals.add_signal(signal);
    }
    // A job in the background would be stopped for using its terminal, with the gain still up.
    [SIGTTOU, SIGTTIN].into_iter().for_each(system::ignore);
    let brakes = Brakes { stop: monitor.stop.clone(), hurry: monitor.hurry.clone(), fault: monitor.fault.clone() };
    if cfg!(feature = "soapy") {
        signals.add_signal(SIGABRT).and_then(|()| delay_aborts()).map_err(cannot)?;
        let (watchdog, brakes) = (std::thread::Builder::new().name("watchdog".to_owned()), brakes.clone());
        watchdog.spawn(move || exit_if_a_driver_hangs(&brakes)).map_err(cannot)?;
    }
    let mut first_request: Option<Instant> = None;
    let handle = move |signal: i32| match (signal, first_request) {
        (SIGTSTP, _) => suspend(),
        (SIGABRT, _) => exit_after_abort(&brakes),
        (_, None) => {
            first_request = Some(Instant::now());
            brakes.stop.cancel();
        }
        (SIGINT | SIGQUIT, _) => exit_soon(&brakes, SECOND_SIGNAL),
        (SIGTERM, Some(first)) if first.elapsed() > ONE_REQUEST => exit_soon(&brakes, SECOND_SIGNAL),
        _ => {}
    };
    let watcher = std::thread::Builder::new().name("signals".to_owned());
    watcher.spawn(move || signals.forever().for_each(handle)).map(drop).map_err(cannot)
}

/// These end a process too, but a profiler or a driver may have taken one for its own use.
fn rare_endings() -> Vec<i32> {
    let signals = vec![SIGVTALRM, SIGPROF, SIGIO];
    #[cfg(target_os = "linux")]
    let signals = signals.into_iter().chain([libc::SIGPWR]).chain(libc::SIGRTMIN()..=libc::SIGRTMAX()).collect();
    signals
}

fn suspend() {
    attempt(radio::hush, TIME_TO_HUSH);
    attempt(live::withhold, TIME_TO_WRITE);
    // It returns when the process is continued.
    let _ = low_level::raise(SIGSTOP);
    radio::resume();
    attempt(live::allow, TIME_TO_WRITE);
}
