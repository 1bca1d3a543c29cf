//! What the commands do: each joins the pipeline to a sink, runs it and writes a report.

pub mod commands;
pub mod emit;
mod freight;
mod listener;
mod monitor;
pub mod plot;
pub mod radiation;
#[cfg(feature = "soapy")]
mod radios;
pub mod report;
mod rig;
mod sent;
mod simulate;
pub mod sweep;

pub use monitor::{Cancel, Monitor, Snapshot};

/// The refusal of a build without radios.
#[cfg(not(feature = "soapy"))]
pub fn without_soapy() -> crate::error::Error {
    crate::error::bad_input!(
        "this build has no radio support; install libsoapysdr-dev and pkg-config, then build with 'cargo build --release --features soapy'"
    )
}
