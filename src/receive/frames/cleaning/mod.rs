//! Removes DC, the mirror image and steady tones from the samples, before anything else sees them.

pub mod spurs;
pub mod tones;
