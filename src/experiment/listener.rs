//! The frame receiver behind a converter, as a radio and a recording both feed it.

use super::report::Report;
use super::rig::Rig;
use crate::channel::Knowledge;
use crate::error::{Result, bad_input, failure};
use crate::pipeline::Design;
use crate::receive::{Clusters, ErrorMeter, FrameConfig, FrameReceiver, Sounding};
use num_complex::Complex32;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

/// A 12-bit converter's largest value is a little under full scale. Larger values are not from a converter.
const CLIPPED: Range<f32> = 0.998..1.001;

impl Rig<'_> {
    pub fn frame_receiver(&self) -> Result<FrameReceiver> {
        let chain = &self.chain;
        let isa = chain.setup().isa;
        let clusters = self.settings.clusters(self.settings.run.symbols);
        let cluster_frames = match clusters {
            Clusters::OnGivenChannels => 1,
            Clusters::RandomChannels => self.settings.air.coherence.div_ceil(chain.config.frame_period()),
        };
        let config = FrameConfig {
            cluster_frames,
            isa,
            antennas: chain.setup().antennas,
            mapper: &chain.mapper,
            sequences: chain
                .frames
                .as_ref()
                .ok_or_else(|| bad_input!("the receiver needs frames; leave --frames on"))?,
            gain_law: chain.gain_law(),
            largest_offset: self.settings.largest_offset,
        };
        let meter = ErrorMeter::new(isa, &chain.mapper.layout, self.settings.expected.clone(), clusters);
        Ok(FrameReceiver::new(config, meter))
    }

    /// The design for what a frame receiver measured. Its time includes the fit of the taps.
    pub fn design_for(&self, sounding: &Sounding) -> Result<Arc<Design>> {
        let setup = self.chain.setup();
        let started = Instant::now();
        let taps = sounding.taps();
        let knowledge = Knowledge::of_sounding(setup.isa, &setup.grid, taps, sounding.noise_power, sounding.frame);
        let mut design = self.chain.design(&knowledge)?;
        design.took = started.elapsed();
        Ok(Arc::new(design))
    }
}

pub struct Listener {
    pub receiver: FrameReceiver,
    users: usize,
    clipped: u64,
}

impl Listener {
    pub fn new(rig: &Rig) -> Result<Listener> {
        Ok(Listener { receiver: rig.frame_receiver()?, users: rig.chain.setup().users, clipped: 0 })
    }

    /// `sample(user, index)` has full scale at one.
    pub fn push(&mut self, count: usize, sample: impl Fn(usize, usize) -> Complex32) {
        let is_clipped = |value: Complex32| CLIPPED.contains(&value.re.abs().max(value.im.abs()));
        for user in 0..self.users {
            self.clipped += (0..count).filter(|&index| is_clipped(sample(user, index))).count() as u64;
        }
        self.receiver.push(count, sample);
    }

    /// `sent` is the number of frames with data, where the transmitter is known.
    pub fn report(&self, rig: &Rig, sent: Option<u64>, report: &mut Report) {
        report.add_frames(&self.receiver, rig.settings.rate, sent);
        report.add_converter(self.clipped);
        if self.receiver.log.decoded == 0 && !rig.monitor.stop_requested() {
            report.fail(failure!(
                "no frame with data was decoded; check the signal's level and length, and that the scenario matches the transmitter's"
            ));
        }
    }
}
