//! What the commands do: each joins the pipeline to a sink, runs it and writes a report.

mod emit;
#[cfg(feature = "soapy")]
mod listen;
pub mod loopback;
mod monitor;
#[cfg(feature = "soapy")]
pub mod ota;
pub mod precode;
pub mod profile;
pub mod radiation;
#[cfg(feature = "soapy")]
mod radio_link;
pub mod receive;
pub mod report;
mod simulated;
pub mod sweep;
pub mod transmit;

pub use monitor::{Monitor, Snapshot};

use crate::error::Result;
use crate::pipeline::{Chain, Control, Epoch, GivenSymbols, Outcome, Run, Schedule, Sink};
use report::Report;
use std::sync::Arc;

/// The refusal of a build without radios.
#[cfg(not(feature = "soapy"))]
pub fn without_soapy() -> crate::error::Error {
    crate::error::bad_input!(
        "this build has no radio support; install libsoapysdr-dev and pkg-config, then build with 'cargo build --release --features soapy'"
    )
}

/// Announces the placement and runs the pipeline.
fn stream(run: Run, sink: &mut dyn Sink, monitor: &Monitor) -> Outcome {
    monitor.begin(run.chain.settings.run.symbols, &report::placement_text(run.chain, &Run::placement(run.chain, sink)));
    run.stream(sink)
}

/// Runs the scenario's own channels into `sink`. A failure during the run is in the report.
fn stream_scenario(
    chain: &Chain,
    first: Epoch,
    given: Option<GivenSymbols>,
    sink: &mut dyn Sink,
    monitor: &Monitor,
) -> (Report, Outcome) {
    let control: Control = monitor.control();
    let outcome = stream(
        Run { chain, control: &control, first: Arc::new(first), schedule: Schedule::of_scenario(chain), given },
        sink,
        monitor,
    );
    (Report::of_run(chain, &outcome, given, &control, monitor), outcome)
}

/// What [`Report::error`] says, as a result: for work whose output is of no use unless it is whole.
pub fn completed(report: Report) -> Result<Report> {
    report.error.clone().map_or(Ok(report), Err)
}
