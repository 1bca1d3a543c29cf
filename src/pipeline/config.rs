//! What the pipeline is told.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlacementRule {
    Auto,
    Split,
    Stages,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransformRule {
    Auto,
    Float,
    RustFft,
}

#[derive(Clone, Debug)]
pub struct RunSettings {
    pub seed: u64,
    /// OFDM symbols to run. `None` runs until the wall-time limit or a signal.
    pub symbols: Option<u64>,
    pub wall_limit: Option<Duration>,
    pub coherence: u64,
    pub cores: Vec<usize>,
    /// The cores that the process is allowed and the stages do not use.
    pub spare_cores: Vec<usize>,
    pub placement: PlacementRule,
    pub batch: usize,
    pub deadline: Duration,
    pub priority: bool,
    pub lock_memory: bool,
    pub transform: TransformRule,
}
