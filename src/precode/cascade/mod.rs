//! `cascade`: groups of antennas take turns, and each cancels the error that the others left at the users.
//!
//! The channel is whitened first: with `L Lᴴ = H Hᴴ + ridge`, the links are `A = L⁻¹ H` and the targets `t = L⁻¹ s`.
//! A group's correction for the error `e = gain t - A x` is then just `Aᴴ e`. Early passes keep the samples inside the
//! hull of the DAC's points, and push them outward. The last pass puts them on the points.

#![cfg_attr(feature = "kernel-benchmarks", allow(missing_docs, reason = "the search alone sees its items"))]

mod cholesky;
mod design;
pub mod fitted;
mod links;
mod residual;
pub mod schedule;
mod solver;
mod steady;
mod turn;

use super::hull::Hull;
use super::user_weights::{USER_WEIGHTS, UserWeights};
use super::{Entry, ITERATIONS, Job, Memory, Recipe, Setup, SymbolLevel, Traits};
use crate::base::error::Result;
use crate::channel::Channel;
use crate::frontend::{Dac, Quantizer};
use crate::ofdm::Transform;
use crate::ofdm::scaled::ScaledTransform;
use crate::options::OptionReader;
use design::Design;
use links::Groups;
use schedule::Schedule;
use solver::Scratch;

pub const CASCADE: Entry = Entry {
    name: "cascade",
    title: "Cascade",
    summary: "Antennas take turns to cancel the users' error; the best for a phase DAC",
    options: &[&ITERATIONS, &USER_WEIGHTS],
    iterations: Some(DEFAULT_PASSES),
    read,
};

const DEFAULT_PASSES: usize = 7;

fn read(_setup: &Setup, reader: &mut OptionReader) -> Result<Recipe> {
    let passes = reader.optional(&ITERATIONS)?.unwrap_or(DEFAULT_PASSES);
    let weights = UserWeights::Auto.unless_given(reader)?;
    let traits = Traits { memory: Memory { responses: 4, ..Traits::SYMBOL_LEVEL.memory }, ..Traits::SYMBOL_LEVEL };
    Ok(Recipe::symbol_level(CASCADE.name, traits, move |setup| {
        let schedule = Schedule::fitted(&setup, passes);
        Ok(weights.around(Cascade::new(setup, schedule)?))
    }))
}

pub struct Cascade {
    setup: Setup,
    schedule: Schedule,
    hull: Hull,
    quantizer: Quantizer,
    transform: Transform,
    /// It stands in for that where the DAC is coarse.
    short_transform: Option<ScaledTransform>,
    groups: Groups,
}

impl Cascade {
    pub fn new(setup: Setup, schedule: Schedule) -> Result<Cascade> {
        let is_coarse = setup.short_weights && matches!(setup.dac, Dac::Phase(..=3));
        Ok(Cascade {
            schedule,
            hull: Hull::of(&setup, CASCADE.name)?,
            quantizer: Quantizer::new(setup.dac),
            transform: Transform::new(setup.isa, setup.grid),
            short_transform: ScaledTransform::new(setup.isa, setup.grid).filter(|_| is_coarse),
            groups: Groups::new(setup.antennas, setup.users),
            setup,
        })
    }
}

impl SymbolLevel for Cascade {
    type Design = Design;
    type Scratch = Scratch;

    fn design(&self, channel: &Channel, noise_power: f64) -> Result<Design> {
        let mut design = Design::new(self, channel.response(), noise_power);
        if self.needs_steady_gain() {
            design.steady_gains = Some(self.learn_gains(&design));
        }
        Ok(design)
    }

    fn scratch(&self) -> Scratch {
        Scratch::new(self)
    }

    fn precode(&self, design: &Design, scratch: &mut Scratch, job: Job) -> bool {
        self.solve(design, scratch, job.symbols, job.waveform)
    }
}
