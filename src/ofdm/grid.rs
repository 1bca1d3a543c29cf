//! The sizes of an OFDM symbol, and where each subcarrier sits in memory.

use crate::simd::{LANES, Lanes, Reals};
use num_complex::Complex32;
use std::ops::Range;

pub const LARGEST_FFT: usize = 16384;

/// Subcarriers are stored in *slots*: in order of frequency, sixteen to a block, with DC at the start of a block.
/// Blocks then line up with the FFT's. The DC slot and the ends of the outer blocks are empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    pub fft: usize,
    pub subcarriers: usize,
    pub prefix: usize,
}

impl Grid {
    pub fn symbol_samples(&self) -> usize {
        self.fft + self.prefix
    }

    /// The frequency of an occupied subcarrier, in subcarrier spacings from DC.
    #[inline]
    pub fn frequency(&self, subcarrier: usize) -> isize {
        let offset = subcarrier as isize - (self.subcarriers / 2) as isize;
        offset + isize::from(offset >= 0 && self.subcarriers < self.fft)
    }

    #[inline]
    pub fn bin(&self, subcarrier: usize) -> usize {
        let frequency = self.frequency(subcarrier);
        if frequency < 0 { self.fft - frequency.unsigned_abs() } else { frequency as usize }
    }

    #[inline]
    pub fn dc_slot(&self) -> usize {
        (self.subcarriers / 2).next_multiple_of(LANES)
    }

    #[inline]
    pub fn slot(&self, subcarrier: usize) -> usize {
        self.dc_slot().wrapping_add_signed(self.frequency(subcarrier))
    }

    /// The occupied slots, lowest frequency first.
    pub fn slots(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        let grid = *self;
        (0..grid.subcarriers).map(move |subcarrier| grid.slot(subcarrier))
    }

    /// Each block's subcarriers as runs of neighbours: the block, its lanes, and the first subcarrier.
    fn runs(&self) -> impl Iterator<Item = (usize, Range<usize>, usize)> + use<> {
        let (grid, half) = (*self, self.subcarriers / 2);
        [0..half, half..grid.subcarriers].into_iter().filter(|side| !side.is_empty()).flat_map(move |side| {
            let (first, end) = (grid.slot(side.start), grid.slot(side.start) + side.len());
            (first / LANES..end.div_ceil(LANES)).map(move |block| {
                let (start, stop) = (first.max(block * LANES), end.min((block + 1) * LANES));
                (block, start - block * LANES..stop - block * LANES, side.start + start - first)
            })
        })
    }

    /// Copies the occupied slots of `spectrum` to `values`.
    pub fn gather(&self, spectrum: &[Lanes], values: &mut [Complex32]) {
        for (block, lanes, first) in self.runs() {
            match values[first..].first_chunk_mut::<LANES>().filter(|_| lanes.len() == LANES) {
                Some(whole) => *whole = std::array::from_fn(|lane| spectrum[block].get(lane)),
                None => {
                    values[first..].iter_mut().zip(lanes).for_each(|(value, lane)| *value = spectrum[block].get(lane))
                }
            }
        }
    }

    /// The reverse. Empty slots stay as they are.
    pub fn scatter(&self, values: &[Complex32], spectrum: &mut [Lanes]) {
        for (block, lanes, first) in self.runs() {
            match values[first..].first_chunk::<LANES>().filter(|_| lanes.len() == LANES) {
                Some(whole) => spectrum[block] = Lanes::from_fn(|lane| whole[lane]),
                None => lanes.zip(&values[first..]).for_each(|(lane, &value)| spectrum[block].set(lane, value)),
            }
        }
    }

    /// The frequency of any slot, occupied or not.
    #[inline]
    pub fn slot_frequency(&self, slot: usize) -> isize {
        slot as isize - self.dc_slot() as isize
    }

    /// Blocks in one antenna's spectrum.
    #[inline]
    pub fn blocks(&self) -> usize {
        self.slot(self.subcarriers - 1) / LANES + 1
    }

    /// Blocks in one antenna's samples, without the prefix.
    #[inline]
    pub fn time_blocks(&self) -> usize {
        self.fft.div_ceil(LANES)
    }

    /// One in each occupied slot and zero in the others.
    pub fn occupancy(&self) -> Vec<Reals> {
        let mut mask = vec![Reals::default(); self.blocks()];
        self.slots().for_each(|slot| mask[slot / LANES].0[slot % LANES] = 1.0);
        mask
    }

    /// The same symbol with every bin in use.
    pub fn filled(&self) -> Grid {
        Grid { subcarriers: self.fft, ..*self }
    }

    /// The amplitude of a constant-envelope sample, at which a symbol has one unit of energy per subcarrier.
    pub fn envelope(&self, antennas: usize) -> f32 {
        (self.subcarriers as f64 / (antennas * self.fft) as f64).sqrt() as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_runs_of_subcarriers_go_to_their_slots_and_back() {
        for (fft, subcarriers) in [(1, 1), (3, 3), (64, 64), (64, 33), (100, 99), (128, 76), (1024, 600)] {
            let grid = Grid { fft, subcarriers, prefix: 0 };
            let values = Vec::from_iter((0..subcarriers).map(|index| Complex32::new(index as f32, 1.0)));
            let (mut spectrum, mut back) = (vec![Lanes::ZERO; grid.blocks()], vec![Complex32::ZERO; subcarriers]);
            grid.scatter(&values, &mut spectrum);
            grid.gather(&spectrum, &mut back);
            assert!(back == values && grid.slots().map(|slot| spectrum[slot / LANES].get(slot % LANES)).eq(values));
        }
    }

    #[test]
    fn subcarriers_run_upward_around_an_empty_dc() {
        let frequencies = |fft, subcarriers| {
            let grid = Grid { fft, subcarriers, prefix: 0 };
            (0..subcarriers).map(|subcarrier| grid.frequency(subcarrier)).collect::<Vec<_>>()
        };
        assert_eq!(frequencies(8, 4), [-2, -1, 1, 2]);
        assert_eq!(frequencies(8, 5), [-2, -1, 1, 2, 3]);
        assert_eq!(frequencies(4, 4), [-2, -1, 0, 1]);
        assert_eq!(frequencies(3, 3), [-1, 0, 1]);
        assert_eq!(frequencies(1, 1), [0]);
    }
}
