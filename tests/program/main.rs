//! The program and the library as users meet them.

mod bad_input;
mod closed_forms;
mod common;
mod frames;
mod library;
mod papers;
mod promises;
mod properties;
#[cfg(feature = "soapy")]
mod radio;
#[cfg(feature = "soapy")]
mod radio_faults;
mod reports;
mod sweep;
mod vectors;
