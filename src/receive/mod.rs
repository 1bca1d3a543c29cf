//! Receivers: one that is told the timing and the channel, and one that finds everything from frames.
//! Both count errors with the same [`Detector`].

mod acquire;
mod blind;
mod detector;
mod equalize;
mod frame;
mod line;
mod link;
mod sounding;
mod stream;
mod tally;

pub use blind::{BlindLaw, BlindWindow};
pub use detector::{Detector, evm_of_bin};
pub use equalize::Levelling;
pub use link::{LinkReceiver, SentSymbol};
pub use sounding::Sounding;
pub use stream::{FrameReceiver, FrameRecord, Remaining};
pub use tally::{Counts, Tally, decibels};
