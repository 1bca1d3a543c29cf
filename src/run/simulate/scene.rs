//! The true channel. It reaches a sink with its design, or by time where frames have none. The stages never see it.

use crate::base::error::{Result, failure};
use crate::channel::{Air, Channel, ResponseBlocks};
use crate::pipeline::{Design, Placement, RunConfig};
use crate::simd::Planes;
use crossbeam_channel::{Receiver, Sender};
use std::ops::Range;
use std::sync::Arc;

/// What linear weights will do on the true channel.
pub struct Prediction {
    /// Each user's gain, where that has a closed form. Axes: user, block.
    pub gains: Option<Planes>,
    /// What takes out the delays that groups leave, with the same axes.
    pub advances: Option<Planes>,
    pub rates: Option<Vec<f64>>,
}

/// The air as one design sees it. Unless it moves, that is the truth.
pub struct Scene {
    /// The OFDM symbols of that design.
    pub symbols: Range<u64>,
    pub channel: Arc<Channel>,
    pub prediction: Option<Prediction>,
}

impl Scene {
    pub fn at(air: &Air, symbol: u64) -> Scene {
        let channel = Arc::new(air.at(symbol));
        // A sink may need the response, and must not be the one to allocate it.
        ResponseBlocks::make_ready(&channel);
        Scene { symbols: air.design_around(symbol), channel, prediction: None }
    }

    pub fn of(design: Option<&Arc<Design>>) -> Option<&Scene> {
        design?.attached()
    }

    pub fn advances(&self) -> Option<&Planes> {
        self.prediction.as_ref()?.advances.as_ref()
    }
}

/// A sink's side. A scene is written before the design that sends symbols into it, so it is always there in time.
pub struct Scenes {
    current: Arc<Scene>,
    upcoming: Receiver<Arc<Scene>>,
}

/// The design thread's side.
pub struct SceneWriter {
    upcoming: Sender<Arc<Scene>>,
    /// It holds on to them, so that the sink is never the one to free a scene.
    written: Vec<Arc<Scene>>,
}

impl Scenes {
    pub fn starting_with(current: Arc<Scene>, run: &RunConfig) -> (Scenes, SceneWriter) {
        // Each batch under way may be in a scene of its own, and one more design may be waiting.
        let (sender, receiver) = crossbeam_channel::bounded(Placement::most_batches(run.cores.len()) + 2);
        let written = vec![current.clone()];
        (Scenes { current, upcoming: receiver }, SceneWriter { upcoming: sender, written })
    }

    /// The scene of OFDM symbol `symbol`. Time only moves forward.
    pub fn at(&mut self, symbol: u64) -> Result<&Arc<Scene>> {
        while symbol >= self.current.symbols.end {
            self.current =
                self.upcoming.try_recv().map_err(|_| failure!("symbol {symbol} has no simulated channel"))?;
        }
        Ok(&self.current)
    }
}

impl SceneWriter {
    pub fn write(&mut self, scene: Arc<Scene>) -> Result<()> {
        self.written.retain(|scene| Arc::strong_count(scene) > 1);
        self.written.push(scene.clone());
        self.upcoming.try_send(scene).map_err(|_| failure!("the sink took no simulated channel"))
    }
}
