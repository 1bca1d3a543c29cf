//! Starts the threads of a run, and ends them all when one finishes, fails or panics.

use super::block::{Block, Incidents, Timing};
use super::dispatcher::{Dispatcher, Progress, Step};
use super::feed::Feed;
use super::idle::{self, Idle};
use super::worker::Worker;
use super::{Chain, DesignLog, Epoch, GivenSymbols, Latencies, Placement, Schedule, Sink, Stage};
use crate::error::{Error, Result, failure};
use crate::system;
use crossbeam_channel::{Receiver, Sender};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::Scope;
use std::time::{Duration, Instant};

/// What the threads of one run share, and what the outside can watch.
#[derive(Default)]
pub struct Control {
    /// Set from outside, as by a signal, for an orderly stop.
    stop: Arc<AtomicBool>,
    pub symbols_done: Arc<AtomicU64>,
    over: AtomicBool,
    error: OnceLock<Error>,
    /// Only written before the stream starts.
    notes: Mutex<Vec<String>>,
}

impl Control {
    pub fn new(stop: Arc<AtomicBool>, symbols_done: Arc<AtomicU64>) -> Control {
        Control { stop, symbols_done, ..Control::default() }
    }

    pub fn stop_requested(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub fn is_over(&self) -> bool {
        self.over.load(Ordering::Acquire)
    }

    pub fn end(&self) {
        self.over.store(true, Ordering::Release);
    }

    /// Ends the run. The first error is the one that is reported.
    pub fn fail(&self, error: Error) {
        self.error.get_or_init(|| error);
        self.end();
    }

    pub fn error(&self) -> Option<Error> {
        self.error.get().cloned()
    }

    fn note(&self, note: String) {
        let mut notes = self.notes.lock().unwrap_or_else(PoisonError::into_inner);
        if !notes.contains(&note) {
            notes.push(note);
        }
    }

    /// Runs `work`. An error or a panic in it ends the run.
    pub fn guard(&self, name: &str, work: impl FnOnce() -> Result<()>) {
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(())) => {}
            Ok(Err(error)) => self.fail(error),
            Err(panic) => {
                let text = panic
                    .downcast_ref::<String>()
                    .map(String::as_str)
                    .or_else(|| panic.downcast_ref::<&str>().copied());
                self.fail(failure!("the {name} thread panicked: {}", text.unwrap_or("no message")));
            }
        }
    }

    /// [`Control::guard`] on a new thread.
    pub fn spawn<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        name: &'static str,
        work: impl FnOnce() -> Result<()> + Send + 'scope,
    ) {
        if let Err(error) =
            std::thread::Builder::new().name(name.to_owned()).spawn_scoped(scope, move || self.guard(name, work))
        {
            self.fail(failure!("cannot start the {name} thread: {error}"));
        }
    }
}

pub struct Run<'a> {
    pub chain: &'a Chain,
    pub control: &'a Control,
    pub first: Arc<Epoch>,
    pub schedule: Schedule<'a>,
    pub given: Option<GivenSymbols<'a>>,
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
    pub last_epoch: Arc<Epoch>,
    pub notes: Vec<String>,
}

/// What every hot thread needs to start together with the others.
struct Start<'a> {
    chain: &'a Chain,
    control: &'a Control,
    unready: AtomicUsize,
    moment: OnceLock<Instant>,
}

impl Start<'_> {
    fn take_core(&self, core: usize) {
        if !system::pin_to(core) {
            self.control
                .note(format!("A thread could not be pinned to core {core}, so it runs wherever the system puts it."));
        }
        match self.chain.settings.run.priority.then(system::raise_priority) {
            Some(Err(error)) => self.control.note(format!(
                "Real-time priority was refused ({}); raise rtprio in /etc/security/limits.conf or grant CAP_SYS_NICE.",
                error.kind()
            )),
            Some(Ok(())) if system::throttles_real_time() => self.control.note(
                "The kernel pauses a busy real-time thread for tens of milliseconds each second; \
                 run 'sysctl kernel.sched_rt_runtime_us=-1', or leave out --priority."
                    .to_owned(),
            ),
            _ => {}
        }
    }

    /// Waits for the other threads. The one that has the dispatcher then starts the sink and the clock.
    fn together(&self, dispatcher: Option<&mut Dispatcher>) -> Result<Option<Instant>> {
        self.unready.fetch_sub(1, Ordering::AcqRel);
        let mut idle = Idle::new(Duration::from_millis(1));
        let mut wait_until = |ready: &dyn Fn() -> bool| {
            while !ready() && !self.control.is_over() {
                idle.wait();
            }
        };
        if let Some(dispatcher) = dispatcher {
            wait_until(&|| self.unready.load(Ordering::Acquire) == 0);
            if let Some(Err(error)) = self.chain.settings.run.lock_memory.then(system::lock_memory) {
                self.control.note(format!("Memory could not be locked ({}); raise memlock in /etc/security/limits.conf or grant CAP_IPC_LOCK.", error.kind()));
            }
            if !self.control.is_over() {
                dispatcher.sink.start()?;
                // A paced stream leaves sleeping threads time to wake before its first symbol is due.
                self.moment.get_or_init(|| {
                    Instant::now() + Duration::from_millis(if self.chain.settings.command.is_paced() { 2 } else { 0 })
                });
            }
        }
        wait_until(&|| self.moment.get().is_some());
        Ok(self.moment.get().copied())
    }
}

/// A worker between its two queues.
struct Station<'a> {
    worker: Worker<'a>,
    input: Receiver<Box<Block>>,
    output: Sender<Box<Block>>,
    /// A block whose symbols are not all due yet.
    held: Option<Box<Block>>,
}

impl Station<'_> {
    /// Returns whether it had a block, done or not.
    fn step(&mut self, chain: &Chain, started: Instant) -> bool {
        let Some(mut block) = self.held.take().or_else(|| self.input.try_recv().ok()) else { return false };
        if self.worker.first_stage() == Stage::Map {
            let (now, mut due) = (Instant::now(), None);
            if chain.settings.command.is_paced() {
                let due_at =
                    |symbol: u64| started + Duration::from_secs_f64(symbol as f64 * chain.settings.symbol_seconds());
                if let Some(remaining) =
                    due_at(block.ticket.first + block.ticket.count as u64 - 1).checked_duration_since(now)
                {
                    self.held = Some(block);
                    idle::approach(remaining);
                    return true;
                }
                due = Some(due_at(block.ticket.first));
            }
            block.timing = Timing::new(due.unwrap_or(now));
        }
        self.worker.run(&mut block);
        // Every queue has room for all blocks, so this fails only when the run is ending.
        self.output.try_send(block).is_ok()
    }
}

fn hot_loop(
    start: &Start,
    mut station: Option<Station>,
    mut dispatcher: Option<&mut Dispatcher>,
    patience: Duration,
) -> Result<()> {
    let Some(started) = start.together(dispatcher.as_deref_mut())? else { return Ok(()) };
    let mut idle = Idle::new(patience);
    while !start.control.is_over() {
        match dispatcher.as_mut().map_or(Ok(Step::Idle), |dispatcher| dispatcher.step(start.control, started))? {
            Step::Finished => start.control.end(),
            Step::Worked => idle.reset(),
            Step::Idle if station.as_mut().is_some_and(|station| station.step(start.chain, started)) => idle.reset(),
            Step::Idle => idle.wait(),
        }
    }
    Ok(())
}

impl Run<'_> {
    pub fn placement(chain: &Chain, sink: &dyn Sink) -> Placement {
        Placement::new(chain.settings.run.placement, &chain.settings.run.cores, chain.stages(), sink.blocks())
    }

    /// Streams into `sink` until the run's end. A failure is left in the control.
    pub fn stream(self, sink: &mut dyn Sink) -> Outcome {
        let Run { chain, control, first, schedule, given } = self;
        let (placement, output, settings) = (Run::placement(chain, sink), sink.output(), &chain.settings);
        let pool = if placement.sink_shares_thread { 3 * placement.workers() - 2 } else { 2 * placement.workers() + 4 };
        let patience = Duration::from_micros(if sink.blocks() { 20 } else { 2000 });
        let queues: Vec<(Sender<Box<Block>>, Receiver<_>)> =
            (0..=placement.segments.len()).map(|_| crossbeam_channel::bounded(pool)).collect();
        let free =
            (0..pool).map(|_| Box::new(Block::new(chain, output, placement.is_split(), first.clone()))).collect();
        let (feed, mut supply) = Feed::new(chain, first, schedule);
        let (tickets, finished) = (queues[0].0.clone(), queues[placement.segments.len()].1.clone());
        let early = (0..pool).map(|_| None).collect();
        let mut dispatcher = Dispatcher {
            chain,
            sink,
            feed,
            tickets,
            finished,
            free,
            early,
            progress: Progress::default(),
            latencies: Latencies::new(),
        };
        let threads = placement.workers() + usize::from(!placement.sink_shares_thread);
        let start = &Start { chain, control, unready: AtomicUsize::new(threads), moment: OnceLock::new() };
        std::thread::scope(|scope| {
            if let Some(supply) = &mut supply {
                control.spawn(scope, "design", move || {
                    settings.run.spare_cores.first().map(|&core| system::pin_to(core));
                    supply.run(control)
                });
            }
            let mut unplaced = Some(&mut dispatcher);
            for (index, segment) in placement.segments.iter().enumerate() {
                for &core in &segment.cores {
                    let (input, next, dispatcher) = (
                        queues[index].1.clone(),
                        queues[index + 1].0.clone(),
                        unplaced.take_if(|_| placement.sink_shares_thread),
                    );
                    let name = if segment.stages.start() == segment.stages.end() {
                        segment.stages.start().name()
                    } else {
                        "chain"
                    };
                    control.spawn(scope, name, move || {
                        // Pinning first puts the worker's memory on its own core's node.
                        start.take_core(core);
                        let worker = Worker::new(chain, segment.stages.clone(), output, given);
                        hot_loop(start, Some(Station { worker, input, output: next, held: None }), dispatcher, patience)
                    });
                }
            }
            if let Some(dispatcher) = unplaced {
                control.spawn(scope, "sink", || {
                    start.take_core(placement.sink_core);
                    hot_loop(start, None, Some(dispatcher), patience)
                });
            }
        });
        let Dispatcher { progress, mut latencies, feed, .. } = dispatcher;
        if progress.out_of_time && settings.command.is_paced() {
            latencies.deadline_misses +=
                settings.run.symbols.map_or(0, |planned| planned.saturating_sub(progress.symbols));
        }
        let elapsed = start
            .moment
            .get()
            .zip(progress.last_delivery)
            .map_or(Duration::ZERO, |(started, ended)| ended.saturating_duration_since(*started));
        let notes = std::mem::take(&mut *control.notes.lock().unwrap_or_else(PoisonError::into_inner));
        Outcome {
            symbols: progress.symbols,
            elapsed,
            latencies,
            placement,
            incidents: progress.incidents,
            designs: feed.log,
            last_epoch: feed.current,
            notes,
        }
    }
}
