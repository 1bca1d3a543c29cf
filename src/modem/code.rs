//! What the chain asks of a channel code, and the table of codes.

use super::Sliced;
use super::convolutional::{self, FIVE_SIXTHS, HALF, THREE_QUARTERS};
use crate::simd::Isa;
use std::sync::Arc;

/// Makes the code whose codewords have this many bits on the air.
pub type CodeFactory = fn(usize) -> Arc<dyn Code>;

pub struct CodeEntry {
    pub name: &'static str,
    pub factory: Option<CodeFactory>,
}

pub const CODES: &[CodeEntry] = &[
    CodeEntry { name: "none", factory: None },
    CodeEntry { name: "1/2", factory: Some(|bits| convolutional::filling(HALF, bits)) },
    CodeEntry { name: "3/4", factory: Some(|bits| convolutional::filling(THREE_QUARTERS, bits)) },
    CodeEntry { name: "5/6", factory: Some(|bits| convolutional::filling(FIVE_SIXTHS, bits)) },
];

/// A code of one length.
pub trait Code: Send + Sync {
    fn message_bits(&self) -> usize;

    /// The bits that the encoder puts out, sent or not.
    fn outputs(&self) -> usize;

    /// For each bit on the air, which output it is. Puncturing and interleaving are both in this list.
    fn sent_outputs(&self) -> &[u32];

    /// Encodes sixteen users at once. It runs on the hot path.
    fn encode(&self, message: &[Sliced], outputs: &mut [Sliced]);

    fn decoder(&self, isa: Isa) -> Box<dyn Decoder>;
}

/// One thread's decoder, with its working memory.
pub trait Decoder: Send {
    /// `ratios` has a log-likelihood ratio for each output: positive for a zero, and zero if it was not sent.
    /// `message` gets one bit in each byte.
    fn decode(&mut self, ratios: &[f32], message: &mut [u8]);
}
