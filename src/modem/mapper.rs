//! From labels to constellation points in slots, with the pilots and the dither that go beside the data.

use super::{BitLayout, Constellation, Labels, Modulation, Seeded, Source};
use crate::random::{self, Purpose};
use crate::simd::bytes::{ByteFormat, Inputs};
use crate::simd::{Isa, LANES, Lanes, Reals, dispatch};
use fearless_simd::{i32x16, prelude::*, u8x16, u8x64, u16x16};
use num_complex::Complex32;
use std::sync::Arc;

pub struct Mapper {
    isa: Isa,
    seed: u64,
    pub layout: Arc<BitLayout>,
    occupancy: Vec<Reals>,
    dither: Constellation,
}

impl Mapper {
    /// `seed` is that of the pilots and the dither.
    pub fn new(isa: Isa, seed: u64, layout: Arc<BitLayout>) -> Mapper {
        let dither = Constellation::new(Modulation::Qam(2));
        Mapper { isa, seed, occupancy: layout.grid.occupancy(), layout, dither }
    }

    pub fn pilot_labels(&self, pilot: u64, labels: &mut [Labels]) {
        let pilots = Seeded { isa: self.isa, seed: self.seed, purpose: Purpose::Pilot };
        pilots.labels(pilot, self.layout.constellation.bits(), labels);
    }

    /// Fills the users' columns of `symbols` (axes: block, stream). Empty slots get zero.
    pub fn map(&self, labels: &[Labels], symbols: &mut [Lanes]) {
        let constellation = &self.layout.constellation;
        let blocks = symbols.chunks_exact_mut(symbols.len() / self.occupancy.len());
        dispatch!(self.isa, s => {
            for ((symbols, labels), mask) in blocks.zip(labels.chunks_exact(self.layout.users)).zip(&self.occupancy) {
                for (symbol, labels) in symbols.iter_mut().zip(labels) {
                    symbol.store(constellation.map(s, labels) * mask.load(s));
                }
            }
        })
    }

    /// The same points as integers, for 8-bit weights. `format` must be made from the constellation's lattice.
    pub fn map_bytes(&self, labels: &[Labels], format: &ByteFormat, inputs: &mut [Inputs]) {
        let BitLayout { users, constellation, .. } = &*self.layout;
        let (levels, axis_bits) = (constellation.levels as i32, constellation.bits() as u32 / 2);
        let part = |label: usize| constellation.points[label % levels as usize].re / constellation.unit;
        let table: [u8; 16] =
            std::array::from_fn(|label| (part(label).round() as i8 * format.multiplier as i8).cast_unsigned());
        // The highest bit of a Gray label mirrors its level.
        let (axis, mirror) = ((levels - 1) * 0x1_0001, (levels / 2) * 0x1_0001);
        dispatch!(self.isa, s => {
            let table = u8x64::block_splat(u8x16::load_array(s, table));
            format.write_inputs(s, inputs, #[inline(always)] |block, user| {
                let labels = &labels[block * users..][..*users];
                let first = u16x16::load_array_ref(s, &labels[user]);
                let (low, high) = first.interleave(u16x16::load_array_ref(s, &labels[(user + 1).min(users - 1)]));
                let pairs: i32x16<_> = low.combine(high).bitcast();
                let (re, im) = (pairs & axis, (pairs >> axis_bits) & axis);
                let present = if user + 1 < *users { -1 } else { 0xffff };
                let kept = self.occupancy[block].load(s).simd_gt(0.0).to_vector() & present;
                let for_real = table.swizzle_dyn_within_blocks((re | (im ^ mirror) << 8).to_bytes());
                let for_imaginary = table.swizzle_dyn_within_blocks((im | re << 8).to_bytes());
                [for_real.bitcast::<i32x16<_>>() & kept, for_imaginary.bitcast::<i32x16<_>>() & kept]
            })
        })
    }

    /// Fills the users' columns of `symbols` with OFDM symbol number `index` of `given` (axes: symbol, subcarrier,
    /// user). Returns a bound on the magnitudes in `symbols`, the dither's included.
    pub fn place(&self, given: &[Complex32], index: usize, symbols: &mut [Lanes]) -> f32 {
        let BitLayout { grid, users, .. } = *self.layout;
        let streams = symbols.len() / grid.blocks();
        let values = &given[index * grid.subcarriers * users..][..grid.subcarriers * users];
        for (slot, values) in grid.slots().zip(values.chunks_exact(users)) {
            for (lanes, &value) in symbols[slot / LANES * streams..].iter_mut().zip(values) {
                lanes.set(slot % LANES, value);
            }
        }
        let least_power = if streams > users { 1.0 } else { 1e-30 };
        values.iter().map(Complex32::norm_sqr).fold(least_power, f32::max).sqrt()
    }

    /// Fills the columns after the users' with random QPSK, which the weights turn into dither.
    pub fn map_dither(&self, symbol: u64, symbols: &mut [Lanes]) {
        let users = self.layout.users;
        let streams = symbols.len() / self.occupancy.len();
        if streams == users {
            return;
        }
        let mut stream = random::stream(self.seed, Purpose::Dither, symbol);
        let mut labels = [0; LANES];
        dispatch!(self.isa, s => for (symbols, mask) in symbols.chunks_exact_mut(streams).zip(&self.occupancy) {
            for symbol in &mut symbols[users..] {
                random::fill_words(&mut stream, &mut labels);
                symbol.store(self.dither.map(s, &labels) * mask.load(s));
            }
        })
    }
}
