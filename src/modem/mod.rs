//! Bits to constellation points: a source, a code and the mapper. Each code brings its decoder.

mod code;
mod constellation;
pub mod convolutional;
mod encoder;
mod gain;
mod ldpc;
mod mapper;
mod plain;
mod source;
mod viterbi;

pub use code::{Code, Decoder};
pub use constellation::{Constellation, Labels, Modulation};
pub use encoder::{BitLayout, Coding, Encoder, SentBits};
pub use gain::{BlindLaw, FEWEST_FITTED_VALUES, FEWEST_FOLLOWED_SUBCARRIERS, GainLaw};
pub use ldpc::Ldpc;
pub use mapper::Mapper;
pub use plain::Plain;
pub use source::{Seeded, Sliced, Source, USERS_IN_A_SLICE};
