//! Bits to constellation points and back, with the convolutional code.

mod code;
mod constellation;
mod mapper;
mod viterbi;

pub use code::{Code, CodeRate};
pub use constellation::{Constellation, Modulation};
pub use mapper::{Labels, Mapper, MapperScratch};
pub use viterbi::Viterbi;
