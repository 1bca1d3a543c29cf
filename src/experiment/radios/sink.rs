//! The sink into a radio.

use crate::error::Result;
use crate::experiment::emit::{Samples, Sink};
use crate::experiment::report::EstimateAge;
use crate::pipeline::Control;
use crate::radio::Transmitter;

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
    /// `None` once it is closed.
    transmitter: Option<Transmitter<'a>>,
    /// The symbols from one frame to the next.
    frame: u64,
    /// After a fault, symbols before this one are dropped.
    resume_at: u64,
    pub ages: Ages,
}

impl<'a> RadioSink<'a> {
    pub fn new(transmitter: Option<Transmitter<'a>>, frame: u64) -> RadioSink<'a> {
        RadioSink { transmitter, frame, resume_at: 0, ages: Ages::default() }
    }

    /// Lets what is queued play, and leaves the transmitter silent.
    pub fn close(&mut self, control: &Control) {
        if let Some(mut transmitter) = self.transmitter.take()
            && let Err(error) = transmitter.finish()
        {
            control.fail(error);
        }
    }
}

impl Sink for RadioSink<'_> {
    fn waits(&self) -> bool {
        true
    }

    fn start(&mut self) -> Result<()> {
        let Some(transmitter) = &mut self.transmitter else { return Ok(()) };
        transmitter.activate()?;
        transmitter.wait_for_clock()
    }

    fn consume(&mut self, samples: &Samples) -> Result<()> {
        let first = samples.first_symbol();
        if first.is_multiple_of(self.frame)
            && let Some(sounded_in) = samples.ticket.design.as_ref().and_then(|design| design.sounded_in)
        {
            let age = (first / self.frame).saturating_sub(sounded_in);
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
