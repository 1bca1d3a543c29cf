//! Estimates the channel from the sounding, and each user's gain and its flaws from the pilots.

pub mod mirror;
pub mod phase_noise;
pub mod pilots;
pub mod share;
pub mod sounding;
