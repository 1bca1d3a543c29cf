//! The working memory of a receiver.

use super::FrameConfig;
use super::cleaning::tones::LineFinder;
use super::data::DataSymbols;
use super::demodulate::Demodulator;
use super::estimation::sounding::Sounder;
use super::synchronization::acquire::Acquirer;
use super::synchronization::prefix::Prefixes;
use super::synchronization::sync::Synchronizer;
use super::tracking::oscillator::Tracker;
use crate::ofdm::frame::FrameLayout;
use crate::simd::Isa;
use num_complex::Complex32;

/// It holds nothing from one step to the next, so all users share one.
pub struct FrameScratch {
    pub acquirer: Acquirer,
    pub finder: LineFinder,
    /// The stream without its spurs, as far as a step needs it.
    pub clean: Vec<Complex32>,
    pub synchronizer: Synchronizer,
    pub tracker: Tracker,
    pub prefixes: Prefixes,
    pub sounder: Sounder,
    pub data: DataSymbols,
    pub isa: Isa,
    pub learns_image: bool,
}

impl FrameScratch {
    pub fn new(config: &FrameConfig) -> FrameScratch {
        let (sequences, layout) = (&config.sequences, config.sequences.layout);
        let mut demodulator = Demodulator::new(config.isa, layout.grid);
        FrameScratch {
            acquirer: Acquirer::new(layout.grid, &sequences.preamble, config.largest_offset),
            finder: LineFinder::new(&layout.grid),
            clean: Vec::with_capacity(buffer_samples(&layout)),
            tracker: Tracker::new(layout.symbols()),
            prefixes: Prefixes::new(layout.grid.prefix, config.ramp, layout.symbols()),
            sounder: Sounder::new(&mut demodulator, sequences, config.antennas),
            synchronizer: Synchronizer::new(demodulator, sequences, config.ramp),
            data: DataSymbols::new(config.isa, layout, config.mapper.clone(), config.gain_law),
            isa: config.isa,
            learns_image: config.is_circular,
        }
    }
}

pub fn buffer_samples(layout: &FrameLayout) -> usize {
    (2 * layout.symbols() + 16) * layout.grid.symbol_samples()
}
