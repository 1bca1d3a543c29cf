//! A real-time SDR transmit chain for antenna arrays with very coarse DACs.
//!
//! A [`Scenario`] takes the same options as the `signbeam` program, and runs the same stages.
//!
//! ```
//! # fn main() -> Result<(), signbeam::Error> {
//! let scenario = signbeam::Scenario::new().set("antennas", 64)?.set("precoder", "squid")?.set("symbols", 10)?;
//! let report = scenario.loopback()?;
//! assert!(report.number("ber").is_some_and(|ber| ber < 1e-3));
//! # Ok(())
//! # }
//! ```
//!
//! To run a precoder of your own in the chain, implement [`Precoder`] or [`TimeDomainPrecoder`]. To take the samples
//! yourself, implement [`Sink`]. `examples/own_precoder.rs` and `examples/own_sink.rs` show how.

#![warn(missing_docs)]
#![deny(unsafe_code)]

mod api;
mod base;
mod channel;
mod cli;
mod csi;
mod formats;
mod frontend;
mod modem;
mod ofdm;
mod options;
mod payload;
mod pipeline;
mod plot;
mod precode;
#[cfg(feature = "python")]
mod python;
mod radio;
mod receive;
mod report;
mod run;
mod scenario;
#[cfg(not(feature = "kernel-benchmarks"))]
mod simd;
#[cfg(feature = "kernel-benchmarks")]
#[doc(hidden)]
pub mod simd;
mod sweep;
#[cfg(test)]
mod testing;

pub use api::Scenario;
pub use base::error::Error;
pub use cli::run_program;
pub use num_complex::{Complex, Complex32};
pub use precode::external::{ChannelState, Precoder, Shape, TimeDomainPrecoder};
pub use report::AnglePower;
pub use report::Report;
pub use run::Cancel;
#[cfg(feature = "kernel-benchmarks")]
#[doc(hidden)]
pub use run::cascade_trial;
pub use run::emit::{Samples, Sink};
