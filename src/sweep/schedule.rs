//! Hands trials to the cores, and adds each point's results in order, so that where it stops does not depend on them.

use super::folder::Folder;
use super::plan::Plan;
use super::state::{State, Totals};
use super::trial::Bench;
use crate::base::error::{Error, Result};
use crate::base::system;
use crate::pipeline::{Chain, Control};
use crate::run::Monitor;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const SAVE_INTERVAL: Duration = Duration::from_secs(1);

/// A large state is saved less often, so that the work takes at least this many times as long.
const WORK_OVER_SAVING: u32 = 10;

/// Progress is counted in this many parts per point.
const PARTS: u64 = 1000;

struct Board<'a> {
    plan: &'a Plan,
    state: State,
    /// Per point: this shard's trials handed out, and results that wait for an earlier one.
    issued: Vec<u64>,
    early: Vec<BTreeMap<u64, Totals>>,
    parts_done: Vec<u64>,
    folder: Option<&'a mut Folder>,
    next_save: Instant,
}

impl Board<'_> {
    fn has_work(&self, point: usize) -> bool {
        !self.state.points[point].finished && self.issued[point] < self.plan.points[point].trials_in(self.state.shard)
    }

    /// The next trial of a point, as its place in this shard and its number.
    fn take(&mut self, point: usize) -> Option<(u64, u64)> {
        let place = Some(self.issued[point]).filter(|_| self.has_work(point))?;
        self.issued[point] += 1;
        Some((place, self.plan.points[point].trial_in(self.state.shard, place)))
    }

    fn progress(&self, point: usize) -> f64 {
        self.plan.points[point].progress(&self.state.points[point].totals, self.state.shard)
    }

    fn add(&mut self, point: usize, place: u64, totals: Totals) {
        self.early[point].insert(place, totals);
        while !self.state.points[point].finished
            && let Some(next) = self.early[point].remove(&self.state.points[point].totals.trials)
        {
            self.state.points[point].totals.merge(&next);
            self.state.points[point].finished = self.progress(point) >= 1.0;
        }
    }

    fn save_if_due(&mut self) -> Result<()> {
        let began = Instant::now();
        let Some(folder) = self.folder.as_mut().filter(|_| began >= self.next_save) else { return Ok(()) };
        folder.save(&self.state)?;
        self.next_save = Instant::now() + SAVE_INTERVAL.max(began.elapsed() * WORK_OVER_SAVING);
        Ok(())
    }

    fn publish(&mut self, point: usize, monitor: &Monitor) {
        let parts =
            if self.state.points[point].finished { PARTS } else { (self.progress(point) * PARTS as f64) as u64 };
        // A bad channel can set a point back, which the progress bar does not show.
        let gained = parts.saturating_sub(self.parts_done[point]);
        self.parts_done[point] += gained;
        monitor.done.fetch_add(gained, Ordering::Relaxed);
    }
}

struct Crew<'a> {
    plan: &'a Plan,
    board: Mutex<Board<'a>>,
    wants_figures: bool,
    monitor: &'a Monitor,
    control: Control,
    deadline: Option<Instant>,
}

impl<'a> Crew<'a> {
    fn board(&self) -> MutexGuard<'_, Board<'a>> {
        self.board.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn goes_on(&self) -> bool {
        !self.control.is_over()
            && !self.monitor.stop_requested()
            && self.deadline.is_none_or(|deadline| Instant::now() < deadline)
    }

    fn work(&self) -> Result<()> {
        let per_curve = self.plan.points.len() / self.plan.curves;
        for (index, point) in self.plan.points.iter().enumerate() {
            if !(self.goes_on() && self.board().has_work(index)) {
                continue;
            }
            let chain = Chain::new(&point.settings.chain)?;
            let mut bench = Bench::new(point, &chain);
            while self.goes_on() {
                let Some((place, trial)) = self.board().take(index) else { break };
                let Some(totals) = bench.run(trial, self.monitor)? else { break };
                let sent = if trial == 0 { bench.sent_signal() } else { None };
                let illustrates = trial == 0 && (index + 1).is_multiple_of(per_curve) && self.wants_figures;
                let figures = illustrates.then(|| bench.illustrate(sent.as_ref()));
                // A script's precoder that failed in those gave zeros.
                if point.settings.chain.precoder.is_scripted && self.monitor.stop_requested() {
                    break;
                }
                let mut board = self.board();
                if figures.is_some() {
                    board.state.illustrations[index / per_curve] = figures;
                }
                if let Some(sent) = sent {
                    board.state.points[index].sent = sent.fields();
                }
                board.add(index, place, totals);
                board.publish(index, self.monitor);
                board.save_if_due()?;
            }
        }
        Ok(())
    }
}

/// Returns the state reached, and the error that cut the work short, if one did.
pub fn work_through(
    plan: &Plan,
    state: State,
    folder: Option<&mut Folder>,
    monitor: &Monitor,
) -> (State, Option<Error>) {
    let (run, points) = (&plan.points[0].settings.run, plan.points.len());
    let issued = state.points.iter().map(|point| point.totals.trials).collect();
    let resumed = state.points.iter().map(|point| point.totals.trials).sum::<u64>();
    let wants_figures = folder.is_some() || monitor.wants_figures;
    let mut board = Board {
        plan,
        state,
        issued,
        early: vec![BTreeMap::new(); points],
        parts_done: vec![0; points],
        folder,
        next_save: Instant::now() + SAVE_INTERVAL,
    };
    (0..points).for_each(|point| board.publish(point, monitor));
    let resuming = if resumed > 0 { format!(", resuming after {resumed} trials") } else { String::new() };
    monitor.begin(Some(points as u64 * PARTS), &format!("Sweeping {points} points on cores {:?}{resuming}", run.cores));
    let crew = Crew {
        plan,
        board: Mutex::new(board),
        wants_figures,
        monitor,
        control: monitor.control(),
        deadline: run.wall_limit.map(|limit| Instant::now() + limit),
    };
    std::thread::scope(|scope| {
        for &core in &run.cores {
            let crew = &crew;
            crew.control.spawn(scope, "sweep", move || {
                system::pin_to(core);
                crew.work()
            });
        }
    });
    (crew.board.into_inner().unwrap_or_else(PoisonError::into_inner).state, crew.control.error())
}
