//! The buffer that circulates through the stages, with its ticket and its time stamps.

use super::placement::STAGES;
use super::{Chain, Epoch, Stage};
use crate::frontend::cs16::Cs16Streams;
use crate::ofdm::frame::Header;
use crate::precode::Precoding;
use crate::simd::Planes;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The form in which a sink takes the samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    Cs16,
    Float,
}

/// What a block's symbols carry. The numbers are those of its first symbol.
#[derive(Clone, Copy, Debug)]
pub enum Content {
    Data {
        address: u64,
    },
    Pilots {
        address: u64,
    },
    /// Symbols of a frame that are not precoded.
    Fixed {
        header: Header,
        position: usize,
    },
}

#[derive(Clone)]
pub struct Ticket {
    pub sequence: u64,
    /// The first OFDM symbol, counted from the start of the run, and how many there are.
    pub first: u64,
    pub count: usize,
    pub content: Content,
    pub epoch: Arc<Epoch>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Incidents {
    /// Symbols whose solver stopped at its iteration limit.
    pub unsolved: u64,
    /// Samples that overloaded the amplifier or the loop, and that CS16 clipped.
    pub overloads: u64,
    pub clipped: u64,
}

impl Incidents {
    pub fn merge(&mut self, other: &Incidents) {
        self.unsolved += other.unsolved;
        self.overloads += other.overloads;
        self.clipped += other.clipped;
    }
}

/// Every moment from `due` on is booked to one stage's wait or work, so the parts add up to the whole.
pub struct Timing {
    pub due: Instant,
    pub last: Instant,
    pub waits: [Duration; STAGES],
    pub works: [Duration; STAGES],
}

impl Timing {
    pub fn new(due: Instant) -> Timing {
        Timing { due, last: due, waits: [Duration::ZERO; STAGES], works: [Duration::ZERO; STAGES] }
    }

    #[inline]
    fn lap(&mut self) -> Duration {
        let now = Instant::now();
        now.saturating_duration_since(std::mem::replace(&mut self.last, now))
    }

    #[inline]
    pub fn waited(&mut self, stage: Stage) {
        let lap = self.lap();
        self.waits[stage as usize] += lap;
    }

    #[inline]
    pub fn worked(&mut self, stage: Stage) {
        let lap = self.lap();
        self.works[stage as usize] += lap;
    }
}

pub struct Block {
    pub ticket: Ticket,
    /// One row per symbol, with axes block, stream.
    pub symbols: Planes,
    /// A bound on the magnitudes of each symbol's values.
    pub(super) peaks: Vec<f32>,
    /// One row per symbol and antenna. Both are empty where the stages keep them in a thread's own cache.
    pub(super) spectra: Planes,
    pub samples: Planes,
    pub cs16: Cs16Streams,
    /// Axes: symbol, user.
    pub gains: Vec<f32>,
    pub incidents: Incidents,
    pub(super) timing: Timing,
}

impl Block {
    /// `split` says that the stages from the precoder to the DAC run on different threads.
    pub(super) fn new(chain: &Chain, output: Output, split: bool, epoch: Arc<Epoch>) -> Block {
        let (setup, batch) = (chain.setup(), chain.settings.run.batch);
        let rows = |needed: bool| if needed { batch * setup.antennas } else { 0 };
        Block {
            ticket: Ticket { sequence: 0, first: 0, count: 0, content: Content::Data { address: 0 }, epoch },
            symbols: Planes::zeroed(batch, setup.grid.blocks() * chain.streams()),
            peaks: vec![chain.symbol_peak(); batch],
            spectra: Planes::zeroed(rows(split && matches!(chain.precoder, Precoding::Linear(_))), setup.grid.blocks()),
            samples: Planes::zeroed(rows(split || output == Output::Float), setup.grid.time_blocks()),
            cs16: Cs16Streams::new(setup.grid, if output == Output::Cs16 { setup.antennas } else { 0 }, batch),
            gains: vec![1.0; batch * setup.users],
            incidents: Incidents::default(),
            timing: Timing::new(Instant::now()),
        }
    }

    /// One symbol's samples after the front end, for [`Output::Float`]. Axes: antenna, time block.
    pub fn waveform(&self, symbol: usize, antennas: usize) -> &[crate::simd::Lanes] {
        self.samples.rows(symbol * antennas, antennas)
    }
}
