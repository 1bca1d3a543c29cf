//! Layered belief propagation in 16 bits, with 32 of a row's checks in a vector.
//!
//! A check sends its weakest bit the sum of the others, and all others the sum of all (A-min*, by Jones et al.).

use super::block::Block;
use super::graph::{Edge, LARGEST_ROW};
use crate::simd::{Ci16x16, Isa, LANES, dispatch, f32x16, i32x16};
use fearless_simd::{i16x32, prelude::*};

const CHECKS: usize = 2 * LANES;
const MOST_ITERATIONS: usize = 20;

/// The integer for a log-likelihood ratio of one.
const UNIT: f32 = 32.0;

/// Of the channel's ratio and of a message. A bit has up to 30 checks, so its sum cannot wrap.
const CERTAIN: i16 = 1000;

/// `ln(1 + e^-x)` is taken as a line of slope -1/4 that reaches zero here.
const KNEE: i16 = (2.5 * UNIT) as i16;

/// Where a column's beliefs are. A row writes them in its own order, to the other of the column's two places.
#[derive(Clone, Copy, Default)]
struct Ring {
    start: usize,
    spare: usize,
    /// The bit that comes first.
    rotation: usize,
}

pub struct Layered {
    isa: Isa,
    pub block: Block,
    /// Each place ends with its first values again, so that a vector can be read from anywhere in it.
    beliefs: Vec<i16>,
    rings: Vec<Ring>,
    /// Axes: row, vector, edge.
    messages: Vec<Ci16x16>,
    /// One column's, with room for a whole last vector.
    ratios: Vec<f32>,
}

impl Layered {
    pub fn new(isa: Isa, block: Block) -> Layered {
        let (vectors, columns) = (block.lifting.div_ceil(CHECKS), block.bits() / block.lifting);
        Layered {
            isa,
            beliefs: vec![0; 2 * columns * (vectors + 1) * CHECKS],
            rings: vec![Ring::default(); columns],
            messages: vec![Ci16x16::default(); vectors * block.rows.iter().map(Vec::len).sum::<usize>()],
            ratios: vec![0.0; vectors * CHECKS],
            block,
        }
    }

    /// `scale` makes `ratios` true log-likelihood ratios. `message` gets the block's first bits, one in each byte.
    pub fn decode(&mut self, ratios: &[f32], scale: f32, message: &mut [u8]) {
        dispatch!(self.isa, s => {
            self.load(s, ratios, scale * UNIT);
            for _ in 0..MOST_ITERATIONS {
                self.iterate(s);
                if self.is_codeword(s) {
                    break;
                }
            }
        });
        for (bits, ring) in message.chunks_mut(self.block.lifting).zip(&self.rings) {
            let (later, earlier) =
                self.beliefs[ring.start..][..self.block.lifting].split_at(self.block.lifting - ring.rotation);
            let (first, second) = bits.split_at_mut(ring.rotation.min(bits.len()));
            first.iter_mut().zip(earlier).for_each(|(bit, &belief)| *bit = u8::from(belief < 0));
            second.iter_mut().zip(later).for_each(|(bit, &belief)| *bit = u8::from(belief < 0));
        }
    }

    #[inline(always)]
    fn load<S: Simd>(&mut self, s: S, ratios: &[f32], scale: f32) {
        let Block { lifting, message_bits, first_parity, .. } = self.block;
        let (room, limit) = (self.ratios.len() + CHECKS, f32::from(CERTAIN));
        self.messages.fill(Ci16x16::default());
        for (column, (ring, ratios)) in self.rings.iter_mut().zip(ratios.chunks_exact(lifting)).enumerate() {
            *ring = Ring { start: 2 * column * room, spare: (2 * column + 1) * room, rotation: 0 };
            self.ratios[..lifting].copy_from_slice(ratios);
            let beliefs = &mut self.beliefs[ring.start..][..room];
            for (ratios, beliefs) in self.ratios.chunks_exact(CHECKS).zip(beliefs.chunks_exact_mut(CHECKS)) {
                let low = rounded(f32x16::from_slice(s, &ratios[..LANES]) * scale, limit);
                let high = rounded(f32x16::from_slice(s, &ratios[LANES..]) * scale, limit);
                low.saturating_narrow(high).store_slice(beliefs);
            }
            if column * lifting < first_parity {
                beliefs[message_bits.saturating_sub(column * lifting).min(lifting)..lifting].fill(CERTAIN);
            }
            beliefs.copy_within(..CHECKS, lifting);
        }
    }

    #[inline(always)]
    fn iterate<S: Simd>(&mut self, s: S) {
        let (lifting, vectors) = (self.block.lifting, self.ratios.len() / CHECKS);
        let mut unvisited = &mut self.messages[..];
        let mut readers = [Reader::default(); LARGEST_ROW];
        let mut from_bits = [i16x32::splat(s, 0); LARGEST_ROW];
        for row in &self.block.rows {
            let messages;
            (messages, unvisited) = unvisited.split_at_mut(vectors * row.len());
            for (reader, edge) in readers.iter_mut().zip(row) {
                let ring = &mut self.rings[edge.column];
                *reader = Reader::new(ring, edge, lifting);
                *ring = Ring { start: ring.spare, spare: ring.start, rotation: edge.shift };
            }
            for (vector, messages) in messages.chunks_exact_mut(row.len()).enumerate() {
                let mut check = Check::new(s);
                for ((from_bit, reader), message) in from_bits.iter_mut().zip(&mut readers).zip(&*messages) {
                    *from_bit = reader.next(s, &self.beliefs, lifting) - message.load(s).bitcast::<i16x32<S>>();
                    check.add(*from_bit);
                }
                let of_all = sum_of_sizes(check.of_others, check.least);
                for ((&from_bit, reader), message) in from_bits.iter().zip(&readers).zip(messages) {
                    let size = from_bit.abs().simd_eq(check.least).select(check.of_others, of_all);
                    let sign = (check.signs ^ from_bit) >> 15;
                    let to_bit = (size ^ sign) - sign;
                    to_bit.bitcast::<i32x16<S>>().store_array(&mut message.0);
                    (from_bit + to_bit).store_slice(&mut self.beliefs[reader.spare + vector * CHECKS..][..CHECKS]);
                }
            }
            for reader in &readers[..row.len()] {
                let place = &mut self.beliefs[reader.spare..][..lifting + CHECKS];
                i16x32::from_slice(s, &place[..CHECKS]).store_slice(&mut place[lifting..]);
            }
        }
    }

    #[inline(always)]
    fn is_codeword<S: Simd>(&self, s: S) -> bool {
        let lifting = self.block.lifting;
        let mut readers = [Reader::default(); LARGEST_ROW];
        for row in &self.block.rows {
            for (reader, edge) in readers.iter_mut().zip(row) {
                *reader = Reader::new(&self.rings[edge.column], edge, lifting);
            }
            for first in (0..lifting).step_by(CHECKS) {
                let mut signs = i16x32::splat(s, 0);
                for reader in &mut readers[..row.len()] {
                    signs ^= reader.next(s, &self.beliefs, lifting);
                }
                if (signs.simd_lt(0).to_bitmask().trailing_zeros() as usize) < CHECKS.min(lifting - first) {
                    return false;
                }
            }
        }
        true
    }
}

/// Away from zero, so that a weak ratio keeps its sign.
#[inline(always)]
fn rounded<S: Simd>(values: f32x16<S>, limit: f32) -> i32x16<S> {
    values.abs().min_precise(limit).ceil().copysign(values).to_int()
}

/// Goes round a column in the order of a row's checks.
#[derive(Clone, Copy, Default)]
struct Reader {
    start: usize,
    spare: usize,
    place: usize,
}

impl Reader {
    #[inline(always)]
    fn new(ring: &Ring, edge: &Edge, lifting: usize) -> Reader {
        let place = if edge.shift < ring.rotation { edge.shift + lifting } else { edge.shift } - ring.rotation;
        Reader { start: ring.start, spare: ring.spare, place }
    }

    #[inline(always)]
    fn next<S: Simd>(&mut self, s: S, beliefs: &[i16], lifting: usize) -> i16x32<S> {
        let values = i16x32::from_slice(s, &beliefs[self.start + self.place..][..CHECKS]);
        let ahead = self.place + CHECKS;
        self.place = ahead.min(ahead.wrapping_sub(lifting));
        values
    }
}

/// What the bits so far tell a check.
struct Check<S: Simd> {
    /// In the highest bit.
    signs: i16x32<S>,
    /// The size of the weakest bit's ratio, and that of the others' sum.
    least: i16x32<S>,
    of_others: i16x32<S>,
}

impl<S: Simd> Check<S> {
    #[inline(always)]
    fn new(s: S) -> Check<S> {
        Check { signs: i16x32::splat(s, 0), least: i16x32::splat(s, CERTAIN), of_others: i16x32::splat(s, CERTAIN) }
    }

    #[inline(always)]
    fn add(&mut self, ratio: i16x32<S>) {
        self.signs ^= ratio;
        self.of_others = sum_of_sizes(self.of_others, ratio.abs().max(self.least));
        self.least = ratio.abs().min(self.least);
    }
}

/// The size of the ratio of two bits' exclusive-or, from the sizes of theirs.
#[inline(always)]
fn sum_of_sizes<S: Simd>(a: i16x32<S>, b: i16x32<S>) -> i16x32<S> {
    a.min(b) - (((a + b).min(KNEE) - (a - b).abs().min(KNEE)) >> 2)
}
