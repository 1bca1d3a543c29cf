//! The frame receiver behind a converter, as a radio and a recording both feed it.

use super::context::RunContext;
use crate::base::error::{Result, bad_input};
use crate::diagnose::Circumstances;
use crate::frontend::Dac;
use crate::modem::Modulation;
use crate::pipeline::Chain;
use crate::receive::{Clusters, FrameConfig, FrameReceiver};
use crate::report::Report;
use crate::scenario::Settings;

/// For these `users`, one on each channel.
pub fn frame_config(settings: &Settings, chain: &Chain, users: Vec<usize>, clusters: Clusters) -> Result<FrameConfig> {
    let setup = chain.setup();
    Ok(FrameConfig {
        cluster_frames: match clusters {
            Clusters::OnGivenChannels => 1,
            Clusters::RandomChannels => settings.air.coherence.div_ceil(chain.config.frame_period()),
        },
        ramp: chain.config.ramp(),
        isa: setup.isa,
        antennas: setup.antennas,
        users,
        mapper: chain.mapper.clone(),
        seed: chain.config.seed,
        sequences: chain.frames.clone().ok_or_else(|| bad_input!("the receiver needs frames; leave --frames on"))?,
        gain_law: chain.gain_law(),
        is_circular: setup.constellation.modulation != Modulation::Psk(1) && setup.front_end.dac != Dac::Phase(1),
        largest_offset: settings.largest_offset,
    })
}

impl RunContext<'_> {
    /// For these `users`, one on each channel.
    pub fn frame_receiver(&self, users: Vec<usize>) -> Result<FrameReceiver> {
        let clusters = self.settings.clusters(self.settings.run.symbols);
        let meter = self.meter(&users, clusters)?;
        Ok(FrameReceiver::new(frame_config(self.settings, &self.chain, users, clusters)?, meter))
    }
}

pub struct Listener {
    pub receiver: FrameReceiver,
    /// Whether it ended the run, because no frame came for too long.
    pub has_given_up: bool,
}

impl Listener {
    pub fn new(context: &RunContext, users: Vec<usize>) -> Result<Listener> {
        Ok(Listener { receiver: context.frame_receiver(users)?, has_given_up: false })
    }

    /// The chain's symbols in the frames that came.
    pub fn symbols(&self) -> u64 {
        self.receiver.user_logs().map(|log| log.symbols).max().unwrap_or(0)
    }

    pub fn report(&self, context: &RunContext, circumstances: Circumstances, report: &mut Report) {
        report.add_frames(&self.receiver, context.settings, circumstances.sent);
        let logs = self.receiver.user_logs();
        let clipped = logs.clone().filter(|_| !circumstances.has_no_converter).map(|log| log.clipped).sum();
        report.add_converter(clipped, logs.map(|log| log.samples).sum());
        report.add_causes(
            &self.receiver,
            context.settings,
            Circumstances { has_given_up: self.has_given_up, ..circumstances },
        );
        report.require_every_user(&self.receiver);
        context.finish_payload(report);
    }
}
