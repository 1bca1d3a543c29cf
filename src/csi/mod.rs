//! Channel state information (CSI): what the transmitter knows of the channel, from a model or from soundings, and
//! the prediction of a channel that moves.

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
mod state;

pub use phase_line::PhaseLine;
#[cfg(feature = "soapy")]
pub use predictor::{CsiPredictor, MotionLoss};
pub use sounding::Sounding;
pub use state::{Csi, Provenance, Served};
