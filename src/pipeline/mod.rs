//! The one chain that every command runs: its stages, their placement on cores, the queues and the latency.
//!
//! Blocks of symbols go round in a loop. The sink's thread writes a ticket on each free block, the stages fill it,
//! and the sink takes the blocks in the order of their tickets.

mod block;
mod chain;
mod config;
mod dispatcher;
mod epoch;
mod feed;
mod idle;
mod latency;
mod placement;
mod runner;
#[cfg(test)]
mod tests;
mod worker;

pub use block::{Block, Incidents, Output};
pub use chain::Chain;
pub use config::{PlacementRule, RunSettings, TransformRule};
pub use epoch::{DesignLog, Epoch};
pub use feed::{Designer, Schedule};
pub use latency::{Histogram, Latencies, measure_jitter};
pub use placement::{Placement, Stage};
pub use runner::{Control, Outcome, Run};
pub use worker::{GivenSymbols, Inline};

use crate::error::Result;

/// Where the finished blocks go, in order. It runs on the hot path.
pub trait Sink: Send {
    fn output(&self) -> Output;

    /// Whether it needs a thread of its own because it waits for something outside, such as a radio.
    fn blocks(&self) -> bool {
        false
    }

    /// Runs once when the stages are ready, just before the first block.
    fn start(&mut self) -> Result<()> {
        Ok(())
    }

    fn consume(&mut self, block: &Block) -> Result<()>;
}
