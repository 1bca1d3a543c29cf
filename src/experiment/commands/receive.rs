//! `rx` on a recording.

use crate::channel::Channel;
use crate::error::{Result, require};
use crate::experiment::Monitor;
use crate::experiment::listener::{Circumstances, Listener};
use crate::experiment::report::Report;
use crate::experiment::rig::Rig;
use crate::experiment::simulate::NoisyAir;
use crate::frontend::cs16::FULL_SCALE;
use crate::io::sigmf::Recording;
use crate::receive::{FrameReceiver, Remaining};
use crate::scenario::Settings;
use crate::simd::{Planes, Row};
use std::sync::atomic::Ordering;

/// Rates that differ by less than this share are one rate, as two clocks see it.
const SAME_RATE: f64 = 1e-4;

/// A recording of the antennas passes through the scenario's channel and noise first.
pub fn from_recording(settings: &Settings, mut recording: Recording, monitor: &Monitor) -> Result<Report> {
    let rig = &Rig::new(settings, monitor)?;
    let setup = settings.setup();
    let channels = recording.description.channels;
    let holds_antennas = recording.description.holds_antennas;
    require!(
        !holds_antennas || setup.antennas == channels,
        "the recording has {channels} channels; set --antennas to match"
    );
    let (users, guess) = settings.heard.on(if holds_antennas { setup.users } else { channels }, "the recording")?;
    let mut listener = Listener::new(rig, users)?;
    let error = decode(rig, &mut recording, &mut listener).err();
    listener.receiver.advance(Remaining::Nothing);
    let mut report = Report::new(settings, listener.symbols(), error, monitor);
    report.add_notes(guess);
    if holds_antennas {
        report.note(
            "The recording holds the antennas' samples, so they passed through the scenario's channel and noise.",
        );
    }
    let is_other = |rate: &f64| (rate / settings.rate - 1.0).abs() > SAME_RATE;
    let likely_cause = recording.description.rate.filter(is_other).map(|rate| {
        format!(
            "the recording's sample rate is {rate} and --rate is {}; resample it to the transmitter's rate",
            settings.rate
        )
    });
    if let Some(rate) = recording.description.rate.filter(is_other) {
        report.note(format!("The recording's sample rate is {rate}, but it was read at --rate {}.", settings.rate));
    }
    listener.report(rig, Circumstances { sent: None, likely_cause, is_simulated: holds_antennas }, &mut report);
    Ok(report)
}

fn decode(rig: &Rig, recording: &mut Recording, listener: &mut Listener) -> Result<()> {
    let monitor = rig.monitor;
    let length = rig.chain.setup().grid.symbol_samples();
    let symbols = recording.samples.div_ceil(length as u64).min(rig.settings.run.symbols.unwrap_or(u64::MAX));
    let mut replay = recording.description.holds_antennas.then(|| Replay::new(rig, &listener.receiver));
    monitor.begin(Some(symbols), "Decoding the recording.");
    for symbol in (0..symbols).take_while(|_| !monitor.stop_requested()) {
        let count = recording.advance(length)?;
        match &mut replay {
            None => listener
                .receiver
                .push(listener.receiver.channels(), count, |channel, index| recording.sample(channel, index)),
            Some(_) if count < length => break,
            Some(replay) => replay.pass(recording, symbol, &mut listener.receiver),
        }
        let log = listener.receiver.log();
        monitor.done.store(symbol + 1, Ordering::Relaxed);
        monitor.show(listener.receiver.checker(), |snapshot| snapshot.frames = Some((log.decoded, log.lost)));
    }
    Ok(())
}

/// Sends recorded antennas through the simulated air.
struct Replay<'a> {
    rig: &'a Rig<'a>,
    air: NoisyAir,
    channel: Channel,
    waveform: Planes,
}

impl<'a> Replay<'a> {
    fn new(rig: &'a Rig, receiver: &FrameReceiver) -> Replay<'a> {
        let air = &rig.settings.air;
        let waveform = Planes::zeroed(air.antennas, air.grid.time_blocks());
        Replay { rig, air: NoisyAir::new(rig.settings, receiver), channel: air.at(0), waveform }
    }

    /// The recording is at OFDM symbol `symbol`.
    fn pass(&mut self, recording: &Recording, symbol: u64, receiver: &mut FrameReceiver) {
        let air = &self.rig.settings.air;
        if symbol > 0 && air.still_around(symbol).start == symbol {
            self.channel = air.at(symbol);
        }
        let scale = FULL_SCALE / self.rig.chain.cs16_scale;
        for antenna in 0..air.antennas {
            let row = self.waveform.row_mut(antenna);
            for sample in 0..air.grid.fft {
                row.put(sample, recording.sample(antenna, air.grid.prefix + sample) * scale);
            }
        }
        self.air.pass(&self.channel, &self.waveform, symbol, receiver);
    }
}
