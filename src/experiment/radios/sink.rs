//! The sink into a radio.

use crate::error::Result;
use crate::experiment::emit::{Samples, Sink};
use crate::experiment::report::EstimateAge;
use crate::pipeline::{ChainConfig, Control};
use crate::radio::Transmitter;
use std::sync::atomic::{AtomicU64, Ordering};

/// The frames between a sounding and its use, over the frames with data.
#[derive(Clone, Copy, Default)]
pub struct Ages {
    pub frames: u64,
    sum: u64,
    oldest: u64,
}

impl Ages {
    /// `None` if no frame had data.
    pub fn in_milliseconds(self, frame_ms: f64) -> Option<EstimateAge> {
        let mean = self.sum as f64 / self.frames as f64;
        (self.frames > 0).then_some(EstimateAge { mean: mean * frame_ms, max: self.oldest as f64 * frame_ms })
    }
}

pub struct RadioSink<'a> {
    transmitter: Option<&'a mut Transmitter>,
    /// The symbols from one frame to the next, and those of a frame before its design is used.
    frame: u64,
    unprecoded: u64,
    /// After a fault, symbols before this one are dropped.
    resume_at: u64,
    pub ages: Ages,
    /// Where it tells the designer the last of those.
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
            ages: Ages::default(),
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
        if first % self.frame == self.unprecoded
            && let Some(sounded_in) = samples.ticket.design.as_ref().and_then(|design| design.sounded_in)
        {
            // The header's number wraps.
            let age = u64::from(((first / self.frame) as u16).wrapping_sub(sounded_in as u16));
            self.latest_age.inspect(|latest| latest.store(age, Ordering::Relaxed));
            self.ages.frames += 1;
            self.ages.sum += age;
            self.ages.oldest = self.ages.oldest.max(age);
        }
        let Some(transmitter) = &mut self.transmitter else { return Ok(()) };
        if first < self.resume_at {
            return Ok(());
        }
        // A radio may have more channels open than are in use.
        let channel = |index: usize| (index < samples.channels()).then(|| samples.channel(index));
        if !transmitter.send(samples.channel(0).len(), channel)? {
            self.resume_at = (first + 1).next_multiple_of(self.frame);
        }
        Ok(())
    }
}
