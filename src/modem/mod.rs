//! Bits to constellation points: a source, a code and the mapper. Each code brings its decoder.

mod code;
mod constellation;
mod convolutional;
mod encoder;
mod gain;
mod mapper;
mod source;
mod viterbi;

pub use code::{CODES, Code, CodeEntry, CodeFactory, Decoder};
pub use constellation::{Constellation, Labels, Modulation};
pub use encoder::{BitLayout, Coding, Encoder, SentBits};
pub use gain::{BlindLaw, GainLaw, KnownGain};
pub use mapper::Mapper;
pub use source::{Seeded, Sliced, Source};
