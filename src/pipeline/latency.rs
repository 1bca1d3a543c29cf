//! Histograms of each stage's work, each queue's wait and the whole, in nanoseconds.

use super::block::Timing;
use super::placement::STAGES;
use super::{Placement, Stage, idle};
use std::time::{Duration, Instant};

pub type Histogram = hdrhistogram::Histogram<u64>;

/// An hour. A longer time is recorded as this.
const LONGEST: u64 = 3_600_000_000_000;

/// Fixed bounds, so that recording never allocates.
fn histogram() -> Histogram {
    Histogram::new_with_bounds(1, LONGEST, 3).expect("the bounds are valid")
}

/// Each symbol is recorded with the times of the block that it was in.
pub struct Latencies {
    pub end_to_end: Histogram,
    pub waits: [Histogram; STAGES],
    pub works: [Histogram; STAGES],
    /// Each stage's work summed over the blocks.
    pub busy: [Duration; STAGES],
    pub deadline_misses: u64,
}

impl Latencies {
    pub(super) fn new() -> Latencies {
        Latencies {
            end_to_end: histogram(),
            waits: std::array::from_fn(|_| histogram()),
            works: std::array::from_fn(|_| histogram()),
            busy: [Duration::ZERO; STAGES],
            deadline_misses: 0,
        }
    }

    /// `period` is the time between the due times of the block's symbols.
    pub(super) fn record(&mut self, timing: &Timing, symbols: u64, deadline: Duration, period: Duration) {
        let (latency, nanoseconds) =
            (timing.last.saturating_duration_since(timing.due), |time: Duration| time.as_nanos() as u64);
        self.end_to_end.saturating_record_n(nanoseconds(latency), symbols);
        for stage in 0..STAGES {
            self.waits[stage].saturating_record_n(nanoseconds(timing.waits[stage]), symbols);
            self.works[stage].saturating_record_n(nanoseconds(timing.works[stage]), symbols);
            self.busy[stage] += timing.works[stage];
        }
        let overrun = nanoseconds(latency.saturating_sub(deadline));
        self.deadline_misses += overrun.div_ceil(nanoseconds(period).max(1)).min(symbols);
    }

    /// The busiest core's share of the work, and the stage that takes most of it.
    pub fn bottleneck(&self, placement: &Placement, stages: &[Stage]) -> (Duration, Stage) {
        let threads = placement.threads(stages);
        let share = |stage: Stage| {
            let repeats =
                if stage == Stage::Sink { 1 } else { threads.iter().filter(|(_, own)| own.contains(&stage)).count() };
            self.busy[stage as usize] / repeats as u32
        };
        let on_core = |core: usize| {
            threads.iter().filter(move |(own, _)| *own == core).flat_map(|(_, stages)| stages.iter().copied())
        };
        // Threads that repeat the whole chain take blocks as they are free, which evens out the sink's load too.
        if let [only] = placement.segments.as_slice() {
            let (spread, sink) =
                (self.busy.iter().sum::<Duration>() / only.cores.len() as u32, self.busy[Stage::Sink as usize]);
            let heaviest = stages.iter().copied().chain([Stage::Sink]).max_by_key(|&stage| self.busy[stage as usize]);
            return (spread.max(sink), heaviest.unwrap_or(Stage::Sink));
        }
        let load = |core: usize| on_core(core).map(share).sum::<Duration>();
        let busiest = threads.iter().map(|(core, _)| *core).max_by_key(|&core| load(core)).unwrap_or(0);
        (load(busiest), on_core(busiest).max_by_key(|&stage| share(stage)).unwrap_or(Stage::Sink))
    }
}

/// How late an idle thread is for ticks `period` apart, waiting as the stages do: the machine's own jitter.
pub fn measure_jitter(period: Duration, goes_on: impl Fn() -> bool) -> Histogram {
    let (mut lateness, mut due) = (histogram(), Instant::now());
    while goes_on() {
        match due.checked_duration_since(Instant::now()) {
            Some(remaining) => idle::approach(remaining),
            None => {
                lateness.saturating_record(due.elapsed().as_nanos() as u64);
                due += period;
            }
        }
    }
    lateness
}
