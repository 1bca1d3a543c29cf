//! `loopback`: the pipeline into a simulated channel and receiver, with the channel known or sounded from frames.

use super::report::Report;
use super::simulated::{SimulatedLink, air_for};
use super::{Monitor, receive, stream, stream_scenario};
use crate::channel::Air;
use crate::error::Result;
use crate::pipeline::{Block, Chain, Designer, Output, Run, Schedule, Sink};
use crate::random::{self, Purpose, gaussian};
use crate::receive::{FrameReceiver, Remaining, Sounding};
use crate::scenario::Settings;
use crate::simd::{LANES, Planes, Row};
use crossbeam_channel::{Receiver, Sender};
use std::sync::Arc;
use std::time::Duration;

struct KnownChannelSink<'a> {
    link: SimulatedLink<'a>,
    monitor: &'a Monitor,
}

impl Sink for KnownChannelSink<'_> {
    fn output(&self) -> Output {
        Output::Float
    }

    fn consume(&mut self, block: &Block) -> Result<()> {
        self.link.receive(block);
        self.monitor.show(&self.link.receiver.meter.checker, |_| ());
        Ok(())
    }
}

pub fn run(settings: Settings, monitor: &Monitor) -> Result<Report> {
    let chain = Chain::new(settings)?;
    if chain.frames.is_some() {
        return with_frames(&chain, monitor);
    }
    let mut sink = KnownChannelSink { link: SimulatedLink::new(&chain), monitor };
    let (mut report, _) = stream_scenario(&chain, chain.epoch(0)?, None, &mut sink, monitor);
    sink.link.end_channel();
    report.add_errors(&sink.link.receiver.meter.checker);
    Ok(report)
}

/// Passes samples through a simulated channel and noise into the frame receiver.
pub(super) struct NoisyAir<'a> {
    chain: &'a Chain,
    air: Air,
    noisy: Planes,
}

impl<'a> NoisyAir<'a> {
    pub(super) fn new(chain: &'a Chain) -> NoisyAir<'a> {
        NoisyAir {
            chain,
            air: air_for(chain),
            noisy: Planes::zeroed(chain.setup().users, chain.setup().grid.symbol_samples().div_ceil(LANES)),
        }
    }

    pub(super) fn pass(
        &mut self,
        channel: &crate::channel::Channel,
        waveform: &[crate::simd::Lanes],
        index: u64,
        receiver: &mut FrameReceiver,
    ) {
        let (settings, length) = (&self.chain.settings, self.chain.setup().grid.symbol_samples());
        let (mut noise, deviation) =
            (random::stream(settings.run.seed, Purpose::Noise, index), settings.simulation.noise_power().sqrt() as f32);
        let clean = self.air.samples(channel, waveform);
        for user in 0..channel.users() {
            let (clean, noisy) = (clean.row(user), self.noisy.row_mut(user));
            (0..length).for_each(|sample| noisy.put(sample, clean.at(sample) + gaussian(&mut noise) * deviation));
        }
        receiver.push(length, |user, sample| self.noisy.row(user).at(sample));
    }
}

/// A buffer that goes to the design thread after each frame, and whether it holds that frame's sounding.
type Feedback = (Box<Sounding>, bool);

struct FrameSink<'a> {
    air: NoisyAir<'a>,
    receiver: FrameReceiver,
    monitor: &'a Monitor,
    to_designer: Sender<Feedback>,
    from_designer: Receiver<Box<Sounding>>,
    frames_with_data: u64,
    sounded: u64,
}

impl Sink for FrameSink<'_> {
    fn output(&self) -> Output {
        Output::Float
    }

    fn consume(&mut self, block: &Block) -> Result<()> {
        let (ticket, chain) = (&block.ticket, self.air.chain);
        let (Some(channel), Some(layout)) = (&ticket.epoch.channel, chain.settings.frame) else { return Ok(()) };
        for symbol in 0..ticket.count {
            self.air.pass(
                channel,
                block.waveform(symbol, chain.setup().antennas),
                ticket.first + symbol as u64,
                &mut self.receiver,
            );
        }
        if (ticket.first + ticket.count as u64).is_multiple_of(layout.period()) {
            self.frames_with_data += u64::from(ticket.epoch.design.is_some());
            self.receiver.advance(Remaining::AfterThisFrame);
            let is_fresh = std::mem::replace(&mut self.sounded, self.receiver.log.sounded) < self.sounded;
            if let Ok(mut buffer) = self.from_designer.try_recv() {
                self.receiver.sounding().inspect(|sounding| buffer.copy_from(sounding));
                // The design thread has gone only if the run is ending.
                let _ = self.to_designer.try_send((buffer, is_fresh));
            }
            self.monitor.show(&self.receiver.meter.checker, |snapshot| {
                snapshot.frames = Some((self.receiver.log.decoded, self.receiver.log.lost))
            });
        }
        Ok(())
    }
}

/// Each frame is precoded from the sounding in the frame before, so the first one on a new channel has no data.
fn with_frames(chain: &Chain, monitor: &Monitor) -> Result<Report> {
    let (receiver, frame) = (receive::frame_receiver(chain)?, chain.settings.frame_period());
    let ((to_designer, feedback), (recycle, from_designer)) =
        (crossbeam_channel::bounded::<Feedback>(1), crossbeam_channel::bounded(1));
    let _ = recycle.try_send(receiver.sounding_buffer());
    let (mut next_frame, mut latest): (u64, Option<Sounding>) = (0, None);
    let designer: Designer = Box::new(move || {
        let Ok((buffer, is_fresh)) = feedback.try_recv() else {
            std::thread::sleep(Duration::from_micros(100));
            return Ok(None);
        };
        let channel_of = |number: u64| (number * frame).checked_div(chain.settings.run.coherence).unwrap_or(0);
        next_frame += 1;
        latest = if is_fresh { Some((*buffer).clone()) } else { latest.take() }
            .filter(|_| channel_of(next_frame) == channel_of(next_frame - 1));
        let _ = recycle.try_send(buffer);
        chain.sounded_epoch(channel_of(next_frame), latest.as_ref()).map(Some)
    });
    let mut sink = FrameSink {
        air: NoisyAir::new(chain),
        receiver,
        monitor,
        to_designer,
        from_designer,
        frames_with_data: 0,
        sounded: 0,
    };
    let (control, first) = (monitor.control(), Arc::new(chain.sounded_epoch(0, None)?));
    let outcome = stream(
        Run { chain, control: &control, first, schedule: Schedule::Every(frame, designer), given: None },
        &mut sink,
        monitor,
    );
    let mut report = Report::of_run(chain, &outcome, None, &control, monitor);
    report.add_frames(chain, &sink.receiver, Some(sink.frames_with_data));
    Ok(report)
}
