//! Monte Carlo curves. A point is a precoder at one value; a trial is one channel's symbols at one point.
//!
//! Trials are addressed by number and their counts are integers, so threads, interruptions and shards all add up to
//! exactly the same result.

mod identity;
mod illustrations;
mod plan;
mod results;
mod schedule;
mod shard;
mod state;
mod stopping;
mod table;
mod trial;

pub use plan::USUAL_SNRS;
pub use shard::Shard;

use super::Monitor;
use super::report::Report;
use crate::error::{Result, require};
use crate::precode::Recipe;
use crate::scenario::Layers;
use plan::Plan;
use state::State;
use std::path::{Path, PathBuf};

/// The sweep that a user asks for.
pub struct Request<'a> {
    pub layers: &'a Layers,
    /// Replaces the precoders that the options name.
    pub outside: Option<&'a Recipe>,
    /// On the way that it was asked for.
    pub notes: Vec<String>,
}

/// With a folder, it resumes from what that holds, and keeps its progress and results there.
pub fn run(request: &Request, shard: Shard, folder: Option<&Path>, monitor: &Monitor) -> Result<Report> {
    let plan = Plan::new(request.layers, request.outside)?;
    let mut fresh = State::new(&plan, shard);
    let state = match folder {
        Some(folder) => {
            for (stored, point) in fresh.points.iter_mut().zip(&plan.points) {
                if point.settings.chain.precoder.is_scripted {
                    stored.inputs += &identity::hash_first_symbol(point)?;
                    require!(!monitor.stop_requested(), "the sweep was stopped before it began");
                }
            }
            fresh.resume_in(folder)?
        }
        None => fresh,
    };
    let (state, error) = schedule::work_through(&plan, state, folder, monitor);
    let mut report = results::report(&state, monitor.stop_requested());
    report.add_notes(request.notes.iter().chain(&plan.notes).cloned());
    report.add_notes(plan.idle_notes());
    let kept = folder.map_or(Ok(()), |folder| keep(&state, &report, folder));
    report.fields.error = error.or(kept.err());
    Ok(report)
}

fn keep(state: &State, report: &Report, folder: &Path) -> Result<()> {
    state.save(folder)?;
    results::write(report, folder)
}

pub fn merge(shards: &[PathBuf], folder: &Path) -> Result<Report> {
    let state = State::merged(shards)?;
    state.claim(folder)?;
    let report = results::report(&state, false);
    keep(&state, &report, folder)?;
    Ok(report)
}
