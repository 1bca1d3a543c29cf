//! Radios through SoapySDR: finding them, setting them up, and their streams.

mod configure;
mod device;
mod messages;
mod references;
mod streams;
mod survey;

pub use device::Radio;
pub use messages::take_driver_warnings;
pub use references::require_shared_references;
pub use survey::survey;
