//! The report's fields from a receiver.

use super::{Report, figures};
use crate::pipeline::Chain;
use crate::receive::{Checker, Counts, FrameReceiver, FrameRecord, Tally};
use serde_json::{Map, Value, json};

/// An antenna this far under the median one is named in a note.
const WEAK_ANTENNA_DB: f64 = -12.0;

fn counts(counts: &Counts) -> Map<String, Value> {
    let mut fields = vec![
        ("bits", json!(counts.bits.trials)),
        ("bit_errors", json!(counts.bits.errors)),
        ("ber", json!(counts.bits.rate())),
        ("ber_interval", json!(counts.bits.interval())),
        ("ser", json!(counts.ser())),
        ("evm_db", json!(counts.evm_db())),
    ];
    if counts.coded_bits.trials > 0 {
        fields.extend([
            ("coded_bits", json!(counts.coded_bits.trials)),
            ("coded_bit_errors", json!(counts.coded_bits.errors)),
            ("coded_ber", json!(counts.coded_bits.rate())),
            ("coded_ber_interval", json!(counts.coded_bits.interval())),
        ]);
    }
    fields.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
}

pub fn error_fields(tally: &Tally) -> Map<String, Value> {
    let (mut fields, mut users): (Map<String, Value>, Vec<Map<String, Value>>) =
        (counts(&tally.total), tally.users.iter().map(counts).collect());
    for (prefix, rates) in
        [("", &tally.measured), ("predicted_", &tally.predicted)].into_iter().filter(|(_, rates)| rates.sum().is_some())
    {
        fields.insert(format!("{prefix}sum_rate"), json!(rates.sum()));
        fields.insert(format!("{prefix}min_rate"), json!(rates.weakest()));
        for (user, fields) in users.iter_mut().enumerate() {
            fields.insert(format!("{prefix}rate"), json!(rates.user(user)));
            fields.insert(format!("{prefix}sqinr_db"), json!(rates.sqinr_db(user)));
        }
    }
    fields.insert("users".to_owned(), users.into());
    fields
}

fn frame_fields(record: &FrameRecord) -> Value {
    match record.result {
        Some((bits, errors, evm_db)) => {
            json!({ "frame": record.number, "lost": false, "bits": bits, "bit_errors": errors, "evm_db": evm_db })
        }
        None => json!({ "frame": record.number, "lost": true }),
    }
}

impl Report {
    pub(crate) fn add_errors(&mut self, checker: &Checker) {
        self.fields.extend(error_fields(&checker.tally));
        self.figures.splice(0..0, figures::of_checker(checker, None));
        if self.at("config/code") != "none" && checker.tally.total.coded_bits.trials == 0 {
            self.set("coded_ber", Value::Null);
            self.note(format!("No codeword was completed: one takes {} symbols.", checker.layout.span));
        }
    }

    /// `sent` is the number of frames with data, where the transmitter is known.
    pub(crate) fn add_frames(&mut self, chain: &Chain, receiver: &FrameReceiver, sent: Option<u64>) {
        let (log, grid) = (&receiver.log, receiver.grid);
        self.add_errors(&receiver.meter.checker);
        let lost = sent.map_or(log.lost, |sent| sent.saturating_sub(log.decoded));
        let mean = |sum: f64| (log.sounded > 0).then(|| sum / log.sounded as f64);
        let by_position: Vec<Option<f64>> =
            log.by_position.iter().map(|&(bits, errors)| (bits > 0).then(|| errors as f64 / bits as f64)).collect();
        self.set("frames", log.decoded.into());
        self.set("frames_lost", lost.into());
        self.set("locks", log.locks.into());
        self.set("cfo_hz", json!(mean(log.carrier_offset_sum * chain.settings.rate / grid.fft as f64)));
        self.set("clock_offset_ppm", json!(mean(log.clock_offset_sum * 1e6)));
        self.figures.extend(figures::by_position(&by_position));
        self.set("ber_by_position", json!(by_position));
        self.set("frame_log", log.records.iter().map(frame_fields).collect());
        for (user, fields) in
            self.fields.get_mut("users").and_then(Value::as_array_mut).into_iter().flatten().enumerate()
        {
            let (gain_db, noise_db) = receiver.user_levels(user).unzip();
            (fields["gain_db"], fields["noise_db"]) = (json!(gain_db), json!(noise_db));
        }
        if lost > 0 {
            self.note(format!("{lost} frames were lost. Their bits are in no count above."));
        }
        let Some(sounding) = receiver.sounding() else {
            return self.note("No frame was found. The signal may be too weak for the preamble.".to_owned());
        };
        let health = sounding.antenna_health();
        let nanoseconds = 1e9 / chain.settings.rate;
        self.set(
            "antennas",
            health
                .iter()
                .map(|antenna| json!({ "gain_db": antenna.gain_db, "delay_ns": antenna.delay_samples * nanoseconds }))
                .collect(),
        );
        for (index, antenna) in health.iter().enumerate().filter(|(_, antenna)| antenna.gain_db < WEAK_ANTENNA_DB) {
            self.note(format!(
                "Antenna {index} is {:.0} dB under the others; check its cable and port.",
                -antenna.gain_db
            ));
        }
        let taps = sounding.taps();
        self.sounded = Some(([1, taps.count, taps.users, taps.antennas], taps.values));
    }
}
