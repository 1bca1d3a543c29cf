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
mod channel;
mod cli;
mod error;
mod exact_sum;
mod experiment;
mod frontend;
mod io;
mod modem;
mod ofdm;
mod payload;
mod pipeline;
mod precode;
#[cfg(feature = "python")]
mod python;
mod radio;
mod random;
mod receive;
mod scenario;
#[cfg(not(feature = "kernel-benchmarks"))]
mod simd;
#[cfg(feature = "kernel-benchmarks")]
#[doc(hidden)]
pub mod simd;
#[allow(unsafe_code)]
mod system;
#[cfg(test)]
mod testing;

pub use api::Scenario;
pub use cli::run_program;
pub use error::Error;
pub use experiment::Cancel;
pub use experiment::emit::{Samples, Sink};
pub use experiment::radiation::AnglePower;
pub use experiment::report::Report;
pub use num_complex::{Complex, Complex32};
#[cfg(feature = "kernel-benchmarks")]
#[doc(hidden)]
pub use precode::cascade::trial as cascade_trial;
pub use precode::external::{ChannelState, Precoder, Shape, TimeDomainPrecoder};
