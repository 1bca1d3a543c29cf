//! Designs from what the scenario tells the precoder of each channel.

use super::gains::train;
use super::scene::{Prediction, Scene, Scenes};
use crate::base::error::Result;
use crate::channel::{Channel, MovingChannel};
use crate::csi::Knowledge;
use crate::pipeline::{Chain, Design, Schedule, Update, Workshop};
use crate::precode::linear::predict;
use crate::run::rig::{Designs, Rig};
use crate::scenario::Settings;
use std::sync::Arc;

fn knowledge_of(settings: &Settings, symbol: u64, truth: &Arc<Channel>) -> Knowledge {
    let simulation = &settings.simulation;
    Knowledge::of_air(&settings.air, symbol, truth, simulation.estimation_error, simulation.noise_power())
}

/// The design for the air at OFDM symbol `symbol`.
pub fn design_at(settings: &Settings, chain: &Chain, symbol: u64) -> Result<Arc<Design>> {
    Workshop::new(chain).design(&knowledge_of(settings, symbol, &Arc::new(settings.air.at(symbol))))
}

/// The same, and that air with what a simulated receiver is told of it. The workshop must keep whole designs.
pub fn design_and_scene(
    settings: &Settings,
    chain: &Chain,
    workshop: &mut Workshop,
    symbol: u64,
) -> Result<(Arc<Design>, Scene)> {
    let simulation = &settings.simulation;
    let mut scene = Scene::at(&settings.air, symbol);
    let design = workshop.design(&knowledge_of(settings, symbol, &scene.channel))?;
    scene.prediction = workshop.linear_design().map(|linear| {
        let (setup, truth) = (chain.setup(), &scene.channel);
        let sqinr = || predict::sqinr(setup, truth.response(), linear, simulation.noise_power());
        let rates = || predict::rates(&setup.grid, &sqinr());
        Prediction {
            slot_gains: predict::user_gains(setup, truth, linear),
            advances: linear.advances(),
            rates: simulation.predicts_rates.then(rates),
        }
    });
    scene.trained_gains = train(settings, chain, &design, &scene);
    Ok((design, scene))
}

/// For a sink that has no use for the air.
pub fn model_designs<'a>(rig: &'a Rig) -> Result<Designs<'a>> {
    let air = &rig.settings.air;
    let mut workshop = Workshop::new(&rig.chain);
    let mut truth = Arc::new(air.at(0));
    let mut moving = MovingChannel::new(air, 0);
    let first = workshop.design(&knowledge_of(rig.settings, 0, &truth))?;
    let next = move |symbol: u64| {
        air.move_to(symbol, moving.as_mut(), Arc::make_mut(&mut truth));
        workshop.design(&knowledge_of(rig.settings, symbol, &truth))
    };
    Ok(continued(rig, first, next))
}

pub fn model_designs_and_scenes<'a>(rig: &'a Rig) -> Result<(Designs<'a>, Scenes)> {
    let mut workshop = Workshop::with_whole_designs(&rig.chain);
    let (first, scene) = design_and_scene(rig.settings, &rig.chain, &mut workshop, 0)?;
    let (scenes, mut writer) = Scenes::starting_with(scene, &rig.settings.run);
    let next = move |symbol: u64| {
        let (design, scene) = design_and_scene(rig.settings, &rig.chain, &mut workshop, symbol)?;
        writer.write(scene)?;
        Ok(design)
    };
    Ok((continued(rig, first, next), scenes))
}

/// `first`, and then what `next` makes for the first symbol of each new design.
fn continued<'a>(
    rig: &'a Rig,
    first: Arc<Design>,
    mut next: impl FnMut(u64) -> Result<Arc<Design>> + Send + 'a,
) -> Designs<'a> {
    let first = Some(first);
    let interval = rig.settings.air.design_interval();
    if interval == 0 {
        return Designs { first, schedule: Schedule::Never };
    }
    let mut symbol = 0;
    let designer = move || {
        symbol += interval;
        Ok(Update::Design(next(symbol)?))
    };
    Designs { first, schedule: Schedule::Every(interval, Box::new(designer)) }
}
