//! No code, for packets that need a message all the same.

use super::{Code, Decoder, Sliced};
use crate::simd::Isa;

pub struct Plain(Vec<u32>);

impl Plain {
    pub fn new(bits: usize) -> Plain {
        Plain((0..bits as u32).collect())
    }
}

impl Code for Plain {
    fn message_bits(&self) -> usize {
        self.0.len()
    }

    fn outputs(&self) -> usize {
        self.0.len()
    }

    fn sent_outputs(&self) -> &[u32] {
        &self.0
    }

    fn encode(&self, message: &[Sliced], outputs: &mut [Sliced], _scratch: &mut [Sliced]) {
        outputs.copy_from_slice(message);
    }

    fn decoder(&self, _isa: Isa) -> Box<dyn Decoder> {
        Box::new(Signs)
    }

    fn burst(&self) -> u64 {
        1
    }

    fn corrects(&self) -> bool {
        false
    }
}

struct Signs;

impl Decoder for Signs {
    fn decode(&mut self, ratios: &[f32], message: &mut [u8]) {
        message.iter_mut().zip(ratios).for_each(|(bit, &ratio)| *bit = u8::from(ratio < 0.0));
    }
}
