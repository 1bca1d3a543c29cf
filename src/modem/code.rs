//! What the chain asks of a channel code.

use super::Sliced;
use crate::simd::Isa;

/// A code of one length.
pub trait Code: Send + Sync {
    fn message_bits(&self) -> usize;

    /// The bits that the encoder puts out, sent or not.
    fn outputs(&self) -> usize;

    /// For each bit on the air, which output it is. Puncturing, repetition and interleaving are all in this list.
    fn sent_outputs(&self) -> &[u32];

    /// Encodes sixteen users at once. It runs on the hot path. `scratch` is as long as `outputs`.
    fn encode(&self, message: &[Sliced], outputs: &mut [Sliced], scratch: &mut [Sliced]);

    fn decoder(&self, isa: Isa) -> Box<dyn Decoder>;

    /// What was chosen for this length, where there is a choice.
    fn description(&self) -> Option<String> {
        None
    }

    /// About the fewest bits of a message that one failure spoils.
    fn burst(&self) -> u64;

    /// Whether its errors can differ from those on the air.
    fn corrects(&self) -> bool {
        true
    }
}

/// One thread's decoder, with its working memory.
pub trait Decoder: Send {
    /// `ratios` has a log-likelihood ratio for each output, at any one scale: positive for a zero, and zero if it was
    /// not sent. `message` gets one bit in each byte.
    fn decode(&mut self, ratios: &[f32], message: &mut [u8]);
}
