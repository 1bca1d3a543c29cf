//! The frame receiver: it follows frames through continuous streams, locks again after a loss, and keeps the log.

use super::acquire::Acquirer;
use super::equalize::Equalizer;
use super::frame::{Drift, Synchronizer};
use super::sounding::{Sounder, Sounding};
use super::{Counts, ErrorMeter, decibels};
use crate::modem::{GainLaw, Mapper};
use crate::ofdm::Grid;
use crate::ofdm::frame::{FrameLayout, FrameSequences, Header, SymbolKind};
use crate::simd::Isa;
use num_complex::Complex32;
use std::collections::VecDeque;
use std::sync::Arc;

/// The log keeps this many of the latest frames.
const LOGGED_FRAMES: usize = 1000;

/// A data symbol with less than this share of the pilots' power was not sent.
const SILENT: f32 = 0.1;

/// What follows the samples given so far.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Remaining {
    More,
    /// More, but only after the frame that just ended has been decoded.
    AfterThisFrame,
    Nothing,
}

#[derive(Clone, Copy, Debug)]
pub struct FrameRecord {
    pub number: u64,
    /// Bits, bit errors and EVM in dB. `None` for a lost frame.
    pub result: Option<(u64, u64, f64)>,
}

#[derive(Clone, Debug, Default)]
pub struct FrameLog {
    /// Frames with data that were decoded, and that were missed between the first and the last one seen.
    pub decoded: u64,
    pub lost: u64,
    /// Frames received whole, with or without data.
    pub sounded: u64,
    pub locks: u64,
    pub symbols: u64,
    pub records: VecDeque<FrameRecord>,
    /// Bits and bit errors at each position of the data.
    pub by_position: Vec<(u64, u64)>,
    /// Sums over the sounded frames: in subcarrier spacings; as a ratio; each user's noise power.
    pub carrier_offset_sum: f64,
    pub clock_offset_sum: f64,
    pub noise_sums: Vec<f64>,
    /// Samples since the end of the last whole frame.
    pub samples_unheard: u64,
}

impl FrameLog {
    fn record(&mut self, record: FrameRecord) {
        match record.result {
            Some(_) => self.decoded += 1,
            None => self.lost += 1,
        }
        if self.records.len() == LOGGED_FRAMES {
            self.records.pop_front();
        }
        self.records.push_back(record);
    }
}

pub struct FrameConfig<'a> {
    pub isa: Isa,
    pub antennas: usize,
    /// It makes the pilots.
    pub mapper: &'a Arc<Mapper>,
    pub sequences: &'a FrameSequences,
    pub gain_law: GainLaw,
    /// The carrier offset that the search allows for, in subcarrier spacings.
    pub largest_offset: f64,
    /// The frames whose errors are one cluster.
    pub cluster_frames: u64,
}

pub struct FrameReceiver {
    pub grid: Grid,
    layout: FrameLayout,
    streams: Vec<Vec<Complex32>>,
    acquirer: Acquirer,
    synchronizer: Synchronizer,
    sounder: Sounder,
    equalizer: Equalizer,
    /// Where the next frame should start or, without a lock, where the search goes on.
    cursor: usize,
    has_candidate: bool,
    locked: bool,
    /// The last header, and its frame number without the wrap.
    last_header: Option<(Header, u64)>,
    cluster_frames: u64,
    /// The number of the cluster that the last decoded frame was in.
    cluster: u64,
    pub meter: ErrorMeter,
    pub log: FrameLog,
}

impl FrameReceiver {
    pub fn new(config: FrameConfig, meter: ErrorMeter) -> FrameReceiver {
        let FrameConfig { isa, antennas, mapper, sequences, gain_law, largest_offset, cluster_frames } = config;
        let users = mapper.layout.users;
        let layout = sequences.layout;
        let grid = layout.grid;
        let mut synchronizer = Synchronizer::new(isa, grid, users, sequences);
        let log = FrameLog {
            records: VecDeque::with_capacity(LOGGED_FRAMES),
            by_position: vec![(0, 0); layout.data],
            noise_sums: vec![0.0; users],
            ..FrameLog::default()
        };
        let mut receiver = FrameReceiver {
            grid,
            layout,
            streams: (0..users)
                .map(|_| Vec::with_capacity((2 * layout.symbols() + 16) * grid.symbol_samples()))
                .collect(),
            acquirer: Acquirer::new(grid, users, &sequences.preamble, largest_offset),
            sounder: Sounder::new(&mut synchronizer.demodulator, sequences, users, antennas),
            synchronizer,
            equalizer: Equalizer::new(layout, mapper.clone(), gain_law),
            cursor: 0,
            has_candidate: false,
            locked: false,
            last_header: None,
            cluster_frames,
            cluster: 0,
            meter,
            log,
        };
        receiver.restart();
        receiver
    }

    pub fn frame_samples(&self) -> usize {
        self.layout.symbols() * self.grid.symbol_samples()
    }

    /// Samples kept before the cursor, because timing can move back.
    fn margin(&self) -> usize {
        2 * self.grid.symbol_samples()
    }

    /// Drops the lock and what is buffered, as after a gap in the streams.
    pub fn restart(&mut self) {
        self.search_from(self.margin());
        for stream in &mut self.streams {
            stream.clear();
            stream.resize(self.cursor + self.grid.symbol_samples(), Complex32::ZERO);
        }
    }

    fn search_from(&mut self, cursor: usize) {
        self.cursor = cursor;
        self.has_candidate = false;
        self.locked = false;
    }

    /// The channel of the last whole frame.
    pub fn sounding(&self) -> Option<&Sounding> {
        (self.log.sounded > 0).then_some(&self.sounder.latest)
    }

    /// Room to hand a sounding to another thread.
    pub fn sounding_buffer(&self) -> Box<Sounding> {
        Box::new(self.sounder.latest.clone())
    }

    /// Takes `count` more samples of each user; `sample(user, index)` gives them.
    pub fn push(&mut self, count: usize, sample: impl Fn(usize, usize) -> Complex32) {
        let mut taken = 0;
        while taken < count {
            let end = count.min(taken + self.streams[0].capacity() - self.streams[0].len());
            self.streams
                .iter_mut()
                .enumerate()
                .for_each(|(user, stream)| stream.extend((taken..end).map(|index| sample(user, index))));
            self.log.samples_unheard += (end - taken) as u64;
            taken = end;
            self.advance(Remaining::More);
        }
    }

    /// Decodes whatever the samples so far allow.
    pub fn advance(&mut self, remaining: Remaining) {
        loop {
            let moved_on = if self.has_candidate { self.try_frame(remaining) } else { self.search(remaining) };
            if !moved_on {
                break;
            }
        }
        let spent = self.cursor.min(self.streams[0].len()).saturating_sub(self.margin());
        for stream in &mut self.streams {
            stream.drain(..spent);
        }
        self.cursor -= spent;
    }

    /// Any stretch of a frame's length holds one preamble, so the best match in it is the one to try.
    fn search(&mut self, remaining: Remaining) -> bool {
        let end = self.streams[0].len().saturating_sub(self.acquirer.reach()).min(self.cursor + self.frame_samples());
        if end <= self.cursor || (remaining == Remaining::More && end < self.cursor + self.frame_samples()) {
            return false;
        }
        let found = self.acquirer.search(&self.streams, self.cursor..end);
        self.cursor = found.map_or(end, |found| found.body - self.grid.prefix - self.grid.prefix / 2);
        if let Some(found) = found {
            self.synchronizer.carrier_offset = found.carrier_offset.into();
            self.synchronizer.averaged = 0;
            self.has_candidate = true;
        }
        true
    }

    fn try_frame(&mut self, remaining: Remaining) -> bool {
        let length = self.grid.symbol_samples();
        let available = self.streams[0].len().saturating_sub(self.cursor);
        let whole = available + length / 2 >= self.frame_samples();
        let ready = match remaining {
            Remaining::More => available >= self.frame_samples() + length,
            Remaining::AfterThisFrame => whole,
            Remaining::Nothing => available > self.layout.first_data() * length,
        };
        if !ready {
            return false;
        }
        let header = self.synchronizer.lock(&self.streams, self.cursor);
        if header.is_some_and(|header| self.receive(header, whole)) {
            self.log.locks += u64::from(!self.locked);
            self.locked = true;
            self.cursor = self.synchronizer.demodulator.start + self.frame_samples();
            self.log.samples_unheard = self.streams[0].len().saturating_sub(self.cursor) as u64;
        } else {
            // Past the body of the candidate, so that the search cannot return it again.
            self.search_from(self.cursor + length + self.grid.prefix);
        }
        true
    }

    /// Returns whether the frame was intact.
    fn receive(&mut self, header: Header, whole: bool) -> bool {
        let arrived = |index: &usize| {
            self.synchronizer.demodulator.window(&self.streams[0], self.layout.first_data() + index).len()
                == self.grid.fft
        };
        let data = (0..self.layout.data).take_while(arrived).count();
        let drift = self.synchronizer.drift(&self.streams, whole).filter(|_| !self.has_silent_data(data));
        // Seven check bits let one false header in 128 through, so a broken frame counts only where it was expected.
        if drift.is_none() && !self.locked {
            return false;
        }
        let number = self.count_missed(header);
        let Some(drift) = drift else {
            if header.carries_data {
                self.log.record(FrameRecord { number, result: None });
            }
            return false;
        };
        self.sound(&drift, number);
        self.log.symbols += ((self.layout.first_data() + data + usize::from(whole)) * self.layout.stride()) as u64;
        if header.carries_data && data > 0 {
            let cluster = number / self.cluster_frames;
            if std::mem::replace(&mut self.cluster, cluster) != cluster {
                self.meter.checker.end_cluster();
            }
            let result = self.detect(header, &drift, data);
            if (number + 1).is_multiple_of(self.cluster_frames) {
                self.meter.checker.end_cluster();
            }
            self.log.record(FrameRecord { number, result: Some(result) });
        }
        true
    }

    fn has_silent_data(&self, data: usize) -> bool {
        let window_power = |stream: &Vec<Complex32>, position: usize| {
            self.synchronizer.demodulator.window(stream, position).iter().map(Complex32::norm_sqr).sum::<f32>()
        };
        let power = |position: usize| self.streams.iter().map(|stream| window_power(stream, position)).sum::<f32>();
        let pilots = (self.layout.first_pilot()..self.layout.first_data()).map(power).fold(0.0, f32::max);
        (self.layout.first_pilot()..self.layout.first_data() + data).any(|position| power(position) < SILENT * pilots)
    }

    /// Logs the frames between the last header and this one as lost. Returns this one's number without the wrap.
    fn count_missed(&mut self, header: Header) -> u64 {
        let mut number = u64::from(header.number);
        if let Some((last, last_number)) = self.last_header {
            // A number that goes back means that the transmitter started again.
            let step =
                Some(header.number.wrapping_sub(last.number)).filter(|&step| (1..1 << 15).contains(&step)).unwrap_or(1);
            number = last_number + u64::from(step);
            if last.carries_data {
                (last_number + 1..number).for_each(|number| self.log.record(FrameRecord { number, result: None }));
            }
        }
        self.last_header = Some((header, number));
        number
    }

    fn sound(&mut self, drift: &Drift, number: u64) {
        self.sounder.measure(&mut self.synchronizer.demodulator, &self.streams, drift);
        let noise = &self.synchronizer.noise_powers;
        self.sounder.latest.noise_power = f64::from(noise.iter().sum::<f32>()) / noise.len() as f64;
        self.sounder.latest.frame = number;
        self.log.noise_sums.iter_mut().zip(noise).for_each(|(sum, &noise)| *sum += f64::from(noise));
        let (carrier_offset, clock_offset) = self.synchronizer.offsets(drift);
        self.log.carrier_offset_sum += carrier_offset;
        self.log.clock_offset_sum += clock_offset;
        self.log.sounded += 1;
    }

    /// Returns the bits, their errors and the EVM in dB.
    fn detect(&mut self, header: Header, drift: &Drift, data: usize) -> (u64, u64, f64) {
        let demodulator = &mut self.synchronizer.demodulator;
        let before: Counts = self.meter.checker.tally.total;
        let mut errors = 0;
        self.equalizer.train(demodulator, &self.streams, drift, header.number);
        for index in 0..data {
            let address = self.layout.address(header.number, SymbolKind::Data(index));
            self.equalizer.equalize(demodulator, &self.streams, drift, index, |offset, equalized, gains| {
                let wrong = self.meter.take(address + offset, equalized, gains);
                self.log.by_position[index].1 += wrong;
                errors += wrong;
            });
        }
        let after = self.meter.checker.tally.total;
        let symbols = after.symbols - before.symbols;
        let bits = symbols * self.meter.checker.layout.constellation.bits() as u64;
        for (total, _) in &mut self.log.by_position[..data] {
            *total += bits / data as u64;
        }
        let error_energy = after.error_energy.value() - before.error_energy.value();
        (bits, errors, decibels(error_energy / symbols as f64))
    }

    /// A user's gain in the last frame and its mean noise power per subcarrier, in dB of the samples' unit.
    pub fn user_levels(&self, user: usize) -> Option<(f64, f64)> {
        let noise = self.log.noise_sums[user] / self.log.sounded as f64;
        (self.log.decoded > 0).then(|| (decibels(self.equalizer.power_gain(user).into()), decibels(noise)))
    }
}
