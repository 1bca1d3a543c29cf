//! What every streaming command sets up: the chain, and the control of its threads.

use super::Monitor;
use super::emit::lift_of_fixed_symbols;
use super::report::{Report, placement_text};
use crate::error::Result;
use crate::pipeline::{BatchSink, Chain, Control, Design, Outcome, Run, Schedule};
use crate::scenario::Settings;
use std::sync::Arc;

pub struct Rig<'a> {
    pub settings: &'a Settings,
    pub monitor: &'a Monitor,
    pub chain: Chain,
    pub control: Control,
    /// The amplitude at which a frame's fixed symbols leave, over their natural one.
    pub fixed_lift: f32,
}

/// The design that a run starts with, and those that follow.
pub struct Designs<'a> {
    pub first: Option<Arc<Design>>,
    pub schedule: Schedule<'a>,
}

impl<'a> Rig<'a> {
    pub fn new(settings: &'a Settings, monitor: &'a Monitor) -> Result<Rig<'a>> {
        let chain = Chain::new(&settings.chain)?;
        let fixed_lift = lift_of_fixed_symbols(settings, &chain);
        Ok(Rig { settings, monitor, chain, control: monitor.control(), fixed_lift })
    }

    /// Announces the placement and runs the pipeline. A failure is left in the control, where the report finds it.
    pub fn stream<'r>(&'r self, Designs { first, schedule }: Designs<'r>, sink: &mut dyn BatchSink) -> Outcome {
        let run = Run { chain: &self.chain, config: &self.settings.run, control: &self.control, first, schedule };
        let mut announcement = placement_text(&self.chain, &run.placement(sink));
        announcement.extend(self.settings.full_band_warning().map(|warning| format!("\n{warning}")));
        self.monitor.begin(self.settings.run.symbols, &announcement);
        run.stream(sink)
    }

    pub fn report(&self, outcome: &Outcome) -> Report {
        let mut report = Report::new(self.settings, outcome.symbols, self.control.error(), self.monitor);
        report.add_notes(outcome.notes.iter().cloned());
        report.add_designs(&outcome.designs, &outcome.incidents, self.settings.has_targets);
        report.add_design_means(&outcome.designs, self.settings);
        report.add_signal(self, outcome);
        report.add_timing(self, outcome);
        report
    }
}
