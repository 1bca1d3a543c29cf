//! The CRCs of section 5.1, for sixteen users at once.

use crate::modem::Sliced;

#[derive(Clone, Copy)]
pub struct Crc {
    pub bits: usize,
    /// Without its highest term.
    polynomial: u32,
}

impl Crc {
    pub const LONG: Crc = Crc { bits: 24, polynomial: 0x86_4cfb };
    pub const SHORT: Crc = Crc { bits: 16, polynomial: 0x1021 };
    pub const OF_A_BLOCK: Crc = Crc { bits: 24, polynomial: 0x80_0063 };

    /// Fills the end of `words` with the check bits of the rest. `scratch` is at least as long.
    pub fn append(self, words: &mut [Sliced], scratch: &mut [Sliced]) {
        let (message, dividend) = (words.len() - self.bits, &mut scratch[..words.len()]);
        words[message..].fill(0);
        dividend.copy_from_slice(words);
        let rest = self.reduce::<1>(self.reduce::<4>(self.reduce::<16>(dividend)));
        words[message..].copy_from_slice(rest);
    }

    /// Divides by the polynomial's power `STEP`, as far as that goes. Over GF(2) a power of two only spreads the
    /// terms apart, so `STEP` words are cancelled at once.
    fn reduce<const STEP: usize>(self, mut dividend: &mut [Sliced]) -> &mut [Sliced] {
        while dividend.len() >= STEP * (self.bits + 1) {
            let (leading, rest) = dividend.split_at_mut(STEP);
            let leading: [Sliced; STEP] = std::array::from_fn(|index| leading[index]);
            let mut terms = self.polynomial;
            while terms != 0 {
                let target = &mut rest[STEP * (self.bits - 1 - terms.trailing_zeros() as usize)..][..STEP];
                target.iter_mut().zip(leading).for_each(|(word, leading)| *word ^= leading);
                terms &= terms - 1;
            }
            dividend = rest;
        }
        dividend
    }
}
