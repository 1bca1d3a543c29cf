//! The program and the library as users meet them.

#[path = "../releases/8abc153/api.rs"]
mod api_of_8abc153;
mod bad_input;
mod band_limit;
mod capture;
mod cascade;
mod closed_forms;
mod common;
mod defaults;
mod error_floors;
mod figures;
mod frames;
mod intervals;
mod layers;
mod ldpc;
mod library;
mod motion;
mod named_flaws;
mod options;
mod outputs;
mod papers;
mod payload;
mod precision;
mod promises;
mod properties;
#[cfg(feature = "soapy")]
mod radio;
#[cfg(feature = "soapy")]
mod radio_causes;
#[cfg(feature = "soapy")]
mod radio_defaults;
#[cfg(feature = "soapy")]
mod radio_faults;
#[cfg(feature = "soapy")]
mod radio_links;
mod receiving;
mod reports;
#[cfg(feature = "soapy")]
mod signals;
mod sweep;
mod sweep_folders;
mod uniform;
mod users_files;
mod vectors;
