//! One channel and the design for it. All of this runs off the hot path.

use super::Chain;
use crate::channel::Channel;
use crate::error::{Result, require};
use crate::precode::linear::{Weights, predict, singular_slot};
use crate::precode::{DesignNotes, Designed, Precoding};
use crate::random::{self, Purpose};
use crate::receive::Sounding;
use crate::simd::Reals;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::time::{Duration, Instant};

pub enum Plan {
    Linear(Weights),
    SymbolLevel(Box<dyn Designed>),
}

pub struct Design {
    pub plan: Plan,
    /// The DAC's output amplitude at each antenna.
    pub amplitudes: Vec<f32>,
    /// The true channel's gain over that of the channel that the precoder was shown.
    pub channel_scale: f32,
    /// For a simulated receiver of a linear precoder: each user's gain (axes: user, block), and its predicted rate.
    pub slot_gains: Option<Vec<Reals>>,
    pub predicted_rates: Option<Vec<f64>>,
    pub notes: DesignNotes,
    /// The users could not all be told apart.
    pub degenerate: bool,
    pub took: Duration,
}

pub struct Epoch {
    /// Counts the simulated channels.
    pub index: u64,
    /// The simulated channel, where something after the array needs it.
    pub channel: Option<Channel>,
    /// `None` until a channel has been sounded.
    pub design: Option<Design>,
    /// The frame that the design's channel was sounded in.
    #[cfg_attr(not(feature = "soapy"), allow(dead_code, reason = "only radios use it"))]
    pub sounded_in: Option<u64>,
}

impl Chain {
    pub fn draw_channel(&self, index: u64) -> Channel {
        let setup = self.setup();
        self.settings.channel.draw(setup.isa, &setup.grid, setup.users, setup.antennas, self.settings.run.seed, index)
    }

    /// Channel number `index`, with a design from perfect knowledge or with the scenario's estimation error.
    pub fn epoch(&self, index: u64) -> Result<Epoch> {
        let (settings, setup, channel) = (&self.settings, self.setup(), self.draw_channel(index));
        let estimate = (settings.simulation.estimation_error > 0.0).then(|| {
            let mut stream = random::stream(settings.run.seed, Purpose::EstimationError, index);
            channel.with_error(setup.isa, &setup.grid, settings.simulation.estimation_error, &mut stream)
        });
        let known = estimate.as_ref().unwrap_or(&channel);
        // Independent Gaussian entries have full rank, so the test is spared.
        let is_gaussian =
            matches!(settings.channel, crate::channel::ChannelSource::Rayleigh { .. }) && setup.users <= setup.antennas;
        let singular = if is_gaussian { None } else { singular_slot(setup.isa, &setup.grid, &known.response) };
        if let (Some(slot), Some(stored)) = (singular, settings.channel.stored()) {
            require!(
                settings.precoder.traits.serves.dependent_users,
                "drop {} of {} is singular (at frequency index {}), so zero-forcing cannot separate its users; use fewer --users, or --precoder wf or maxmin",
                index % stored.drops.len() as u64,
                stored.name,
                setup.grid.slot_frequency(slot)
            );
        }
        let truth = settings.command.simulates().then_some(&channel);
        let design =
            Design { degenerate: singular.is_some(), ..self.design(known, settings.simulation.noise_power(), truth)? };
        let is_needed = settings.command.simulates() || settings.emit_users;
        Ok(Epoch { index, channel: is_needed.then_some(channel), design: Some(design), sounded_in: None })
    }

    /// An epoch whose design, if it has one yet, comes from a sounding.
    pub fn sounded_epoch(&self, index: u64, sounding: Option<&Sounding>) -> Result<Epoch> {
        let design = sounding.map(|sounding| {
            let (setup, started) = (self.setup(), Instant::now());
            let mut estimate = Channel::from_taps(setup.isa, &setup.grid, sounding.taps());
            let gain = estimate.mean_gain(&setup.grid).max(1e-30);
            estimate.scale(gain.sqrt().recip() as f32);
            let degenerate = singular_slot(setup.isa, &setup.grid, &estimate.response).is_some();
            let design = self.design(&estimate, (sounding.noise_power / gain).clamp(1e-6, 1e3), None)?;
            Ok(Design { degenerate, took: started.elapsed(), ..design })
        });
        let is_needed = self.settings.command.simulates() || self.settings.emit_users;
        let channel = is_needed.then(|| self.draw_channel(index));
        Ok(Epoch { index, channel, design: design.transpose()?, sounded_in: sounding.map(|sounding| sounding.frame) })
    }

    /// Designs for `known`. With `truth`, also works out what a receiver behind that channel will see.
    fn design(&self, known: &Channel, noise_power: f64, truth: Option<&Channel>) -> Result<Design> {
        let (setup, started) = (self.setup(), Instant::now());
        // Several precoders' constants assume a channel of about unit gain. A raw one is scaled, with its noise.
        let is_raw = self.settings.channel.stored().is_some_and(|stored| stored.normalization_db.is_empty());
        let gain = Some(known)
            .filter(|_| is_raw)
            .map(|known| known.mean_gain(&setup.grid))
            .filter(|gain| !(0.5..2.0).contains(gain))
            .unwrap_or(1.0);
        let mut shown = Cow::Borrowed(known);
        if gain != 1.0 {
            shown.to_mut().scale(gain.sqrt().recip() as f32);
        }
        let shown_noise = (noise_power / gain).clamp(1e-30, 1e12);
        let with_plan = |plan: Plan, amplitudes: Vec<f32>, took: Duration| Design {
            plan,
            amplitudes,
            channel_scale: gain.sqrt() as f32,
            slot_gains: None,
            predicted_rates: None,
            notes: DesignNotes::default(),
            degenerate: false,
            took,
        };
        match &self.precoder {
            Precoding::SymbolLevel(precoder) => {
                let (plan, notes) = precoder.clone().designed(&shown, shown_noise)?;
                Ok(Design {
                    notes,
                    ..with_plan(Plan::SymbolLevel(plan), vec![setup.envelope(); setup.antennas], started.elapsed())
                })
            }
            Precoding::Linear(linear) => {
                let (design, solving) = (linear.design(&shown, shown_noise), started.elapsed());
                let slot_gains = truth.map(|truth| predict::user_gains(setup, &truth.response, &design));
                let predicted = truth
                    .filter(|_| self.settings.simulation.predicts_rates)
                    .map(|truth| predict::sqinr(setup, &truth.response, &design, noise_power));
                let packing = Instant::now();
                let weights = Weights::new(setup, design.weights, design.group, self.product());
                Ok(Design {
                    slot_gains,
                    predicted_rates: predicted.map(|sqinr| predict::rates(&setup.grid, &sqinr)),
                    notes: design.notes,
                    channel_scale: 1.0,
                    ..with_plan(Plan::Linear(weights), design.amplitudes, solving + packing.elapsed())
                })
            }
        }
    }
}

/// What the designs that a run used had to report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DesignLog {
    pub designs: u64,
    pub degenerate: u64,
    pub at_iteration_limit: u64,
    /// Designs in which some user's SQINR is under its target, and the lowest ratio of the two.
    pub under_target: u64,
    pub target_ratio: Option<f64>,
    #[serde(skip)]
    pub took: Duration,
    #[serde(skip)]
    pub dither_level_sum: f64,
    #[serde(skip)]
    pub predicted_ser_sum: Option<f64>,
}

impl DesignLog {
    pub fn add(&mut self, epoch: &Epoch) {
        let Some(design) = &epoch.design else { return };
        self.merge(&DesignLog {
            designs: 1,
            degenerate: design.degenerate.into(),
            at_iteration_limit: design.notes.hit_iteration_limit.into(),
            under_target: design.notes.target_ratio.is_some_and(|ratio| ratio < 1.0).into(),
            target_ratio: design.notes.target_ratio,
            took: design.took,
            dither_level_sum: design.notes.dither_level,
            predicted_ser_sum: design.notes.predicted_ser,
        });
    }

    pub fn merge(&mut self, other: &DesignLog) {
        self.designs += other.designs;
        self.degenerate += other.degenerate;
        self.at_iteration_limit += other.at_iteration_limit;
        self.under_target += other.under_target;
        self.target_ratio = self.target_ratio.into_iter().chain(other.target_ratio).reduce(f64::min);
        self.took += other.took;
        self.dither_level_sum += other.dither_level_sum;
        self.predicted_ser_sum = self.predicted_ser_sum.into_iter().chain(other.predicted_ser_sum).reduce(|a, b| a + b);
    }
}
