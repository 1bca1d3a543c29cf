//! Where the bits come from.

use super::Labels;
use crate::base::random::{self, Purpose};
use crate::simd::{Isa, dispatch};
use fearless_simd::{prelude::*, u16x16, u64x4};
use rand::Rng;

/// One bit of each of sixteen users: bit `u` belongs to user `u`.
pub type Sliced = u16;

pub const USERS_IN_A_SLICE: usize = Sliced::BITS as usize;

/// The users' bits by address. Hot threads ask for any address in any order, and must always get the same answer.
///
/// The bits must look random, because the 16-bit IFFT has only statistical headroom.
pub trait Source: Send + Sync {
    /// Without a code: the labels of OFDM symbol number `symbol`, of `bits` bits each. Axes: block, user.
    fn labels(&self, symbol: u64, bits: usize, labels: &mut [Labels]);

    /// With a code: the message of codeword number `codeword`, for each slice of users.
    fn message(&self, codeword: u64, slices: &mut [Vec<Sliced>]);

    /// Whether it has what was sent in that codeword, or without a code in that symbol. A payload is kept only briefly.
    fn holds(&self, _codeword: u64) -> bool {
        true
    }
}

/// Random bits that a receiver can make again from the seed. They are part of the recording format.
#[derive(Clone, Copy)]
pub struct Seeded {
    pub isa: Isa,
    pub seed: u64,
    pub purpose: Purpose,
}

impl Source for Seeded {
    /// One random word holds several labels, each in the low bits after a shift.
    fn labels(&self, symbol: u64, bits: usize, labels: &mut [Labels]) {
        let mut stream = random::stream(self.seed, self.purpose, symbol);
        dispatch!(self.isa, s => for labels in labels.chunks_mut(u16::BITS as usize / bits) {
            let words = [stream.next_u64(), stream.next_u64(), stream.next_u64(), stream.next_u64()];
            let mut words: u16x16<_> = u64x4::load_array(s, words).bitcast();
            for labels in labels {
                words.store_array(labels);
                words >>= bits as u32;
            }
        })
    }

    fn message(&self, codeword: u64, slices: &mut [Vec<Sliced>]) {
        let mut stream = random::stream(self.seed, self.purpose, codeword);
        for slice in slices {
            random::fill_words(&mut stream, slice);
        }
    }
}
