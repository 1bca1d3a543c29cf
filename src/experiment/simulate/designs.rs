//! Designs from what the scenario tells the precoder of each channel.

use super::scene::{Prediction, Scene, Scenes};
use crate::channel::Knowledge;
use crate::error::Result;
use crate::experiment::rig::{Designs, Rig};
use crate::pipeline::{Chain, Design, Schedule, Solution, Update};
use crate::precode::linear::predict;
use crate::scenario::Settings;
use std::sync::Arc;

/// The design for the air at OFDM symbol `symbol`, and that air.
pub fn design_at(settings: &Settings, chain: &Chain, symbol: u64) -> Result<(Design, Scene)> {
    let simulation = &settings.simulation;
    let noise_power = simulation.noise_power();
    let scene = Scene::at(&settings.air, symbol);
    let knowledge = Knowledge::of_air(&settings.air, symbol, &scene.channel, simulation.estimation_error, noise_power);
    let (design, prediction) = chain.design_and_inspect(&knowledge, |solution| {
        let (Solution::Linear(linear), true) = (solution, settings.command.simulates()) else { return None };
        let setup = chain.setup();
        let truth = &scene.channel.response;
        let rates = || predict::rates(&setup.grid, &predict::sqinr(setup, truth, linear, noise_power));
        Some(Prediction {
            slot_gains: predict::user_gains(setup, truth, linear),
            rates: simulation.predicts_rates.then(rates),
        })
    })?;
    Ok((design, Scene { prediction, ..scene }))
}

/// For a sink that has no use for the air.
pub fn model_designs<'a>(rig: &'a Rig) -> Result<Designs<'a>> {
    let (first, _) = design_at(rig.settings, &rig.chain, 0)?;
    Ok(continued(rig, first, |_| Ok(())))
}

pub fn model_designs_and_scenes<'a>(rig: &'a Rig) -> Result<(Designs<'a>, Scenes)> {
    let (first, scene) = design_at(rig.settings, &rig.chain, 0)?;
    let (scenes, mut writer) = Scenes::starting_with(scene, &rig.settings.run);
    Ok((continued(rig, first, move |scene| writer.write(scene)), scenes))
}

/// `first`, and then a design for each new channel. `keep` gets the air that each is for.
fn continued<'a>(rig: &'a Rig, first: Design, mut keep: impl FnMut(Scene) -> Result<()> + Send + 'a) -> Designs<'a> {
    let first = Some(Arc::new(first));
    let interval = rig.settings.air.coherence;
    if interval == 0 {
        return Designs { first, schedule: Schedule::Never };
    }
    let mut symbol = 0;
    let designer = move || {
        symbol += interval;
        let (design, scene) = design_at(rig.settings, &rig.chain, symbol)?;
        keep(scene)?;
        Ok(Update::Design(design))
    };
    Designs { first, schedule: Schedule::Every(interval, Box::new(designer)) }
}
