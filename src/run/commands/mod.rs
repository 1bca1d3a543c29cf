//! One file for each command that streams.

pub mod loopback;
#[cfg(feature = "soapy")]
pub mod ota;
pub mod precode;
pub mod profile;
pub mod receive;
pub mod transmit;
