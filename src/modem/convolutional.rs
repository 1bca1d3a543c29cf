//! The 133/171 convolutional code, punctured as in IEEE 802.11, with a random interleaver.

use super::viterbi::Viterbi;
use super::{Code, Decoder, Sliced};
use crate::base::random::{self, Purpose};
use crate::simd::Isa;
use rand::RngExt;
use std::sync::Arc;

/// The delays that each of the two outputs sums: 133 and 171 in octal.
pub const GENERATOR_TAPS: [[usize; 5]; 2] = [[0, 2, 3, 5, 6], [0, 1, 2, 3, 6]];

/// Zero bits that end each codeword and return the encoder to its first state.
pub const TAIL_BITS: usize = 6;

/// Which of the two outputs are sent at each step of a period.
pub type Puncturing = &'static [[bool; 2]];

pub const HALF: Puncturing = &[[true, true]];
pub const THREE_QUARTERS: Puncturing = &[[true, true], [true, false], [false, true]];
pub const FIVE_SIXTHS: Puncturing = &[[true, true], [true, false], [false, true], [true, false], [false, true]];

/// Its outputs are all of the first generator's, then all of the second's, then one zero for bits that are left over.
pub struct Convolutional {
    /// Trellis steps: the message and the tail.
    steps: usize,
    sent_outputs: Vec<u32>,
}

/// The code that fills `sent_bits` bits on the air.
pub fn filling(puncturing: Puncturing, sent_bits: usize) -> Arc<dyn Code> {
    let mut sent: Vec<(usize, usize)> = Vec::with_capacity(sent_bits);
    let mut steps = 0;
    for kept in puncturing.iter().cycle() {
        let generators = (0..2).filter(|&generator| kept[generator]);
        if sent.len() + generators.clone().count() > sent_bits {
            break;
        }
        sent.extend(generators.map(|generator| (generator, steps)));
        steps += 1;
    }
    let mut sent_outputs: Vec<u32> = sent.iter().map(|(generator, step)| (generator * steps + step) as u32).collect();
    sent_outputs.resize(sent_bits, 2 * steps as u32);
    interleave(&mut sent_outputs);
    Arc::new(Convolutional { steps, sent_outputs })
}

/// The order is part of the recording format, so it does not come from a library's shuffle.
fn interleave(bits: &mut [u32]) {
    let mut stream = random::stream(0, Purpose::Interleaver, bits.len() as u64);
    for last in (1..bits.len()).rev() {
        let other = stream.random::<u64>() % (last as u64 + 1);
        bits.swap(last, other as usize);
    }
}

impl Code for Convolutional {
    fn message_bits(&self) -> usize {
        self.steps - TAIL_BITS
    }

    fn outputs(&self) -> usize {
        2 * self.steps + 1
    }

    fn sent_outputs(&self) -> &[u32] {
        &self.sent_outputs
    }

    fn encode(&self, message: &[Sliced], outputs: &mut [Sliced], _scratch: &mut [Sliced]) {
        outputs.fill(0);
        for (taps, sums) in GENERATOR_TAPS.iter().zip(outputs.chunks_exact_mut(self.steps)) {
            for &delay in taps {
                for (sum, bit) in sums[delay..].iter_mut().zip(message) {
                    *sum ^= bit;
                }
            }
        }
    }

    fn burst(&self) -> u64 {
        5
    }

    fn decoder(&self, isa: Isa) -> Box<dyn Decoder> {
        Box::new(Viterbi::new(isa, self.steps))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_impulse_response_spells_the_generators() {
        let mut outputs = [9; 15];
        filling(HALF, 14).encode(&[1], &mut outputs, &mut []);
        let number = |bits: &[u16]| bits.iter().fold(0, |number, bit| 2 * number + bit);
        assert_eq!((number(&outputs[..7]), number(&outputs[7..14]), outputs[14]), (0o133, 0o171, 0));
    }

    #[test]
    fn puncturing_gives_the_rates_and_sends_no_bit_twice() {
        for (puncturing, steps) in [(HALF, 600), (THREE_QUARTERS, 900), (FIVE_SIXTHS, 1000)] {
            let code = filling(puncturing, 1200);
            assert_eq!(code.message_bits() + TAIL_BITS, steps);
            assert_eq!(code.sent_outputs().iter().collect::<std::collections::HashSet<_>>().len(), 1200);
        }
    }
}
