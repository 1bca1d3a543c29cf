//! The antennas' subcarriers of a few symbols, and their product with a channel's frequency response.

use super::{Channel, ResponseBlocks};
use crate::ofdm::{Grid, Transform, TransformScratch};
use crate::simd::{Cf32x16, Isa, Planes, dispatch, multiply};

/// The symbols that share one reading of the response, which is far larger than the cache.
pub const TOGETHER: usize = 4;

/// Neighbouring blocks are fetched together, because each antenna's lie far from the next one's.
const GATHERED_BLOCKS: usize = 4;

/// The transform reads and writes out of order, which is slow beyond the cache. So a symbol with more blocks than
/// this is copied to it and back, [`STAGED_BLOCKS`] at a time.
const LARGEST_UNSTAGED: usize = 1024;
const STAGED_BLOCKS: usize = 128;

pub struct AntennaSpectra {
    isa: Isa,
    grid: Grid,
    antennas: usize,
    spectra: [Planes; TOGETHER],
    /// A few blocks of those spectra. Axes: block, symbol, antenna.
    gathered: Vec<Cf32x16>,
    /// The samples and the spectra of a few antennas, on their way through the transform.
    staged: Option<[Vec<Cf32x16>; 2]>,
    response: ResponseBlocks,
}

impl AntennaSpectra {
    pub fn new(isa: Isa, grid: Grid, users: usize, antennas: usize) -> AntennaSpectra {
        let staged_rows = STAGED_BLOCKS.div_ceil(grid.time_blocks());
        AntennaSpectra {
            isa,
            grid,
            antennas,
            spectra: std::array::from_fn(|_| Planes::zeroed(antennas, grid.blocks())),
            gathered: vec![Cf32x16::ZERO; GATHERED_BLOCKS * TOGETHER * antennas],
            staged: (antennas * grid.time_blocks() > LARGEST_UNSTAGED)
                .then(|| [grid.time_blocks(), grid.blocks()].map(|row| vec![Cf32x16::ZERO; staged_rows * row])),
            response: ResponseBlocks::new(&grid, users, antennas),
        }
    }

    /// Takes the `waveform` (axes: antenna, time block) of the symbol at this `place` among those that pass together.
    pub fn load(&mut self, place: usize, waveform: &[Cf32x16], transform: &Transform, scratch: &mut TransformScratch) {
        let spectra = &mut self.spectra[place];
        let Some([samples, slots]) = &mut self.staged else { return transform.fft(waveform, spectra, scratch) };
        for (rows, spectra) in waveform.chunks(samples.len()).zip(spectra.chunks_mut(slots.len())) {
            let (samples, slots) = (&mut samples[..rows.len()], &mut slots[..spectra.len()]);
            samples.copy_from_slice(rows);
            transform.fft(samples, slots, scratch);
            spectra.copy_from_slice(slots);
        }
    }

    /// Fills the users' subcarriers (axes: user, block) of as many symbols as `at_users` has room for.
    pub fn multiply(&mut self, channel: &Channel, at_users: &mut [Planes]) {
        let (count, antennas, blocks) = (at_users.len(), self.antennas, self.grid.blocks());
        for first in (0..blocks).step_by(GATHERED_BLOCKS) {
            let few = first..blocks.min(first + GATHERED_BLOCKS);
            dispatch!(self.isa, s => for (symbol, spectra) in self.spectra[..count].iter().enumerate() {
                for antenna in 0..antennas {
                    for (place, value) in spectra.row(antenna)[few.clone()].iter().enumerate() {
                        self.gathered[(place * count + symbol) * antennas + antenna].store(value.load(s));
                    }
                }
            });
            for (block, at_antennas) in few.zip(self.gathered.chunks_exact(count * antennas)) {
                let links = self.response.of(channel, block);
                let mut heard = [Cf32x16::ZERO; TOGETHER];
                dispatch!(self.isa, s => for (user, links) in links.chunks_exact(antennas).enumerate() {
                    multiply(s, at_antennas, links, &mut heard, 1);
                    for (spectra, heard) in at_users.iter_mut().zip(&heard) {
                        spectra[user * blocks + block].store(heard.load(s));
                    }
                });
            }
        }
    }
}
