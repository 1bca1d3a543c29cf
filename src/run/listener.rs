//! The frame receiver behind a converter, as a radio and a recording both feed it.

use super::rig::Rig;
use crate::base::error::{Result, bad_input};
use crate::csi::{Knowledge, Served, Sounding};
use crate::frontend::Dac;
use crate::modem::Modulation;
use crate::pipeline::{Design, Workshop};
use crate::receive::{Clusters, FrameConfig, FrameReceiver};
use crate::report::{Circumstances, Report};
use std::sync::Arc;
use std::time::Instant;

impl Rig<'_> {
    /// For these `users`, one on each channel.
    pub fn frame_receiver(&self, users: Vec<usize>) -> Result<FrameReceiver> {
        let chain = &self.chain;
        let setup = chain.setup();
        let clusters = self.settings.clusters(self.settings.run.symbols);
        let cluster_frames = match clusters {
            Clusters::OnGivenChannels => 1,
            Clusters::RandomChannels => self.settings.air.coherence.div_ceil(chain.config.frame_period()),
        };
        let meter = self.meter(&users, clusters)?;
        let config = FrameConfig {
            cluster_frames,
            ramp: chain.config.ramp(),
            isa: setup.isa,
            antennas: setup.antennas,
            users,
            mapper: chain.mapper.clone(),
            seed: chain.config.seed,
            sequences: chain
                .frames
                .clone()
                .ok_or_else(|| bad_input!("the receiver needs frames; leave --frames on"))?,
            gain_law: chain.gain_law(),
            is_circular: setup.constellation.modulation != Modulation::Psk(1) && setup.front_end.dac != Dac::Phase(1),
            largest_offset: self.settings.largest_offset,
        };
        Ok(FrameReceiver::new(config, meter))
    }

    /// The design for the users who were sounded in frame `since` or later, if there are any.
    /// Its time includes the fit of the taps.
    pub fn design_for(&self, workshop: &mut Workshop, sounding: &Sounding, since: u64) -> Result<Option<Arc<Design>>> {
        let setup = self.chain.setup();
        let started = Instant::now();
        let Some(heard) = sounding.heard_since(since) else { return Ok(None) };
        // The channels of one radio have one gain.
        let (taps, noise_power) = heard.taps_and_noise(self.settings.radio.rx_devices.len() > 1);
        // A lifted sounding makes the channel look stronger than the data find it.
        let noise_power = noise_power * f64::from(self.fixed_lift).powi(2);
        let frame = heard.oldest_row().map_or(0, |row| row.header_number.into());
        let users: Vec<usize> = heard.rows.iter().map(|row| row.user).collect();
        let knowledge = Knowledge {
            served: (users.len() < setup.users).then_some(Served { users, threads: self.settings.run.cores.len() }),
            ..Knowledge::of_sounding(setup.isa, &setup.grid, taps, noise_power, frame)
        };
        workshop.design_after(started.elapsed(), &knowledge).map(Some)
    }
}

pub struct Listener {
    pub receiver: FrameReceiver,
    /// Whether it ended the run, because no frame came for too long.
    pub has_given_up: bool,
}

impl Listener {
    pub fn new(rig: &Rig, users: Vec<usize>) -> Result<Listener> {
        Ok(Listener { receiver: rig.frame_receiver(users)?, has_given_up: false })
    }

    /// The chain's symbols in the frames that came.
    pub fn symbols(&self) -> u64 {
        self.receiver.user_logs().map(|log| log.symbols).max().unwrap_or(0)
    }

    pub fn report(&self, rig: &Rig, circumstances: Circumstances, report: &mut Report) {
        report.add_frames(&self.receiver, rig.settings, circumstances.sent);
        let logs = self.receiver.user_logs();
        let clipped = logs.clone().filter(|_| !circumstances.has_no_converter).map(|log| log.clipped).sum();
        report.add_converter(clipped, logs.map(|log| log.samples).sum());
        report.add_causes(
            &self.receiver,
            rig.settings,
            Circumstances { has_given_up: self.has_given_up, ..circumstances },
        );
        report.require_every_user(&self.receiver);
        rig.finish_payload(report);
    }
}
