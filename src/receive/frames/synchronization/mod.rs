//! Finds frames in one user's stream: their timing, their numbers, and the offsets of carrier and clock.

pub mod acquire;
pub mod frameless;
pub mod offsets;
pub mod prefix;
pub mod succession;
pub mod sync;
