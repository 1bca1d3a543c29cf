//! What the commands do: each joins the pipeline to a sink, runs it and writes a report.

#[cfg(feature = "kernel-benchmarks")]
#[allow(missing_docs, reason = "the search alone sees its items")]
pub mod cascade_trial;
pub mod commands;
pub mod emit;
mod freight;
mod listener;
mod monitor;
pub mod radiation;
#[cfg(feature = "soapy")]
mod radios;
mod rig;
pub mod sent;
pub mod simulate;

pub use monitor::{Cancel, Monitor, Snapshot};

/// The refusal of a build without radios.
#[cfg(not(feature = "soapy"))]
pub fn without_soapy() -> crate::base::error::Error {
    crate::base::error::bad_input!(
        "this build has no radio support; install libsoapysdr-dev and pkg-config, then build with 'cargo build --release --features soapy'"
    )
}
