//! The sink into a radio.

use super::ages::Ages;
use crate::base::error::Result;
use crate::pipeline::{ChainConfig, Control};
use crate::radio::Transmitter;
use crate::run::emit::{Samples, Sink};
use std::sync::atomic::{AtomicU64, Ordering};

pub struct RadioSink<'a> {
    transmitter: Option<&'a mut Transmitter>,
    /// The symbols from one frame to the next, and those of a frame before its design is used.
    frame: u64,
    unprecoded: u64,
    /// After a fault, symbols before this one are dropped.
    resume_at: u64,
    /// The stream's samples so far, sent or dropped, and the tick at which its first would have played.
    position: i64,
    origin: i64,
    pub ages: Ages,
    /// Where it tells the designer the last of those, in frames.
    latest_age: Option<&'a AtomicU64>,
}

impl<'a> RadioSink<'a> {
    pub fn new(
        transmitter: Option<&'a mut Transmitter>,
        chain: &ChainConfig,
        latest_age: Option<&'a AtomicU64>,
    ) -> RadioSink<'a> {
        RadioSink {
            transmitter,
            frame: chain.frame_period(),
            unprecoded: chain.unprecoded(),
            resume_at: 0,
            latest_age,
            position: 0,
            origin: 0,
            ages: Ages::new(chain.frame_period() * chain.setup.grid.symbol_samples() as u64),
        }
    }

    /// Lets what is queued play and arrive, and leaves the transmitter silent.
    pub fn close(&mut self, control: &Control) {
        let Some(transmitter) = self.transmitter.take() else { return };
        control.guard("sink", || {
            transmitter.finish()?;
            if control.error().is_none() { transmitter.linger() } else { Ok(()) }
        });
    }
}

impl Sink for RadioSink<'_> {
    fn waits(&self) -> bool {
        true
    }

    fn start(&mut self) -> Result<()> {
        self.transmitter.as_mut().map_or(Ok(()), |transmitter| transmitter.activate())
    }

    fn consume(&mut self, samples: &Samples) -> Result<()> {
        let first = samples.first_symbol();
        let Some(transmitter) = &mut self.transmitter else { return Ok(()) };
        if first % self.frame == self.unprecoded {
            // The header's number wraps.
            let sounded_in =
                samples.ticket.design.as_ref().and_then(|design| design.sounded_in).map(|frame| frame as u16);
            let age = self.ages.add((first / self.frame) as u16, self.origin, sounded_in);
            self.latest_age.zip(age).inspect(|(latest, age)| latest.store(*age, Ordering::Relaxed));
        }
        self.position += samples.channel(0).len() as i64;
        if first < self.resume_at {
            return Ok(());
        }
        // A radio may have more channels open than are in use.
        let channel = |index: usize| (index < samples.channels()).then(|| samples.channel(index));
        if !transmitter.send(samples.channel(0).len(), channel)? {
            self.resume_at = (first + 1).next_multiple_of(self.frame);
        }
        self.origin = transmitter.next_tick().map_or(self.origin, |tick| tick - self.position);
        Ok(())
    }
}
