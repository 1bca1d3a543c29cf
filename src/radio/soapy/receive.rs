//! A receive stream, read into recycled chunks with its gaps marked.

use super::device::arguments;
use super::{Counters, PATIENCE, Radio, Timebase, count};
use crate::error::{Result, failure};
use crate::frontend::cs16::Cs16;
use crate::radio::{MOST_RECEIVE_CHANNELS, RadioSettings};
use soapysdr::{ErrorCode, RxStream};
use std::time::Instant;

const READ_TIMEOUT_US: i64 = 50_000;

/// UHD refuses to start several channels at once, so the stream starts this much later.
const START_DELAY_NS: i64 = 50_000_000;

/// Samples that a chunk gathers before it is handed on.
const CHUNK_SAMPLES: usize = 8192;

pub struct Chunk {
    pub channels: Vec<Vec<Cs16>>,
    pub length: usize,
    /// Where samples are missing, and how many if the stamps tell.
    pub gap: Option<(usize, u64)>,
}

pub struct Reader<'a> {
    radio: &'a Radio,
    stream: RxStream<Cs16>,
    /// `None` when gaps do not matter.
    counters: Option<&'a Counters>,
    timebase: Timebase,
    channels: usize,
    /// Each read has room for a whole packet, because the rest of a split one may come without a stamp.
    packet: usize,
    /// The stamp that the next sample should have, as a sample count.
    expected: Option<i64>,
    last_stamp: i64,
    overflowed: bool,
    last_samples: Instant,
}

impl<'a> Reader<'a> {
    pub fn new(
        radio: &'a Radio,
        channels: usize,
        rate: f64,
        settings: &RadioSettings,
        counters: Option<&'a Counters>,
    ) -> Result<Reader<'a>> {
        let indices: Vec<usize> = (0..channels).collect();
        let opening = |error: soapysdr::Error| radio.failed("opening the receive stream", &error);
        let stream = radio.device.rx_stream_args(&indices, arguments(&settings.stream_args)).map_err(opening)?;
        let packet = stream.mtu().map_err(opening)?.clamp(64, 1 << 17);
        Ok(Reader {
            radio,
            stream,
            counters,
            timebase: Timebase::new(rate),
            channels,
            packet,
            expected: None,
            last_stamp: 0,
            overflowed: false,
            last_samples: Instant::now(),
        })
    }

    pub fn activate(&mut self) -> Result<()> {
        let start = self.radio.time()? + START_DELAY_NS;
        self.last_samples = Instant::now();
        self.stream.activate(Some(start)).map_err(|error| self.radio.failed("starting to receive", &error))
    }

    pub fn chunk(&self) -> Chunk {
        Chunk { channels: vec![vec![Cs16::ZERO; CHUNK_SAMPLES + self.packet]; self.channels], length: 0, gap: None }
    }

    /// Chunks that hold half a second, within reason.
    pub fn chunks_to_buffer(&self) -> usize {
        (self.timebase.ticks(500_000_000) as usize / CHUNK_SAMPLES).clamp(8, 4096 / self.channels)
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
        while chunk.length < CHUNK_SAMPLES && chunk.gap.is_none() {
            let mut buffers: [&mut [Cs16]; MOST_RECEIVE_CHANNELS] = std::array::from_fn(|_| Default::default());
            buffers
                .iter_mut()
                .zip(&mut chunk.channels)
                .for_each(|(buffer, channel)| *buffer = &mut channel[chunk.length..][..self.packet]);
            match self.stream.read(&mut buffers[..self.channels], READ_TIMEOUT_US).map_err(|error| (error.code, error))
            {
                Ok(0) | Err((ErrorCode::Timeout, _)) if self.last_samples.elapsed() > PATIENCE => {
                    return Err(failure!(
                        "{} has delivered no samples for {} seconds; it may be unplugged",
                        self.radio.name,
                        PATIENCE.as_secs()
                    ));
                }
                Ok(0) | Err((ErrorCode::Timeout, _)) => break,
                Ok(length) => {
                    chunk.gap = self.missing_before(length).map(|missing| (chunk.length, missing));
                    chunk.length += length.min(self.packet);
                    self.last_samples = Instant::now();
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
        self.counters.filter(|_| is_gap).inspect(|counters| count(&counters.overflows));
        is_gap.then_some(jump.max(0) as u64)
    }
}
