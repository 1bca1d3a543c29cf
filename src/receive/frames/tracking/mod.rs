//! Follows the carrier's phase through a frame.

pub mod follow;
pub mod oscillator;
