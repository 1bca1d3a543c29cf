//! The frame receiver on received samples, and `rx` on a recording.

use super::Monitor;
use super::loopback::NoisyAir;
use super::report::Report;
use crate::error::{Result, bad_input, failure, require};
use crate::frontend::cs16::FULL_SCALE;
use crate::io::sigmf::Recording;
use crate::pipeline::Chain;
use crate::receive::{ErrorMeter, FrameReceiver, Remaining};
use crate::scenario::Settings;
use crate::simd::{Planes, Row};
use num_complex::Complex32;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// A 12-bit converter's largest value is a little under full scale.
const CLIPPING_LEVEL: f32 = 0.998;

pub(super) fn frame_receiver(chain: &Chain) -> Result<FrameReceiver> {
    let sequences = chain.frames.as_ref().ok_or_else(|| bad_input!("the receiver needs frames; leave --frames on"))?;
    let meter = ErrorMeter::new(chain.setup().isa, &chain.mapper.layout, chain.source.clone());
    Ok(FrameReceiver::new(
        chain.setup(),
        &chain.mapper,
        sequences,
        chain.gain_law(),
        chain.settings.largest_offset,
        meter,
    ))
}

/// The frame receiver behind a converter: it also counts clipped samples.
pub(super) struct Listener {
    pub receiver: FrameReceiver,
    users: usize,
    symbol_samples: u64,
    samples: u64,
    clipped: u64,
    /// The samples so far, in OFDM symbols.
    pub progress: Arc<AtomicU64>,
}

impl Listener {
    pub fn new(chain: &Chain) -> Result<Listener> {
        let (users, symbol_samples) = (chain.setup().users, chain.setup().grid.symbol_samples() as u64);
        Ok(Listener {
            receiver: frame_receiver(chain)?,
            users,
            symbol_samples,
            samples: 0,
            clipped: 0,
            progress: Arc::default(),
        })
    }

    /// `sample(user, index)` has full scale at one.
    pub fn push(&mut self, count: usize, sample: impl Fn(usize, usize) -> Complex32) {
        let clips = |value: Complex32| (CLIPPING_LEVEL..1.001).contains(&value.re.abs().max(value.im.abs()));
        self.clipped += (0..self.users)
            .map(|user| (0..count).filter(|&index| clips(sample(user, index))).count() as u64)
            .sum::<u64>();
        self.receiver.push(count, sample);
        self.samples += count as u64;
        self.progress.store(self.samples / self.symbol_samples, Ordering::Relaxed);
    }

    /// `sent` is the number of frames with data, where the transmitter is known.
    pub fn report(&self, chain: &Chain, sent: Option<u64>, report: &mut Report, monitor: &Monitor) {
        report.add_frames(chain, &self.receiver, sent);
        report.set("rx_clipped", self.clipped.into());
        if self.clipped > 0 {
            report.note(format!(
                "{} received samples were clipped; lower --rx-gain or --gain, or add attenuation.",
                self.clipped
            ));
        }
        if self.receiver.log.decoded == 0 && !monitor.stop_requested() {
            report.fail(failure!("no frame with data was decoded; check the signal's level and length, and that the scenario matches the transmitter's"));
        }
    }
}

/// A recording of the antennas passes through the scenario's channel and noise first.
pub fn from_recording(settings: Settings, mut recording: Recording, monitor: &Monitor) -> Result<Report> {
    let chain = &Chain::new(settings)?;
    let (setup, run, holds_antennas) = (chain.setup(), &chain.settings.run, recording.description.holds_antennas);
    let (channels, length) = (recording.description.channels, setup.grid.symbol_samples());
    let (option, fits) =
        if holds_antennas { ("--antennas", setup.antennas == channels) } else { ("--users", setup.users <= channels) };
    require!(fits, "the recording has {channels} channels; set {option} to match");
    let symbols = recording.samples.div_ceil(length as u64).min(run.symbols.unwrap_or(u64::MAX));
    let (mut listener, mut simulated) =
        (Listener::new(chain)?, holds_antennas.then(|| (NoisyAir::new(chain), chain.draw_channel(0))));
    let (mut waveform, mut error) = (Planes::zeroed(setup.antennas, setup.grid.time_blocks()), None);
    monitor.begin(Some(symbols), "Decoding the recording.");
    for symbol in (0..symbols).take_while(|_| !monitor.stop_requested()) {
        let Ok(count) = recording.advance(length).map_err(|cause| error = Some(cause)) else { break };
        match &mut simulated {
            None => listener.push(count, |user, index| recording.sample(user, index)),
            Some(_) if count < length => break,
            Some((air, channel)) => {
                if run.coherence > 0 && symbol.is_multiple_of(run.coherence) {
                    *channel = chain.draw_channel(symbol / run.coherence);
                }
                for (antenna, sample) in
                    (0..setup.antennas).flat_map(|antenna| (0..setup.grid.fft).map(move |sample| (antenna, sample)))
                {
                    waveform.row_mut(antenna).put(
                        sample,
                        recording.sample(antenna, setup.grid.prefix + sample) * (FULL_SCALE / chain.cs16_scale),
                    );
                }
                air.pass(channel, &waveform, symbol, &mut listener.receiver);
            }
        }
        monitor.done.store(symbol + 1, Ordering::Relaxed);
        monitor.show(&listener.receiver.meter.checker, |snapshot| {
            snapshot.frames = Some((listener.receiver.log.decoded, listener.receiver.log.lost))
        });
    }
    listener.receiver.advance(Remaining::Nothing);
    let mut report = Report::new(&chain.settings, listener.receiver.log.symbols, error, monitor);
    if holds_antennas {
        report.note(
            "The recording holds the antennas' samples, so they passed through the scenario's channel and noise."
                .to_owned(),
        );
    }
    listener.report(chain, None, &mut report, monitor);
    Ok(report)
}
