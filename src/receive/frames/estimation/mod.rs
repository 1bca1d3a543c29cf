//! Estimates the channel from the sounding, and each user's gain from the pilots.

pub mod pilots;
pub mod sounding;
