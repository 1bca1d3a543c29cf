//! Which thread runs which stages, on which core.

use super::PlacementRule;
use super::route::Holder;
use std::ops::RangeInclusive;

pub const STAGES: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Map,
    Precode,
    Ifft,
    Dac,
    Sink,
    /// It runs beside the others, so a symbol can wait for it but never passes through it.
    Design,
}

impl Stage {
    pub fn name(self) -> &'static str {
        ["map", "precode", "ifft", "dac", "sink", "design"][self as usize]
    }
}

/// Neighbouring stages that run back to back, with one thread on each of `cores`.
#[derive(Clone, Debug, PartialEq)]
pub struct Segment {
    pub stages: RangeInclusive<Stage>,
    pub cores: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Placement {
    pub segments: Vec<Segment>,
    pub sink_core: usize,
    /// Whether the first segment's first thread runs the sink too, in preference to its stages.
    pub sink_shares_thread: bool,
}

impl Segment {
    fn new(stages: RangeInclusive<Stage>, cores: &[usize]) -> Segment {
        Segment { stages, cores: cores.to_vec() }
    }

    /// The name of its threads.
    pub fn name(&self) -> &'static str {
        if self.stages.start() == self.stages.end() { self.stages.start().name() } else { "chain" }
    }
}

impl Placement {
    /// `stages` are those before the sink. A sink that waits always gets a thread of its own.
    pub fn new(rule: PlacementRule, cores: &[usize], stages: &[Stage], sink_waits: bool) -> Placement {
        let last = cores.len() - 1;
        // Passing samples between cores costs more than it saves, so few cores each run the whole chain.
        let has_few_cores = cores.len() <= stages.len();
        // A symbol-level precoder, which has no IFFT stage, is nearly all of the work, so every core must run it.
        let is_symbol_level = !stages.contains(&Stage::Ifft);
        if rule == PlacementRule::Split || (rule == PlacementRule::Auto && (has_few_cores || is_symbol_level)) {
            return Placement {
                segments: vec![Segment::new(Stage::Map..=Stage::Dac, cores)],
                sink_core: cores[if sink_waits { last } else { 0 }],
                sink_shares_thread: !sink_waits,
            };
        }
        if rule == PlacementRule::Stages || cores.len() == stages.len() + 1 {
            let in_turn = stages.iter().zip(cores.iter().cycle());
            return Placement {
                segments: in_turn.map(|(&stage, &core)| Segment::new(stage..=stage, &[core])).collect(),
                sink_core: cores[stages.len() % cores.len()],
                sink_shares_thread: false,
            };
        }
        let segments = vec![
            Segment::new(Stage::Map..=Stage::Map, &cores[..1]),
            Segment::new(Stage::Precode..=Stage::Dac, &cores[1..last]),
        ];
        Placement { segments, sink_core: cores[last], sink_shares_thread: false }
    }

    pub(super) fn holder(&self) -> Holder {
        let runs_both =
            |segment: &Segment| [Stage::Precode, Stage::Dac].iter().all(|stage| segment.stages.contains(stage));
        if self.segments.iter().any(runs_both) { Holder::Thread } else { Holder::Batch }
    }

    /// The core of the last worker, if the others can do its work meanwhile.
    pub(super) fn core_to_lend(&self) -> Option<usize> {
        let [Segment { cores, .. }] = self.segments.as_slice() else { return None };
        cores[1..].last().copied()
    }

    /// The batches that circulate: enough that no worker runs dry, and few enough to stay in the caches.
    pub fn batches(&self) -> usize {
        let workers: usize = self.segments.iter().map(|segment| segment.cores.len()).sum();
        if self.sink_shares_thread {
            // The sink's thread writes no tickets while it works on a batch of its own. Meanwhile each other worker
            // needs one in hand and one queued, and may have finished one that waits for its turn.
            return 1 + 3 * (workers - 1);
        }
        // One in hand and one queued for each worker, and a few that cover a slow step of the sink.
        2 * workers + 4
    }

    /// No placement on so many cores has more batches under way.
    pub fn most_batches(cores: usize) -> usize {
        3 * cores.max(STAGES) + 4
    }

    /// Whether the signals between the precoder and the DAC travel from thread to thread.
    pub fn is_by_stage(&self) -> bool {
        self.holder() == Holder::Batch
    }

    /// Each hot thread's core and stages.
    pub fn threads(&self, stages: &[Stage]) -> Vec<(usize, Vec<Stage>)> {
        let mut threads = Vec::new();
        for segment in &self.segments {
            let own: Vec<Stage> = stages.iter().copied().filter(|stage| segment.stages.contains(stage)).collect();
            threads.extend(segment.cores.iter().map(|&core| (core, own.clone())));
        }
        if self.sink_shares_thread {
            threads[0].1.push(Stage::Sink);
        } else {
            threads.push((self.sink_core, vec![Stage::Sink]));
        }
        threads
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Stage::*;

    fn threads(rule: PlacementRule, cores: usize) -> Vec<(usize, Vec<Stage>)> {
        let stages = [Map, Precode, Ifft, Dac];
        Placement::new(rule, &(10..10 + cores).collect::<Vec<_>>(), &stages, false).threads(&stages)
    }

    #[test]
    fn every_core_runs_a_symbol_level_precoder() {
        let stages = [Map, Precode, Dac];
        for cores in 1..=8 {
            let threads =
                Placement::new(PlacementRule::Auto, &Vec::from_iter(0..cores), &stages, false).threads(&stages);
            assert_eq!(threads.iter().filter(|(_, stages)| stages.contains(&Precode)).count(), cores);
        }
    }

    #[test]
    fn stages_share_get_a_core_each_or_repeat() {
        assert_eq!(threads(PlacementRule::Auto, 1), [(10, vec![Map, Precode, Ifft, Dac, Sink])]);
        assert_eq!(threads(PlacementRule::Auto, 2)[1], (11, vec![Map, Precode, Ifft, Dac]));
        assert_eq!(
            threads(PlacementRule::Auto, 5),
            [(10, vec![Map]), (11, vec![Precode]), (12, vec![Ifft]), (13, vec![Dac]), (14, vec![Sink])]
        );
        let many = threads(PlacementRule::Auto, 8);
        assert_eq!(many.iter().filter(|(_, stages)| *stages == [Precode, Ifft, Dac]).count(), 6);
        assert_eq!(many.iter().map(|(core, _)| *core).collect::<Vec<_>>(), (10..18).collect::<Vec<_>>());
        assert_eq!(
            threads(PlacementRule::Stages, 2).iter().map(|(core, _)| *core).collect::<Vec<_>>(),
            [10, 11, 10, 11, 10]
        );
    }
}
