//! A soft Viterbi decoder with the 64 states in four vectors.

use super::Decoder;
use super::convolutional::GENERATOR_TAPS;
use crate::simd::{F32x16, Isa, LANES, Simd, SimdBase, SimdFloat, SimdMask, dispatch, splat, unrolled};

pub struct Viterbi {
    isa: Isa,
    /// The sign of each output on the branch from state `j < 32` with input zero. Axes: output, half of the states.
    signs: [[F32x16; 2]; 2],
    /// Per step and input bit: for each `j`, whether the survivor came from state `j + 32`.
    decisions: Vec<[u32; 2]>,
}

impl Viterbi {
    pub fn new(isa: Isa, steps: usize) -> Viterbi {
        let signs = GENERATOR_TAPS.map(|taps| {
            let parity = |state: usize| taps.iter().fold(0, |parity, delay| parity ^ ((state << 1) >> delay & 1));
            [0, LANES].map(|first| F32x16(std::array::from_fn(|lane| 1.0 - 2.0 * parity(first + lane) as f32)))
        });
        Viterbi { isa, signs, decisions: vec![[0; 2]; steps] }
    }

    #[inline(always)]
    fn forward<S: Simd>(&mut self, s: S, ratios: &[f32]) {
        let (first, second) = ratios.split_at(self.decisions.len());
        let mut metrics = [splat(s, -1e30); 4];
        metrics[0][0] = 0.0;
        for (step, decisions) in self.decisions.iter_mut().enumerate() {
            let old = metrics;
            *decisions = [0; 2];
            unrolled!(half < 2, {
                // Both generators use the newest and the oldest bit, so one metric serves a butterfly's four branches.
                let (low, high) = (old[half % 2], old[half % 2 + 2]);
                let branch = self.signs[0][half % 2]
                    .load(s)
                    .mul_add(first[step], self.signs[1][half % 2].load(s) * second[step]);
                let (zero, one) = ((low + branch, high - branch), (low - branch, high + branch));
                decisions[0] |= (zero.1.simd_gt(zero.0).to_bitmask() as u32) << (half % 2 * LANES);
                decisions[1] |= (one.1.simd_gt(one.0).to_bitmask() as u32) << (half % 2 * LANES);
                (metrics[half % 2 * 2], metrics[half % 2 * 2 + 1]) = zero.0.max(zero.1).interleave(one.0.max(one.1));
            });
            if step % 64 == 63 {
                let drift = splat(s, metrics[0].reduce_max());
                unrolled!(quarter < 4, { metrics[quarter] -= drift });
            }
        }
    }
}

impl Decoder for Viterbi {
    fn decode(&mut self, ratios: &[f32], message: &mut [u8]) {
        dispatch!(self.isa, s => self.forward(s, ratios));
        // The tail leaves the encoder in its first state.
        let mut state = 0;
        for (step, decisions) in self.decisions.iter().enumerate().rev() {
            if let Some(bit) = message.get_mut(step) {
                *bit = (state & 1) as u8;
            }
            state = (state >> 1) + 32 * (decisions[state & 1] as usize >> (state >> 1) & 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::modem::convolutional::{self, HALF, TAIL_BITS};
    use crate::simd::Row;
    use crate::testing::random_lanes;

    #[test]
    fn it_finds_the_codeword_that_exhaustive_search_finds() {
        const INFORMATION: usize = 9;
        let code = convolutional::filling(HALF, 2 * (INFORMATION + TAIL_BITS));
        for (isa, seed) in Isa::available().into_iter().flat_map(|isa| (0..20).map(move |seed| (isa, seed))) {
            let noise = random_lanes(seed, 2);
            let ratios: Vec<f32> = (0..code.outputs()).map(|index| noise.at(index).re).collect();
            let score = |word: &usize| {
                let message: [u16; INFORMATION] = std::array::from_fn(|bit| (word >> bit & 1) as u16);
                let mut outputs = vec![0; code.outputs()];
                code.encode(&message, &mut outputs, &mut []);
                outputs
                    .iter()
                    .zip(&ratios)
                    .map(|(&bit, &ratio)| f64::from(ratio) * (1.0 - 2.0 * f64::from(bit)))
                    .sum::<f64>()
            };
            let best = (0..1 << INFORMATION).max_by(|a, b| score(a).total_cmp(&score(b))).unwrap();
            let mut bits = vec![9; INFORMATION];
            code.decoder(isa).decode(&ratios, &mut bits);
            assert_eq!(bits, (0..INFORMATION).map(|bit| (best >> bit & 1) as u8).collect::<Vec<_>>());
        }
    }
}
