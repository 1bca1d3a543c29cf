//! The seeded data of each OFDM symbol: bits, through the code if there is one, to points in slots.

use super::code::TAIL_BITS;
use super::{Code, Constellation, Modulation};
use crate::ofdm::Grid;
use crate::random::{self, Purpose};
use crate::simd::{Isa, LANES, Lanes, Reals, dispatch};
use fearless_simd::{prelude::*, u16x16, u64x4};
use rand::Rng;

/// The labels of one block of slots. Bits above the label are arbitrary.
pub type Labels = [u16; LANES];

/// Users whose bits share one word in the encoder.
const SLICE: usize = u16::BITS as usize;

pub struct Mapper {
    isa: Isa,
    seed: u64,
    grid: Grid,
    users: usize,
    occupancy: Vec<Reals>,
    pub constellation: Constellation,
    pub code: Option<Code>,
    dither: Constellation,
    /// The code's sources by slot. Axes: symbol of the codeword, block, bit of the label.
    slot_sources: Vec<[u32; LANES]>,
}

/// The codeword encoded last, for each slice of users.
pub struct MapperScratch {
    codeword: Option<u64>,
    padded: Vec<Vec<u16>>,
    outputs: Vec<Vec<u16>>,
}

impl MapperScratch {
    /// An information bit of the codeword that [`Mapper::data_labels`] last drew from.
    #[inline]
    pub fn information_bit(&self, user: usize, index: usize) -> u8 {
        (self.padded[user / SLICE][TAIL_BITS + index] >> (user % SLICE) & 1) as u8
    }
}

impl Mapper {
    pub fn new(isa: Isa, seed: u64, grid: Grid, users: usize, modulation: Modulation, code: Option<Code>) -> Mapper {
        let (bits, blocks) = (modulation.bits(), grid.blocks());
        let mut slot_sources = Vec::new();
        if let Some(code) = &code {
            slot_sources = vec![[0; LANES]; code.span * blocks * bits];
            for (position, &source) in code.sources.iter().enumerate() {
                let (symbol, slot) =
                    (position / bits / grid.subcarriers, grid.slot(position / bits % grid.subcarriers));
                slot_sources[(symbol * blocks + slot / LANES) * bits + position % bits][slot % LANES] = source;
            }
        }
        let (constellation, dither) = (Constellation::new(modulation), Constellation::new(Modulation::Qam(2)));
        Mapper { isa, seed, grid, users, occupancy: grid.occupancy(), constellation, code, dither, slot_sources }
    }

    pub fn scratch(&self) -> MapperScratch {
        let steps = self.code.as_ref().map_or(0, |code| code.steps);
        let slices = |length: usize| vec![vec![0; length]; self.users.div_ceil(SLICE)];
        MapperScratch { codeword: None, padded: slices(steps + TAIL_BITS + 4), outputs: slices(2 * steps + 1) }
    }

    /// Room for the labels of one symbol. Axes: block, user.
    pub fn label_buffer(&self) -> Vec<Labels> {
        vec![[0; LANES]; self.grid.blocks() * self.users]
    }

    /// One random word holds several labels, each in the low bits after a shift.
    fn draw(&self, purpose: Purpose, index: u64, labels: &mut [Labels]) {
        let (mut stream, bits) = (random::stream(self.seed, purpose, index), self.constellation.bits());
        dispatch!(self.isa, s => for labels in labels.chunks_mut(u16::BITS as usize / bits) {
            let words = [stream.next_u64(), stream.next_u64(), stream.next_u64(), stream.next_u64()];
            let mut words: u16x16<_> = u64x4::load_array(s, words).bitcast();
            for labels in labels {
                words.store_array(labels);
                words >>= bits as u32;
            }
        })
    }

    pub fn pilot_labels(&self, pilot: u64, labels: &mut [Labels]) {
        self.draw(Purpose::Pilot, pilot, labels);
    }

    pub fn data_labels(&self, symbol: u64, labels: &mut [Labels], scratch: &mut MapperScratch) {
        let Some(code) = &self.code else {
            return self.draw(Purpose::Data, symbol, labels);
        };
        self.encode(code, symbol / code.span as u64, scratch);
        let bits = self.constellation.bits();
        let sources = &self.slot_sources[(symbol % code.span as u64) as usize * self.grid.blocks() * bits..];
        for (labels, sources) in labels.chunks_exact_mut(self.users).zip(sources.chunks_exact(bits)) {
            labels.fill([0; LANES]);
            for (labels, outputs) in labels.chunks_mut(SLICE).zip(&scratch.outputs) {
                for (bit, sources) in sources.iter().enumerate() {
                    let words = sources.map(|source| outputs[source as usize]);
                    for (user, labels) in labels.iter_mut().enumerate() {
                        (0..LANES).for_each(|lane| labels[lane] |= (words[lane] >> user & 1) << bit);
                    }
                }
            }
        }
    }

    fn encode(&self, code: &Code, codeword: u64, scratch: &mut MapperScratch) {
        if scratch.codeword.replace(codeword) == Some(codeword) {
            return;
        }
        let mut stream = random::stream(self.seed, Purpose::Data, codeword);
        for (padded, outputs) in scratch.padded.iter_mut().zip(&mut scratch.outputs) {
            random::fill_words(&mut stream, &mut padded[TAIL_BITS..][..code.information_bits().next_multiple_of(4)]);
            padded[TAIL_BITS + code.information_bits()..].fill(0);
            code.encode(padded, outputs);
        }
    }

    /// Fills the users' columns of `symbols` (axes: block, stream). Empty slots get zero.
    pub fn map(&self, labels: &[Labels], symbols: &mut [Lanes]) {
        let blocks = symbols.chunks_exact_mut(symbols.len() / self.occupancy.len());
        dispatch!(self.isa, s => {
            for ((symbols, labels), mask) in blocks.zip(labels.chunks_exact(self.users)).zip(&self.occupancy) {
                for (symbol, labels) in symbols.iter_mut().zip(labels) {
                    symbol.store(self.constellation.map(s, labels) * mask.load(s));
                }
            }
        })
    }

    /// Fills the columns after the users' with random QPSK, which the weights turn into dither.
    pub fn map_dither(&self, symbol: u64, symbols: &mut [Lanes]) {
        let streams = symbols.len() / self.occupancy.len();
        if streams == self.users {
            return;
        }
        let (mut stream, mut labels) = (random::stream(self.seed, Purpose::Dither, symbol), [0; LANES]);
        dispatch!(self.isa, s => for (symbols, mask) in symbols.chunks_exact_mut(streams).zip(&self.occupancy) {
            for symbol in &mut symbols[self.users..] {
                random::fill_words(&mut stream, &mut labels);
                symbol.store(self.dither.map(s, &labels) * mask.load(s));
            }
        })
    }
}
