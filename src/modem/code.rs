//! The 133/171 convolutional code, punctured as in IEEE 802.11, with a random interleaver.
//!
//! Bits are sliced across users: bit `u` of each word belongs to user `u`, so one pass encodes sixteen users.

use crate::random::{self, Purpose};
use rand::RngExt;

/// The delays that each of the two outputs sums: 133 and 171 in octal.
pub const GENERATOR_TAPS: [[usize; 5]; 2] = [[0, 2, 3, 5, 6], [0, 1, 2, 3, 6]];

/// Zero bits that end each codeword and return the encoder to its first state.
pub const TAIL_BITS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodeRate {
    Half,
    ThreeQuarters,
    FiveSixths,
}

impl CodeRate {
    /// Which of the two outputs are sent at each step of the period.
    fn puncturing(self) -> &'static [[bool; 2]] {
        match self {
            CodeRate::Half => &[[true, true]],
            CodeRate::ThreeQuarters => &[[true, true], [true, false], [false, true]],
            CodeRate::FiveSixths => &[[true, true], [true, false], [false, true], [true, false], [false, true]],
        }
    }
}

pub struct Code {
    /// OFDM symbols in one codeword.
    pub span: usize,
    /// Trellis steps: the information bits and the tail.
    pub steps: usize,
    /// For each bit on the air, its index among the encoder's outputs: `output * steps + step`.
    /// A bit that is left over has the index `2 * steps` and is sent as zero.
    pub sources: Vec<u32>,
}

impl Code {
    pub fn new(rate: CodeRate, span: usize, bits_per_symbol: usize) -> Code {
        let length = span * bits_per_symbol;
        let mut sent: Vec<(usize, usize)> = Vec::with_capacity(length);
        let mut steps = 0;
        for kept in rate.puncturing().iter().cycle() {
            if sent.len() + kept.iter().filter(|&&kept| kept).count() > length {
                break;
            }
            sent.extend((0..2).filter(|&output| kept[output]).map(|output| (output, steps)));
            steps += 1;
        }
        let mut sources: Vec<u32> = sent.iter().map(|(output, step)| (output * steps + step) as u32).collect();
        sources.resize(length, 2 * steps as u32);
        let mut stream = random::stream(0, Purpose::Interleaver, length as u64);
        for last in (1..length).rev() {
            sources.swap(last, (stream.random::<u64>() % (last as u64 + 1)) as usize);
        }
        Code { span, steps, sources }
    }

    pub fn information_bits(&self) -> usize {
        self.steps - TAIL_BITS
    }

    /// `padded` holds [`TAIL_BITS`] zeros, the information and the tail. `outputs` takes `2 * steps` words.
    pub fn encode(&self, padded: &[u16], outputs: &mut [u16]) {
        for (taps, output) in GENERATOR_TAPS.iter().zip(outputs.chunks_exact_mut(self.steps)) {
            output.fill(0);
            for delay in taps {
                output.iter_mut().zip(&padded[TAIL_BITS - delay..]).for_each(|(sum, bit)| *sum ^= bit);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_impulse_response_spells_the_generators() {
        let code = Code::new(CodeRate::Half, 1, 14);
        let (mut padded, mut outputs) = ([0; 13], [0; 14]);
        padded[TAIL_BITS] = 1;
        code.encode(&padded, &mut outputs);
        let number = |bits: &[u16]| bits.iter().fold(0, |number, bit| 2 * number + bit);
        assert_eq!((number(&outputs[..7]), number(&outputs[7..])), (0o133, 0o171));
    }

    #[test]
    fn puncturing_gives_the_rates_and_sends_no_bit_twice() {
        for (rate, steps) in [(CodeRate::Half, 600), (CodeRate::ThreeQuarters, 900), (CodeRate::FiveSixths, 1000)] {
            let code = Code::new(rate, 4, 300);
            assert_eq!(code.steps, steps);
            assert_eq!(code.sources.iter().collect::<std::collections::HashSet<_>>().len(), 1200);
        }
    }
}
