//! A transmit stream that writes whole packets, and always ends silent.

use super::burst::{Bursts, LONGEST_WRITE};
use super::device::arguments;
use super::lead::Lead;
use super::silence::Obedience;
use super::watchdog::unwatched;
use super::{Counters, Radio, count};
use crate::base::error::Result;
use crate::frontend::cs16::Cs16;
use crate::radio::{LeadHeld, RadioSettings, ReadBack};
use std::sync::Arc;

const RECEIVERS_LAG_SECONDS: f64 = 0.05;

pub struct Transmitter {
    bursts: Bursts,
    gain: f64,
    /// UHD sends a packet for every write, however short, so what does not fill one waits here for the next samples.
    held: Vec<Vec<Cs16>>,
    packet: usize,
    /// In samples.
    lag: i64,
    obedience: Obedience,
}

impl Transmitter {
    /// The radio was asked for `rate`, and has read `actual` back.
    pub fn new(
        radio: &Arc<Radio>,
        channels: usize,
        (rate, actual): (f64, &ReadBack),
        settings: &RadioSettings,
        counters: &Arc<Counters>,
    ) -> Result<Transmitter> {
        let indices: Vec<usize> = (0..channels).collect();
        let opening = |error: soapysdr::Error| radio.failed("opening the transmit stream", &error);
        let stream = radio.device.tx_stream_args(&indices, arguments(&settings.stream_args)).map_err(opening)?;
        let packet = stream.mtu().map_err(opening)?.clamp(1, LONGEST_WRITE);
        let timing = (radio.timebase(rate, actual.rate), Lead::new(settings.lead, rate, packet));
        Ok(Transmitter {
            bursts: Bursts::new((radio.clone(), stream), counters.clone(), timing, [channels, packet]),
            gain: actual.gain,
            held: (0..channels).map(|_| Vec::with_capacity(packet)).collect(),
            packet,
            lag: (RECEIVERS_LAG_SECONDS * rate) as i64 + 2 * packet as i64,
            obedience: Obedience::default(),
        })
    }

    /// Waits until the clock runs, which on some radios takes the first received samples.
    pub fn activate(&mut self) -> Result<()> {
        let bursts = &mut self.bursts;
        unwatched(|| bursts.stream.activate(None))
            .map_err(|error| bursts.radio.failed("starting to transmit", &error))?;
        let now = bursts.now()?;
        bursts.wait(now, now + 1)
    }

    /// Sends `length` samples of each channel; `None` stands for silence.
    /// Returns false if the burst ended. The next call should then begin a frame.
    pub fn send<'s>(&mut self, length: usize, channel: impl Fn(usize) -> Option<&'s [Cs16]>) -> Result<bool> {
        self.obedience.set_playing(true);
        if self.obedience.is_asked() {
            return self.pause().map(|()| false);
        }
        self.bursts.begin()?;
        let hold = |held: &mut Vec<Vec<Cs16>>, range: std::ops::Range<usize>| {
            for (index, held) in held.iter_mut().enumerate() {
                match channel(index) {
                    Some(samples) => held.extend_from_slice(&samples[range.clone()]),
                    None => held.resize(held.len() + range.len(), Cs16::ZERO),
                }
            }
        };
        let completing = ((self.packet - self.held[0].len()) % self.packet).min(length);
        hold(&mut self.held, 0..completing);
        if self.held[0].len() == self.packet && !self.send_held()? {
            return Ok(false);
        }
        let whole = (length - completing) / self.packet * self.packet;
        if whole > 0 && !self.bursts.send(whole, |index| channel(index).map(|samples| &samples[completing..]))? {
            return Ok(false);
        }
        hold(&mut self.held, completing + whole..length);
        Ok(true)
    }

    fn send_held(&mut self) -> Result<bool> {
        let (held, length) = (&self.held, self.held[0].len());
        let sent = if length > 0 { self.bursts.send(length, |index| Some(&held[index])) } else { Ok(true) };
        self.held.iter_mut().for_each(Vec::clear);
        sent
    }

    fn pause(&mut self) -> Result<()> {
        self.finish()?;
        if self.obedience.wait_for_leave() {
            let radio = &self.bursts.radio;
            count(&self.bursts.counters.pauses);
            radio.set_transmit_gain(Some(self.gain)).map_err(|error| radio.failed("raising the gain again", &error))?;
        }
        Ok(())
    }

    /// Ends the burst, waits until it has played, and lowers the gain. After a failure each step is still tried.
    pub fn finish(&mut self) -> Result<()> {
        let (sent, ended) = (self.send_held(), self.bursts.finish());
        self.bursts.radio.lower_gain();
        self.obedience.set_playing(false);
        sent.and(ended)
    }

    /// Waits until what was sent has reached the receivers, which lag. The stream stays active meanwhile, because
    /// LimeSuiteNG stops both directions with either.
    pub fn linger(&self) -> Result<()> {
        let now = self.bursts.now()?;
        self.bursts.wait(now, now + self.lag)
    }

    /// When the next sample will play, on the radio's clock. `None` between bursts.
    pub fn next_tick(&self) -> Option<i64> {
        self.bursts.next_tick().map(|tick| tick + self.held[0].len() as i64)
    }

    pub fn lead(&self) -> Option<LeadHeld> {
        self.bursts.lead.held()
    }

    pub fn deactivate(&mut self) {
        if self.bursts.stream.active() && !self.bursts.radio.must_stay_open() {
            // The run has ended, and closing tries again.
            let _ = self.bursts.stream.deactivate(None);
        }
    }
}
