//! `profile`: the pipeline into a sink that drops its CS16, for the timing alone.

use super::report::Report;
use super::{Monitor, stream_scenario};
use crate::error::{Result, failure};
use crate::pipeline::{Block, Chain, Histogram, Outcome, Output, Sink, measure_jitter};
use crate::scenario::Settings;
use crate::system;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

/// Without a spare core, the jitter is measured for this long before the run.
const JITTER_BEFORE: Duration = Duration::from_millis(200);

struct Discard;

impl Sink for Discard {
    fn output(&self) -> Output {
        Output::Cs16
    }

    fn consume(&mut self, block: &Block) -> Result<()> {
        std::hint::black_box(&block.cs16);
        Ok(())
    }
}

/// Returns the report, and the histograms as an HdrHistogram interval log.
pub fn run(settings: Settings, monitor: &Monitor) -> Result<(Report, Vec<u8>)> {
    let chain = Chain::new(settings)?;
    let (run, first, began) = (&chain.settings.run, chain.epoch(0)?, SystemTime::now());
    let period = Duration::from_secs_f64(chain.settings.symbol_seconds())
        .clamp(Duration::from_micros(10), Duration::from_millis(10));
    // The design thread takes the first spare core when there are designs to make.
    let spare = run.spare_cores.get(usize::from(run.coherence > 0)).copied();
    let (finished, started) = (AtomicBool::new(false), Instant::now());
    let (jitter, (mut report, outcome)) = std::thread::scope(|scope| {
        let idler = chain.settings.command.is_paced().then(|| {
            scope.spawn(|| {
                system::pin_to(spare.unwrap_or(run.cores[0]));
                // A refusal is reported by the stages' threads.
                let _ = run.priority.then(system::raise_priority);
                measure_jitter(period, || {
                    if spare.is_some() { !finished.load(Ordering::Relaxed) } else { started.elapsed() < JITTER_BEFORE }
                })
            })
        });
        while spare.is_none() && idler.as_ref().is_some_and(|idler| !idler.is_finished()) {
            std::thread::sleep(JITTER_BEFORE / 4);
        }
        let streamed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            stream_scenario(&chain, first, None, &mut Discard, monitor)
        }));
        finished.store(true, Ordering::Relaxed);
        (idler.and_then(|idler| idler.join().ok()), streamed.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    report.add_jitter(jitter.as_ref(), spare.is_some());
    let log = interval_log(&chain, &outcome, jitter.as_ref(), began)
        .ok_or_else(|| failure!("the histograms could not be encoded"))?;
    Ok((report, log))
}

fn interval_log(chain: &Chain, outcome: &Outcome, jitter: Option<&Histogram>, began: SystemTime) -> Option<Vec<u8>> {
    let mut tagged: Vec<(Option<String>, &Histogram)> = vec![(None, &outcome.latencies.end_to_end)];
    for stage in chain.stages().iter().copied().chain([crate::pipeline::Stage::Sink]) {
        tagged.push((Some(format!("{}-wait", stage.name())), &outcome.latencies.waits[stage as usize]));
        tagged.push((Some(format!("{}-work", stage.name())), &outcome.latencies.works[stage as usize]));
    }
    tagged.extend(jitter.map(|jitter| (Some("jitter".to_owned()), jitter)));
    let (mut bytes, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
    let mut builder = IntervalLogWriterBuilder::new();
    builder
        .add_comment("[Histogram log format version 1.3]")
        .add_comment("Nanoseconds. The untagged histogram is end to end.");
    let mut writer = builder
        .with_start_time(began)
        .with_base_time(began)
        .with_max_value_divisor(1e6)
        .begin_log_with(&mut bytes, &mut serializer)
        .ok()?;
    for (tag, histogram) in &tagged {
        writer.write_histogram(histogram, Duration::ZERO, outcome.elapsed, tag.as_deref().and_then(Tag::new)).ok()?;
    }
    Some(bytes)
}
