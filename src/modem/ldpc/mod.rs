//! The LDPC code of 3GPP TS 38.212, section 7.2: a transport block's CRC, segmentation, coding and rate matching.

mod block;
mod crc;
mod graph;
mod layered;
#[cfg(test)]
mod tests;

use super::{Code, Decoder, Modulation, Sliced};
use crate::simd::Isa;
use block::Block;
use crc::Crc;
use graph::BaseGraph;
use layered::Layered;

/// The standard's smallest transport block, and the highest rate that it asks a receiver to decode.
const FEWEST_MESSAGE_BITS: usize = 24;
const HIGHEST_RATE_WITH_CRC: f64 = 0.95;

/// The ratios that their scale is taken from.
const SAMPLED_RATIOS: usize = 192;

/// Its outputs are the bits of one block after another.
pub struct Ldpc {
    message_bits: usize,
    crc: Crc,
    blocks: usize,
    block: Block,
    sent_outputs: Vec<u32>,
}

impl Ldpc {
    /// The longest message of whole bytes that has at most this `rate` in `sent_bits`, splits into equal blocks,
    /// and can be decoded. `None` if they are too few for any.
    pub fn filling(rate: f64, sent_bits: usize, modulation: Modulation) -> Option<Ldpc> {
        let most_bytes = (rate * sent_bits as f64 / 8.0 + 1e-9) as usize;
        let mut sizes = (FEWEST_MESSAGE_BITS / 8..=most_bytes).rev().map(|bytes| 8 * bytes);
        sizes.find_map(|bits| Ldpc::new(bits, BaseGraph::choose(bits, rate), sent_bits, modulation))
    }

    fn new(message_bits: usize, graph: BaseGraph, sent_bits: usize, modulation: Modulation) -> Option<Ldpc> {
        let crc = if message_bits > 3824 { Crc::LONG } else { Crc::SHORT };
        let checked = message_bits + crc.bits;
        let (blocks, block_bits) = match checked <= graph.largest_block() {
            true => (1, checked),
            false => {
                let blocks = checked.div_ceil(graph.largest_block() - Crc::OF_A_BLOCK.bits);
                (blocks, checked / blocks + Crc::OF_A_BLOCK.bits)
            }
        };
        if !checked.is_multiple_of(blocks) || (blocks * block_bits) as f64 > HIGHEST_RATE_WITH_CRC * sent_bits as f64 {
            return None;
        }
        let lifting = graph::lifting_sizes().find(|size| graph.filled_columns(checked) * size >= block_bits)?;
        let (label_bits, labels) = (modulation.bits(), sent_bits / modulation.bits());
        let block = Block::new(graph, lifting, block_bits, labels.div_ceil(blocks) * label_bits);
        if !block.is_decodable_from(labels / blocks * label_bits) {
            return None;
        }
        let mut sent_outputs = Vec::with_capacity(sent_bits);
        for index in 0..blocks {
            // The last blocks take the labels that are left over.
            let count = (labels + index) / blocks;
            let selected: Vec<usize> = block.circular_buffer().take(count * label_bits).collect();
            for (label, bit) in (0..count).flat_map(|label| (0..label_bits).map(move |bit| (label, bit))) {
                sent_outputs.push((index * block.bits() + selected[rank(modulation, bit) * count + label]) as u32);
            }
        }
        Some(Ldpc { message_bits, crc, blocks, block, sent_outputs })
    }

    /// The bits of the message and its CRC that each code block carries.
    fn share_of_a_block(&self) -> usize {
        (self.message_bits + self.crc.bits) / self.blocks
    }
}

/// A label's bit as TS 38.211 counts it: the safest first, and I before Q.
fn rank(modulation: Modulation, bit: usize) -> usize {
    let bits = modulation.bits();
    match modulation {
        Modulation::Psk(_) => bits - 1 - bit,
        Modulation::Qam(_) => 2 * (bits / 2 - 1 - bit % (bits / 2)) + bit / (bits / 2),
    }
}

impl Code for Ldpc {
    fn message_bits(&self) -> usize {
        self.message_bits
    }

    fn outputs(&self) -> usize {
        self.blocks * self.block.bits()
    }

    fn sent_outputs(&self) -> &[u32] {
        &self.sent_outputs
    }

    fn encode(&self, message: &[Sliced], outputs: &mut [Sliced], scratch: &mut [Sliced]) {
        let (share, length) = (self.share_of_a_block(), self.block.bits());
        outputs[..message.len()].copy_from_slice(message);
        self.crc.append(&mut outputs[..self.blocks * share], scratch);
        // From the last block back, so that none overwrites the share of another.
        for index in (0..self.blocks).rev() {
            outputs.copy_within(index * share..(index + 1) * share, index * length);
            let bits = &mut outputs[index * length..][..length];
            if self.blocks > 1 {
                Crc::OF_A_BLOCK.append(&mut bits[..self.block.message_bits], scratch);
            }
            self.block.encode(bits);
        }
    }

    fn decoder(&self, isa: Isa) -> Box<dyn Decoder> {
        let mut sent: Vec<u32> = self.sent_outputs.clone();
        sent.sort_unstable();
        sent.dedup();
        Box::new(TransportDecoder {
            layered: Layered::new(isa, self.block.clone()),
            share: self.share_of_a_block(),
            sampled: std::array::from_fn(|index| sent[index * sent.len() / SAMPLED_RATIOS]),
            rate: (self.blocks * self.block.message_bits) as f32 / sent.len() as f32,
        })
    }

    fn burst(&self) -> u64 {
        (self.share_of_a_block() as u64 / 40).max(5)
    }

    fn description(&self) -> Option<String> {
        let Block { lifting, first_parity, .. } = self.block;
        let graph = if first_parity / lifting == BaseGraph::One.message_columns() { 1 } else { 2 };
        let blocks = if self.blocks > 1 { format!(", {} code blocks", self.blocks) } else { String::new() };
        Some(format!("base graph {graph}, Z = {lifting}{blocks}"))
    }
}

struct TransportDecoder {
    layered: Layered,
    share: usize,
    /// Outputs that are sent.
    sampled: [u32; SAMPLED_RATIOS],
    /// Without the repetitions.
    rate: f32,
}

impl TransportDecoder {
    /// The factor to true ratios, which needs no knowledge of the noise. It matters only where decoding barely works.
    /// There the best bits, as many as the message has, have ratios above about the same size on any channel.
    fn scale(&self, ratios: &[f32]) -> f32 {
        let mut sizes = self.sampled.map(|output| ratios[output as usize].abs().to_bits());
        let rank = ((1.0 - self.rate) * SAMPLED_RATIOS as f32) as usize;
        let least_of_the_best = f32::from_bits(*sizes.select_nth_unstable(rank.min(SAMPLED_RATIOS - 1)).1);
        (1.5 + 2.6 * self.rate) / least_of_the_best.max(1e-30)
    }
}

impl Decoder for TransportDecoder {
    fn decode(&mut self, ratios: &[f32], message: &mut [u8]) {
        let scale = self.scale(ratios);
        for (ratios, bits) in ratios.chunks_exact(self.layered.block.bits()).zip(message.chunks_mut(self.share)) {
            self.layered.decode(ratios, scale, bits);
        }
    }
}
