//! A transmit stream that writes whole packets, and always ends silent.

use super::burst::{Bursts, LONGEST_WRITE};
use super::driver::{RadioControl, TransmitStream};
use super::lead::Lead;
use super::silence::MuteState;
use super::watchdog::unwatched;
use super::{Counters, Timebase, count};
use crate::base::error::Result;
use crate::frontend::cs16::Cs16;
use crate::radio::{LeadHeld, LeadSettings};
use std::sync::Arc;

const RECEIVERS_LAG_SECONDS: f64 = 0.05;

pub struct Transmitter {
    bursts: Bursts,
    /// The gain to return to after a pause.
    gain: f64,
    /// UHD sends a packet for every write, however short, so what does not fill one waits here for the next samples.
    held: Vec<Vec<Cs16>>,
    packet: usize,
    /// The samples by which receivers may lag.
    lag: i64,
    mute: MuteState,
}

impl Transmitter {
    pub fn new(
        (radio, stream): (Arc<dyn RadioControl>, Box<dyn TransmitStream>),
        channels: usize,
        (rate, timebase): (f64, Timebase),
        (gain, lead): (f64, LeadSettings),
        counters: Arc<Counters>,
    ) -> Transmitter {
        let packet = stream.packet().clamp(1, LONGEST_WRITE);
        let timing = (timebase, Lead::new(lead, rate, packet));
        Transmitter {
            bursts: Bursts::new((radio, stream), counters, timing, [channels, packet]),
            gain,
            held: (0..channels).map(|_| Vec::with_capacity(packet)).collect(),
            packet,
            lag: (RECEIVERS_LAG_SECONDS * rate) as i64 + 2 * packet as i64,
            mute: MuteState::default(),
        }
    }

    /// Waits until the clock runs, which on some radios takes the first received samples.
    pub fn activate(&mut self) -> Result<()> {
        let bursts = &mut self.bursts;
        unwatched(|| bursts.stream.activate())?;
        let now = bursts.now()?;
        bursts.wait(now, now + 1)
    }

    /// Sends `length` samples of each channel; `None` stands for silence.
    /// Returns false if the burst ended. The next call should then begin a frame.
    pub fn send<'s>(&mut self, length: usize, channel: impl Fn(usize) -> Option<&'s [Cs16]>) -> Result<bool> {
        self.mute.set_playing(true);
        if self.mute.is_asked() {
            return self.pause().map(|()| false);
        }
        if self.bursts.next_tick().is_none() {
            let start = self.bursts.earliest_start()?;
            self.bursts.begin(start);
        }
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
        if self.mute.wait_for_resume() {
            count(&self.bursts.counters.pauses);
            self.bursts.radio.raise_gain(self.gain)?;
        }
        Ok(())
    }

    /// Ends the burst, waits until it has played, and lowers the gain. After a failure each step is still tried.
    pub fn finish(&mut self) -> Result<()> {
        let (sent, ended) = (self.send_held(), self.bursts.finish());
        self.bursts.radio.lower_gain();
        self.mute.set_playing(false);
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
        self.bursts.stream.deactivate();
    }
}
