//! The boundary to the radios. Their settings exist in every build, so that one scenario file serves all.

mod config;
#[cfg(feature = "soapy")]
mod soapy;

pub use config::{Found, MOST_RECEIVE_CHANNELS, MOST_TRANSMIT_CHANNELS, Pairs, RadioSettings, ReadBack, Side};
#[cfg(feature = "soapy")]
pub use soapy::{Chunk, Counters, Radio, Reader, Transmitter, survey};
