//! The channel of every antenna, from symbols in which all antennas send at once.

use crate::csi::Sounding;
use crate::ofdm::frame::{FrameLayout, FrameSequences};
use crate::receive::frames::demodulate::Demodulator;
use crate::receive::frames::synchronization::offsets::Offsets;
use crate::receive::frames::synchronization::sync::{common_phase, limit_outliers};
use crate::receive::frames::tracking::oscillator::Tracker;
use crate::simd::{Isa, Matrices};
use num_complex::Complex32;

pub struct Sounder {
    isa: Isa,
    /// The least-squares filter for each sequence of the pair.
    filters: [Vec<Complex32>; 2],
    /// Per cover slot, what each symbol of its pair gives. The first are the antennas' after the Hadamard transform.
    pairs: Vec<[Vec<Complex32>; 2]>,
    products: Vec<Complex32>,
}

impl Sounder {
    pub fn new(demodulator: &mut Demodulator, sequences: &FrameSequences, antennas: usize) -> Sounder {
        let (grid, layout) = (demodulator.grid, sequences.layout);
        let spectra = [0, 1].map(|member| demodulator.spectrum_of(&sequences.sounding[member]));
        let sent = sequences.point * grid.envelope(antennas) * layout.covers as f32;
        let filter = |member: usize, index: usize| {
            spectra[member][index].conj()
                / (spectra[0][index].norm_sqr() + spectra[1][index].norm_sqr()).max(1e-3)
                / sent
        };
        let zeros = vec![Complex32::ZERO; grid.subcarriers];
        Sounder {
            isa: demodulator.isa,
            filters: [0, 1].map(|member| (0..grid.subcarriers).map(|index| filter(member, index)).collect()),
            pairs: vec![[zeros.clone(), zeros.clone()]; layout.covers],
            products: zeros,
        }
    }

    /// Reads the sounding symbols. Both of a pair have passed through one channel, so they show the carrier's turn.
    pub fn read(
        &mut self,
        demodulator: &mut Demodulator,
        stream: &[Complex32],
        layout: &FrameLayout,
        offsets: &Offsets,
        tracker: &mut Tracker,
    ) {
        for (slot, pair) in self.pairs.iter_mut().enumerate() {
            let first = layout.sounding_pair(slot);
            for (position, (symbol, filter)) in (first..).zip(pair.iter_mut().zip(&self.filters)) {
                demodulator.symbol(stream, position, offsets.slope_at(&layout.grid, position), symbol);
                symbol.iter_mut().zip(filter).for_each(|(value, filter)| *value *= filter);
            }
            for (index, product) in self.products.iter_mut().enumerate() {
                *product = pair[1][index] * pair[0][index].conj();
            }
            limit_outliers(&mut self.products);
            // A slot whose antennas cancel at the user shows only noise.
            tracker.measurements[first].phase_step =
                Some(common_phase(&self.products)).filter(|rotation| rotation.variance < 0.05);
        }
    }

    /// Separates the antennas, once the `tracker` has smoothed the phase.
    pub fn separate(&mut self, layout: &FrameLayout, tracker: &Tracker) {
        for (slot, [first, second]) in self.pairs.iter_mut().enumerate() {
            let phase = |member: usize| tracker.at(layout.sounding_pair(slot) + member).phase.value;
            let phasors = [0, 1].map(|member| Complex32::cis(-phase(member) as f32));
            first
                .iter_mut()
                .zip(second)
                .for_each(|(first, second)| *first = *first * phasors[0] + *second * phasors[1]);
        }
        for span in (0..layout.covers.ilog2()).map(|bit| 1 << bit) {
            for (low, high) in self.pairs.chunks_exact_mut(2 * span).map(|group| group.split_at_mut(span)) {
                for ([low, _], [high, _]) in low.iter_mut().zip(high) {
                    low.iter_mut().zip(high).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
                }
            }
        }
    }

    /// After [`Sounder::separate`].
    pub fn write(&self, sounding: &mut Sounding, row: usize) {
        let Matrices { rows, columns, ref mut values, .. } = sounding.response;
        for (antenna, [links, _]) in self.pairs[..columns].iter().enumerate() {
            sounding.layout.grid.scatter(self.isa, links, &mut values[row * columns + antenna..], rows * columns);
        }
    }
}
