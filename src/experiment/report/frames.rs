//! What the frame receiver found.

use super::errors::Levels;
use super::text::{MOST_ROWS, fixed};
use super::{Report, figures};
use crate::receive::{FrameReceiver, FrameRecord, Sounding};
use serde::Serialize;
use std::fmt::{Formatter, Result};

/// An antenna this far under the median one is named in a note.
const WEAK_ANTENNA_DB: f64 = -12.0;

#[derive(Clone, Debug, Serialize)]
pub struct FrameFields {
    frames: u64,
    frames_lost: u64,
    locks: u64,
    cfo_hz: Option<f64>,
    clock_offset_ppm: Option<f64>,
    ber_by_position: Vec<Option<f64>>,
    frame_log: Vec<LogEntry>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    antennas: Vec<Antenna>,
}

#[derive(Clone, Debug, Serialize)]
struct LogEntry {
    frame: u64,
    lost: bool,
    #[serde(flatten)]
    decoded: Option<Decoded>,
}

#[derive(Clone, Debug, Serialize)]
struct Decoded {
    bits: u64,
    bit_errors: u64,
    evm_db: f64,
}

#[derive(Clone, Debug, Serialize)]
struct Antenna {
    gain_db: f64,
    delay_ns: f64,
}

fn log_entry(record: &FrameRecord) -> LogEntry {
    let decoded = record.result.map(|(bits, bit_errors, evm_db)| Decoded { bits, bit_errors, evm_db });
    LogEntry { frame: record.number, lost: decoded.is_none(), decoded }
}

impl Report {
    /// `sent` is the number of frames with data, where the transmitter is known.
    pub(crate) fn add_frames(&mut self, receiver: &FrameReceiver, rate: f64, sent: Option<u64>) {
        let log = &receiver.log;
        self.add_errors(&receiver.meter.checker);
        for (index, user) in self.fields.errors.iter_mut().flat_map(|errors| &mut errors.users).enumerate() {
            let (gain_db, noise_db) = receiver.user_levels(index).unzip();
            user.levels = Some(Levels { gain_db, noise_db });
        }
        let frames_lost = sent.map_or(log.lost, |sent| sent.saturating_sub(log.decoded));
        self.note_count(frames_lost, "frames were lost. Their bits are in no count above");
        let ber_by_position: Vec<Option<f64>> =
            log.by_position.iter().map(|&(bits, errors)| (bits > 0).then(|| errors as f64 / bits as f64)).collect();
        self.figures.extend(figures::by_position(&log.by_position));
        let antennas = match receiver.sounding() {
            Some(sounding) => self.add_sounding(sounding, rate),
            None => {
                self.note("No frame was found. The signal may be too weak for the preamble.");
                Vec::new()
            }
        };
        let mean = |sum: f64| (log.sounded > 0).then(|| sum / log.sounded as f64);
        self.fields.frames = Some(FrameFields {
            frames: log.decoded,
            frames_lost,
            locks: log.locks,
            cfo_hz: mean(log.carrier_offset_sum * rate / receiver.grid.fft as f64),
            clock_offset_ppm: mean(log.clock_offset_sum * 1e6),
            ber_by_position,
            frame_log: log.records.iter().map(log_entry).collect(),
            antennas,
        });
    }

    fn add_sounding(&mut self, sounding: &Sounding, rate: f64) -> Vec<Antenna> {
        let taps = sounding.taps();
        self.sounded = Some(([1, taps.count, taps.users, taps.antennas], taps.values));
        let mut antennas = Vec::new();
        for (index, health) in sounding.antenna_health().into_iter().enumerate() {
            if health.gain_db < WEAK_ANTENNA_DB {
                let loss = -health.gain_db;
                self.note(format!("Antenna {index} is {loss:.0} dB under the others; check its cable and port."));
            }
            antennas.push(Antenna { gain_db: health.gain_db, delay_ns: health.delay_samples * (1e9 / rate) });
        }
        antennas
    }

    pub(super) fn write_frames(&self, out: &mut Formatter) -> Result {
        let Some(FrameFields { frames, frames_lost, cfo_hz, clock_offset_ppm, antennas, .. }) = &self.fields.frames
        else {
            return Ok(());
        };
        write!(out, "\nFrames: {frames} decoded, {frames_lost} lost. ")?;
        writeln!(out, "Carrier offset {} Hz, clock offset {} ppm", fixed(*cfo_hz, 1), fixed(*clock_offset_ppm, 1))?;
        if (1..=MOST_ROWS).contains(&antennas.len()) {
            let list = |cell: fn(&Antenna) -> String| antennas.iter().map(cell).collect::<Vec<String>>().join(" ");
            writeln!(out, "Antenna gains in dB: {}", list(|antenna| fixed(antenna.gain_db, 1)))?;
            writeln!(out, "Antenna delays in ns: {}", list(|antenna| fixed(antenna.delay_ns, 0)))?;
        }
        Ok(())
    }
}
