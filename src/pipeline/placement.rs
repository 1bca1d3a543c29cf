//! Which thread runs which stages, on which core.

use super::PlacementRule;
use std::ops::RangeInclusive;

pub const STAGES: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Map,
    Precode,
    Ifft,
    Dac,
    Sink,
}

impl Stage {
    pub fn name(self) -> &'static str {
        ["map", "precode", "ifft", "dac", "sink"][self as usize]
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

impl Placement {
    /// `stages` are those before the sink. A sink that `blocks` always gets a thread of its own.
    pub fn new(rule: PlacementRule, cores: &[usize], stages: &[Stage], blocks: bool) -> Placement {
        let core = |index: usize| cores[index % cores.len()];
        let segment = |stages: RangeInclusive<Stage>, cores: &[usize]| Segment { stages, cores: cores.to_vec() };
        let one_each = cores.len() == stages.len() + 1;
        // A symbol-level precoder, which has no IFFT stage, is nearly all of the work, so every core must run it.
        let prefers_split = cores.len() <= stages.len() || !stages.contains(&Stage::Ifft);
        if rule == PlacementRule::Split || (rule == PlacementRule::Auto && prefers_split) {
            // Passing samples between cores costs more than it saves, so few cores each run the whole chain.
            let segments = vec![segment(Stage::Map..=Stage::Dac, cores)];
            return Placement {
                segments,
                sink_core: core(if blocks { cores.len() - 1 } else { 0 }),
                sink_shares_thread: !blocks,
            };
        }
        if rule == PlacementRule::Stages || one_each {
            let segments =
                stages.iter().enumerate().map(|(index, &stage)| segment(stage..=stage, &[core(index)])).collect();
            return Placement { segments, sink_core: core(stages.len()), sink_shares_thread: false };
        }
        let segments = vec![
            segment(Stage::Map..=Stage::Map, &cores[..1]),
            segment(Stage::Precode..=Stage::Dac, &cores[1..cores.len() - 1]),
        ];
        Placement { segments, sink_core: core(cores.len() - 1), sink_shares_thread: false }
    }

    /// Whether spectra and samples pass between threads.
    pub fn is_split(&self) -> bool {
        !self
            .segments
            .iter()
            .any(|segment| segment.stages.contains(&Stage::Precode) && segment.stages.contains(&Stage::Dac))
    }

    pub fn workers(&self) -> usize {
        self.segments.iter().map(|segment| segment.cores.len()).sum()
    }

    /// Each thread's core and stages.
    pub fn threads(&self, stages: &[Stage]) -> Vec<(usize, Vec<Stage>)> {
        let own = |segment: &Segment| {
            stages.iter().copied().filter(|stage| segment.stages.contains(stage)).collect::<Vec<Stage>>()
        };
        let mut threads: Vec<(usize, Vec<Stage>)> = self
            .segments
            .iter()
            .flat_map(|segment| segment.cores.iter().map(move |&core| (core, own(segment))))
            .collect();
        match self.sink_shares_thread {
            true => threads[0].1.push(Stage::Sink),
            false => threads.push((self.sink_core, vec![Stage::Sink])),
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
