//! Designs from what the scenario tells the precoder of each channel.

use super::scene::{Prediction, Scene, Scenes};
use crate::base::error::Result;
use crate::channel::{Channel, MovingChannel};
use crate::csi::Csi;
use crate::pipeline::{Chain, Design, Designer, Schedule, Update};
use crate::precode::linear::predict;
use crate::run::context::{Designs, RunContext};
use crate::scenario::Settings;
use std::sync::Arc;

fn csi_at(settings: &Settings, symbol: u64, truth: &Arc<Channel>) -> Csi {
    let simulation = &settings.simulation;
    Csi::of_air(&settings.air, symbol, truth, simulation.estimation_error, simulation.noise_power())
}

/// The design for the air at OFDM symbol `symbol`.
pub fn design_at(settings: &Settings, chain: &Chain, symbol: u64) -> Result<Arc<Design>> {
    Designer::new(chain).design(&csi_at(settings, symbol, &Arc::new(settings.air.at(symbol))))
}

/// The design for that symbol, and its air with what a simulated receiver is told of it. The designer must keep whole designs.
pub fn design_and_scene(
    settings: &Settings,
    chain: &Chain,
    designer: &mut Designer,
    symbol: u64,
) -> Result<(Arc<Design>, Arc<Scene>)> {
    let simulation = &settings.simulation;
    let mut scene = Scene::at(&settings.air, symbol);
    let design = designer.design(&csi_at(settings, symbol, &scene.channel))?;
    scene.prediction = designer.linear_design().map(|linear| {
        let (setup, truth) = (chain.setup(), &scene.channel);
        let sqinr = || predict::sqinr(setup, truth.response(), linear, simulation.noise_power());
        let rates = || predict::rates(&setup.grid, &sqinr());
        Prediction {
            gains: settings.has_gains_in_closed_form().then(|| predict::user_gains(setup, truth, linear)),
            advances: linear.advances(),
            rates: simulation.predicts_rates.then(rates),
        }
    });
    Ok((design, Arc::new(scene)))
}

/// For a sink that has no use for the air.
pub fn model_designs<'a>(context: &'a RunContext) -> Result<Designs<'a>> {
    let air = &context.settings.air;
    let mut designer = Designer::new(&context.chain);
    let mut truth = Arc::new(air.at(0));
    let mut moving = MovingChannel::new(air, 0);
    let first = designer.design(&csi_at(context.settings, 0, &truth))?;
    let next = move |symbol: u64| {
        air.move_to(symbol, moving.as_mut(), Arc::make_mut(&mut truth));
        designer.design(&csi_at(context.settings, symbol, &truth))
    };
    Ok(continued(context, first, next))
}

pub fn model_designs_and_scenes<'a>(context: &'a RunContext) -> Result<(Designs<'a>, Scenes)> {
    let mut designer = Designer::with_whole_designs(&context.chain);
    let (first, scene) = design_and_scene(context.settings, &context.chain, &mut designer, 0)?;
    let (scenes, mut writer) = Scenes::starting_with(scene, &context.settings.run);
    let next = move |symbol: u64| {
        let (design, scene) = design_and_scene(context.settings, &context.chain, &mut designer, symbol)?;
        writer.write(scene)?;
        Ok(design)
    };
    Ok((continued(context, first, next), scenes))
}

/// `first`, and then what `next` makes for the first symbol of each new design.
fn continued<'a>(
    context: &'a RunContext,
    first: Arc<Design>,
    mut next: impl FnMut(u64) -> Result<Arc<Design>> + Send + 'a,
) -> Designs<'a> {
    let first = Some(first);
    let interval = context.settings.air.design_interval();
    if interval == 0 {
        return Designs { first, schedule: Schedule::Never };
    }
    let mut symbol = 0;
    let next_design = move || {
        symbol += interval;
        Ok(Update::Design(next(symbol)?))
    };
    Designs { first, schedule: Schedule::Every(interval, Box::new(next_design)) }
}
