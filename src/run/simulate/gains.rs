//! What a receiver with the `known` gain is told, and the training that it learns the rest from.

use super::Scene;
use super::timing::Timing;
use crate::modem::FEWEST_FITTED_VALUES;
use crate::pipeline::{Batch, Chain, Design, Inline};
use crate::receive::{GainFit, IntendedGains, Learning, SentPoints, can_follow};
use crate::scenario::Settings;
use crate::simd::F32x16;
use std::sync::Arc;

/// Training symbols have addresses from here on, which no run reaches.
const FIRST_TRAINING_ADDRESS: u64 = 1 << 52;

/// An error in a gain stays for the whole channel, so the training has one value for so many of the channel's.
/// On a run's only channel no others average it out, and the interval does not show it.
const VALUES_PER_TRAINING_VALUE: u64 = 8;
const VALUES_PER_TRAINING_VALUE_ON_ONE_CHANNEL: u64 = 2;
const MOST_TRAINING_VALUES: u64 = 1 << 16;

/// Each user's gain in a symbol, as far as a receiver could follow it.
pub struct ToldGains {
    follows_symbols: bool,
    per_user: Vec<f32>,
}

impl ToldGains {
    pub fn new(chain: &Chain) -> ToldGains {
        let setup = chain.setup();
        ToldGains { follows_symbols: can_follow(&chain.gain_law(), &setup.grid), per_user: vec![1.0; setup.users] }
    }

    /// `fading` has each user's factor since the scene, if the air moves.
    pub fn of<'a>(
        &'a mut self,
        batch: &Batch,
        symbol: usize,
        scene: &'a Scene,
        fading: Option<&[f32]>,
    ) -> IntendedGains<'a> {
        for (user, (gain, &stated)) in self.per_user.iter_mut().zip(batch.gains.symbol(symbol)).enumerate() {
            let trained = scene.trained_gains.as_ref().map_or(1.0, |factors| factors[user]);
            let on_the_scene = if self.follows_symbols { stated * trained } else { trained };
            *gain = on_the_scene * fading.map_or(1.0, |factors| factors[user]);
        }
        IntendedGains { per_user: &self.per_user, per_slot: scene.slot_gains() }
    }
}

pub fn learning(settings: &Settings, chain: &Chain) -> Learning {
    // The gains of linear weights are worked out on the true channel.
    let is_misled = settings.simulation.estimation_error > 0.0 && !chain.config.precoder.traits.is_linear;
    Learning::new(&chain.gain_law(), &settings.air.grid, is_misled)
}

pub fn gain_fit(chain: &Chain) -> GainFit {
    let setup = chain.setup();
    GainFit::new(setup.isa, setup.users, &setup.constellation, &chain.gain_law())
}

/// The factors for [`Scene::trained_gains`], from other data than the run's. `None` if the receiver has no use for them.
pub fn train(settings: &Settings, chain: &Chain, design: &Arc<Design>, scene: &Scene) -> Option<Vec<f32>> {
    let air = &settings.air;
    let is_told = settings.command.simulates() && chain.frames.is_none() && settings.simulation.blind.is_none();
    if !is_told || learning(settings, chain) != Learning::FromTraining {
        return None;
    }
    let subcarriers = air.grid.subcarriers as u64;
    let served = (scene.symbols.end - scene.symbols.start).min(settings.run.symbols.unwrap_or(u64::MAX));
    let share =
        if air.design_interval() == 0 { VALUES_PER_TRAINING_VALUE_ON_ONE_CHANNEL } else { VALUES_PER_TRAINING_VALUE };
    let values = (served.saturating_mul(subcarriers) / share).clamp(FEWEST_FITTED_VALUES as u64, MOST_TRAINING_VALUES);
    let symbols = values.div_ceil(subcarriers).next_multiple_of(chain.config.precoder.traits.together as u64);
    let first = FIRST_TRAINING_ADDRESS + air.design_number(scene.symbols.start) * symbols;

    let occupancy = air.grid.occupancy();
    let mut propagator = air.propagator();
    let mut timing = Timing::new(air);
    let mut told = ToldGains::new(chain);
    let mut gains = vec![F32x16::default(); air.users * air.grid.blocks()];
    let mut fit = gain_fit(chain);
    Inline::new(chain).run(design, first..first + symbols, |batch| {
        for symbol in 0..batch.ticket.count {
            told.of(batch, symbol, scene, None).write(&occupancy, &mut gains);
            let points = SentPoints { blocks: batch.points.symbol(symbol), streams: chain.streams() };
            let heard = propagator.subcarriers(&scene.channel, batch.waveform.symbol(symbol));
            fit.add(timing.align(heard, scene.advances()), points, &gains);
        }
        true
    });
    Some((0..air.users).map(|user| fit.take(user)).collect())
}
