//! A run: the threads, the queues between them, and what each thread does until the end.

use super::batch::{Batch, Incidents};
use super::core_sharing::CoreSharing;
use super::design_queue::{DesignConsumer, DesignWork};
use super::dispatcher::{Dispatcher, Ends, Step};
use super::idle::{self, Idle};
use super::intake::Intake;
use super::path::Worker;
use super::route::Plan;
use super::start::Start;
use super::timing::Timing;
use super::{
    BatchSink, Chain, Control, DataLoader, Design, DesignLog, Latencies, Placement, RunConfig, Schedule, Stage,
};
use crate::base::error::Result;
use crate::base::{Diagnostic, system};
use crossbeam_channel::Sender;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// How long an idle thread spins before it sleeps. Behind a sink that waits, idling is the rule.
const PATIENCE: Duration = Duration::from_millis(2);
const PATIENCE_BEHIND_A_WAITING_SINK: Duration = Duration::from_micros(20);

pub struct Run<'a> {
    pub chain: &'a Chain,
    pub config: &'a RunConfig,
    pub control: &'a Control,
    /// `None` starts with frames that have no data.
    pub first: Option<Arc<Design>>,
    pub schedule: Schedule<'a>,
}

/// What a run did, up to its end or its failure.
pub struct Outcome {
    pub symbols: u64,
    /// From the start of the stream to the last delivery.
    pub elapsed: Duration,
    pub latencies: Latencies,
    pub placement: Placement,
    pub incidents: Incidents,
    pub designs: DesignLog,
    /// `None` if the design never changes.
    pub design_work: Option<DesignWork>,
    pub last_design: Option<Arc<Design>>,
    pub notes: Vec<Diagnostic>,
}

/// A worker between its two queues.
struct Station<'a> {
    worker: Worker<'a>,
    intake: Intake,
    output: Sender<Box<Batch>>,
    /// A batch whose symbols are not all due yet.
    held: Option<Box<Batch>>,
    /// If it shares its core with the design thread: their turns, and whether a design is wanted.
    lends: Option<(&'a CoreSharing, &'a AtomicBool)>,
}

impl Station<'_> {
    /// Returns whether it had a batch, done or not.
    fn step(&mut self, start: &Start, started: Instant) -> bool {
        if let (Some((sharing, is_hungry)), None) = (self.lends, &self.held)
            && is_hungry.load(Ordering::Acquire)
        {
            sharing.lend(start.control);
        }
        let Some(mut batch) = self.held.take().or_else(|| self.intake.take()) else { return false };
        if self.worker.stages.contains(&Stage::Map) {
            let now = Instant::now();
            let ticket = &batch.ticket;
            // Unpaced, a batch is due as soon as it could have started, had its design been there.
            let mut due = now - ticket.stall;
            if let Some(seconds) = start.config.pace {
                let due_at = |symbol: u64| started + Duration::from_secs_f64(symbol as f64 * seconds);
                let last_due = due_at(ticket.first + ticket.count as u64 - 1);
                if last_due > now {
                    self.held = Some(batch);
                    idle::approach(last_due - now);
                    return true;
                }
                due = due_at(ticket.first);
            }
            batch.timing = Timing::new(due);
        }
        self.worker.run(&mut batch);
        // Every queue has room for all batches, so this fails only when the run is ending.
        self.output.try_send(batch).is_ok()
    }
}

/// One hot thread. It has a station, the dispatcher, or both; the dispatcher then goes first.
fn hot_loop(
    start: &Start,
    mut station: Option<Station>,
    mut dispatcher: Option<&mut Dispatcher>,
    patience: Duration,
) -> Result<()> {
    match &mut dispatcher {
        Some(dispatcher) => start.lead(dispatcher.sink)?,
        None => start.follow(),
    }
    let Some(started) = start.moment() else { return Ok(()) };
    let mut idle = Idle::new(patience);
    while !start.control.is_over() {
        let mut step = Step::Idle;
        if let Some(dispatcher) = &mut dispatcher {
            step = dispatcher.step(start.control, started)?;
        }
        if let (Step::Idle, Some(station)) = (&step, &mut station)
            && station.step(start, started)
        {
            step = Step::Worked;
        }
        match step {
            Step::Finished => start.control.end(),
            Step::Worked => idle.reset(),
            Step::Idle => idle.wait(),
        }
    }
    Ok(())
}

impl Run<'_> {
    pub fn placement(&self, sink: &dyn BatchSink) -> Placement {
        Placement::new(self.config.placement, &self.config.cores, self.chain.stages(), sink.waits())
    }

    /// Streams into `sink` until the run's end, or that of the `loader`'s payload. A failure is left in the control.
    pub fn stream(self, sink: &mut dyn BatchSink, loader: Option<&mut dyn DataLoader>) -> Outcome {
        let placement = self.placement(sink);
        let Run { chain, config, control, first, schedule } = self;
        let plan = Plan::new(chain, sink.form(), placement.holder());
        let patience = if sink.waits() { PATIENCE_BEHIND_A_WAITING_SINK } else { PATIENCE };
        let batches = placement.batches();
        let queues = |count: usize| -> (Vec<_>, Vec<_>) {
            (0..count).map(|_| crossbeam_channel::bounded::<Box<Batch>>(batches)).unzip()
        };
        // One queue leads out of each segment, and the last one to the sink.
        let (senders, receivers) = queues(placement.segments.len());
        let (to_pools, pools) = queues(placement.segments[0].cores.len());
        let (issuer, tickets) = crossbeam_channel::bounded(batches);
        let ends = Ends { tickets: issuer, pools: to_pools, finished: receivers[receivers.len() - 1].clone(), batches };
        let (design_queue, mut supply) = DesignConsumer::new(first, schedule, config.symbols);
        let is_awaited = supply.as_ref().is_some_and(|supply| supply.work.awaited_every.is_some());
        let lent_core = placement.core_to_lend().filter(|_| is_awaited && config.spare_cores.is_empty());
        let (sharing, is_hungry) = (&CoreSharing::default(), &*design_queue.is_hungry.clone());
        let mut dispatcher = Dispatcher::new(&plan, config, sink, design_queue, ends);
        dispatcher.loader = loader.map(|loader| loader as _);
        let start = &Start::new(config, control, placement.threads(chain.stages()).len());

        std::thread::scope(|scope| {
            if let Some(supply) = &mut supply {
                control.spawn(scope, Stage::Design.name(), move || {
                    if let Some(core) = lent_core.or(config.spare_cores.first().copied()) {
                        system::pin_to(core);
                    }
                    match lent_core {
                        Some(_) => supply.run_in_turns(control, sharing),
                        None => supply.run(control, !config.spare_cores.is_empty()),
                    }
                });
            }
            let mut unplaced = Some(&mut dispatcher);
            for (index, segment) in placement.segments.iter().enumerate() {
                for (place, &core) in segment.cores.iter().enumerate() {
                    let lends =
                        (lent_core.is_some() && place + 1 == segment.cores.len()).then_some((sharing, is_hungry));
                    let intake = match index.checked_sub(1) {
                        None => Intake::Tickets { tickets: tickets.clone(), pools: pools.clone(), home: place },
                        Some(before) => Intake::Batches(receivers[before].clone()),
                    };
                    let output = senders[index].clone();
                    let dispatcher = if placement.sink_shares_thread { unplaced.take() } else { None };
                    control.spawn(scope, segment.name(), move || {
                        // Pinning first puts the worker's memory on its own core's node.
                        start.take_core(core);
                        let worker = Worker::new(plan, segment.stages.clone());
                        hot_loop(
                            start,
                            Some(Station { worker, intake, output, held: None, lends }),
                            dispatcher,
                            patience,
                        )
                    });
                }
            }
            if let Some(dispatcher) = unplaced {
                control.spawn(scope, Stage::Sink.name(), || {
                    start.take_core(placement.sink_core);
                    hot_loop(start, None, Some(dispatcher), patience)
                });
            }
        });

        let Dispatcher { progress, mut latencies, .. } = dispatcher;
        if let (true, Some(_), Some(planned)) = (progress.out_of_time, config.pace, config.symbols) {
            latencies.deadline_misses += planned.saturating_sub(progress.symbols);
        }
        let elapsed = match (start.moment(), progress.last_delivery) {
            (Some(started), Some(ended)) => ended.saturating_duration_since(started),
            _ => Duration::ZERO,
        };
        Outcome {
            symbols: progress.symbols,
            elapsed,
            latencies,
            placement,
            incidents: progress.incidents,
            designs: progress.designs,
            design_work: supply.map(|supply| supply.work),
            last_design: progress.last_design,
            notes: control.take_notes(),
        }
    }
}
