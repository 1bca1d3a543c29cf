//! A simulated channel behind the chain: the air at each moment, the designs for it, and the receivers after it.

mod designs;
mod downlink;
mod link;
mod noisy;
mod pilots;
mod scene;
#[cfg(test)]
mod tests;

pub use designs::{design_and_scene, design_at, model_designs, model_designs_and_scenes};
pub use link::{SimulatedLink, measure_first_channel};
pub use noisy::NoisyAir;
pub use scene::{Scene, SceneWriter, Scenes};
