//! A receive stream, read into recycled chunks with its gaps marked.

use super::device::arguments;
use super::silence::Aftermath;
use super::watchdog::watched;
use super::{Counters, PATIENCE, Radio, Timebase, Timeouts, count};
use crate::base::error::Result;
use crate::frontend::cs16::Cs16;
use crate::radio::{MOST_RECEIVE_CHANNELS, RadioSettings};
use soapysdr::{ErrorCode, RxStream};
use std::sync::Arc;

const READ_TIMEOUT_US: i64 = 50_000;

/// UHD refuses to start several channels at once, so the stream starts this much later.
const START_DELAY_NS: i64 = 50_000_000;

/// A chunk gathers samples for so long before it is handed on, which a channel's estimate ages by.
const CHUNK_NS: i64 = 1_000_000;

pub struct Chunk {
    pub channels: Vec<Vec<Cs16>>,
    pub length: usize,
    /// Where samples are missing, and how many if the stamps tell.
    pub gap: Option<(usize, u64)>,
}

pub struct Reader {
    radio: Arc<Radio>,
    stream: RxStream<Cs16>,
    /// `None` when gaps do not matter.
    counters: Option<Arc<Counters>>,
    timebase: Timebase,
    channels: usize,
    /// Each read has room for a whole packet, because the rest of a split one may come without a stamp.
    packet: usize,
    chunk_samples: usize,
    /// The stamp that the next sample should have, as a sample count.
    expected: Option<i64>,
    last_stamp: i64,
    overflowed: bool,
    timeouts: Timeouts,
    aftermath: Aftermath,
}

impl Reader {
    /// The radio was `asked` for a rate, and has read the `actual` one back.
    pub fn new(
        radio: &Arc<Radio>,
        channels: usize,
        [asked, actual]: [f64; 2],
        settings: &RadioSettings,
        counters: Option<Arc<Counters>>,
    ) -> Result<Reader> {
        let indices: Vec<usize> = (0..channels).collect();
        let opening = |error: soapysdr::Error| radio.failed("opening the receive stream", &error);
        let stream = radio.device.rx_stream_args(&indices, arguments(&settings.stream_args)).map_err(opening)?;
        let packet = stream.mtu().map_err(opening)?.clamp(64, 1 << 17);
        let timebase = radio.timebase(asked, actual);
        Ok(Reader {
            radio: radio.clone(),
            stream,
            counters,
            timebase,
            chunk_samples: (timebase.ticks(CHUNK_NS) as usize).next_multiple_of(packet).max(packet),
            channels,
            packet,
            expected: None,
            last_stamp: 0,
            overflowed: false,
            timeouts: Timeouts::default(),
            aftermath: Aftermath::default(),
        })
    }

    pub fn activate(&mut self) -> Result<()> {
        // A LimeSDR's clock starts with its stream.
        let start = if self.radio.is_lime { None } else { Some(self.radio.time()? + START_DELAY_NS) };
        self.stream.activate(start).map_err(|error| self.radio.failed("starting to receive", &error))
    }

    pub fn deactivate(&mut self) {
        if self.stream.active() && !self.radio.must_stay_open() {
            // The run has ended, and closing tries again.
            let _ = self.stream.deactivate(None);
        }
    }

    pub fn chunk(&self) -> Chunk {
        Chunk {
            channels: vec![vec![Cs16::ZERO; self.chunk_samples + self.packet]; self.channels],
            length: 0,
            gap: None,
        }
    }

    /// Chunks that hold half a second, within reason.
    pub fn chunks_to_buffer(&self) -> usize {
        (self.timebase.ticks(500_000_000) as usize / self.chunk_samples)
            .min((1 << 25) / (self.channels * self.chunk_samples))
            .max(8)
    }

    /// The clock of the radio, in nanoseconds.
    pub fn time(&self) -> Result<i64> {
        self.radio.time()
    }

    /// How far the samples read so far reach on that clock.
    pub fn reached(&self) -> Option<i64> {
        self.expected.map(|ticks| self.timebase.nanoseconds(ticks))
    }

    /// Fills `chunk` until it is full, a gap comes or the radio has nothing for a moment.
    pub fn fill(&mut self, chunk: &mut Chunk) -> Result<()> {
        (chunk.length, chunk.gap) = (0, None);
        while chunk.length < self.chunk_samples && chunk.gap.is_none() {
            let mut buffers: [&mut [Cs16]; MOST_RECEIVE_CHANNELS] = std::array::from_fn(|_| Default::default());
            buffers
                .iter_mut()
                .zip(&mut chunk.channels)
                .for_each(|(buffer, channel)| *buffer = &mut channel[chunk.length..][..self.packet]);
            let read = watched(|| self.stream.read(&mut buffers[..self.channels], READ_TIMEOUT_US));
            match read.map_err(|error| (error.code, error)) {
                Ok(0) | Err((ErrorCode::Timeout, _)) => {
                    if self.timeouts.add(READ_TIMEOUT_US) {
                        return Err(self
                            .radio
                            .went_away(&format!("has delivered no samples for {} seconds", PATIENCE.as_secs())));
                    }
                    break;
                }
                Ok(length) => {
                    chunk.gap = self.missing_before(length).map(|missing| (chunk.length, missing));
                    chunk.length += length.min(self.packet);
                    self.timeouts = Timeouts::default();
                }
                Err((ErrorCode::Overflow | ErrorCode::Corruption, _)) => {
                    self.overflowed = true;
                    break;
                }
                Err((_, error)) => return Err(self.radio.failed("receiving", &error)),
            }
        }
        Ok(())
    }

    /// A LimeSDR drops samples without a word, so the stamps are compared as well.
    fn missing_before(&mut self, length: usize) -> Option<u64> {
        let stamp = self.stream.time_ns();
        let is_stamped = std::mem::replace(&mut self.last_stamp, stamp) != stamp && stamp != 0;
        let first = if is_stamped { Some(self.timebase.ticks(stamp)) } else { self.expected };
        let jump = first.zip(self.expected).map_or(0, |(first, expected)| first - expected);
        self.expected = first.map(|first| first + length as i64);
        let is_gap = std::mem::take(&mut self.overflowed) || jump.abs() > 1;
        // A pause is counted as that.
        let is_overflow = !self.aftermath.lasts() && is_gap;
        self.counters.as_ref().filter(|_| is_overflow).inspect(|counters| count(&counters.overflows));
        is_gap.then_some(jump.max(0) as u64)
    }
}
