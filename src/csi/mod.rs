//! Channel state information (CSI): what the transmitter knows of the channel, from a model or from soundings, and
//! the prediction of a channel that moves.

mod knowledge;
mod levels;
#[cfg(feature = "soapy")]
mod motion;
#[cfg(feature = "soapy")]
mod motion_gauge;
mod phase_line;
#[cfg(feature = "soapy")]
mod predictor;
mod sounding;
mod spread;

pub use knowledge::{Knowledge, Provenance, Served};
pub use phase_line::PhaseLine;
#[cfg(feature = "soapy")]
pub use predictor::{Ageing, MotionLoss};
pub use sounding::Sounding;
