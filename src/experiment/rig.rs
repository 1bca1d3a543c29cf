//! What every streaming command sets up: the chain, and the control of its threads.

use super::Monitor;
use super::emit::lift_of_fixed_symbols;
use super::freight::{Freight, locked};
use super::report::{Report, caption, placement_text};
use super::simulate::measure_first_channel;
use crate::error::Result;
use crate::io::options::Part;
use crate::pipeline::{BatchSink, Chain, ChainConfig, Control, Design, Input, Outcome, Run, Schedule};
use crate::receive::{Clusters, ErrorMeter};
use crate::scenario::Settings;
use std::sync::Arc;

pub struct Rig<'a> {
    pub settings: &'a Settings,
    pub monitor: &'a Monitor,
    pub chain: Chain,
    pub control: Control,
    /// The amplitude at which a frame's fixed symbols leave, over their natural one.
    pub fixed_lift: f32,
    pub freight: Option<Freight>,
}

/// The design that a run starts with, and those that follow.
pub struct Designs<'a> {
    pub first: Option<Arc<Design>>,
    pub schedule: Schedule<'a>,
}

impl<'a> Rig<'a> {
    pub fn new(settings: &'a Settings, monitor: &'a Monitor) -> Result<Rig<'a>> {
        monitor.scenario.get_or_init(|| caption(settings));
        let packets = settings.payload.as_ref().zip(settings.chain.code.as_ref());
        let freight = packets.map(|(payload, coding)| Freight::open(settings, payload, coding)).transpose()?;
        let input = freight.as_ref().map_or(settings.chain.input.clone(), |freight| Input::Bits(freight.store.clone()));
        let chain = Chain::new(&ChainConfig { input, ..settings.chain.clone() })?;
        let fixed_lift = lift_of_fixed_symbols(settings, &chain);
        Ok(Rig { settings, monitor, chain, control: monitor.control(), fixed_lift, freight })
    }

    /// The end of a receiver for these `users`.
    pub fn meter(&self, users: &[usize], clusters: Clusters) -> Result<ErrorMeter> {
        let (isa, layout) = (self.chain.setup().isa, &self.chain.mapper.layout);
        let Some((freight, payload)) = self.freight.as_ref().zip(self.settings.payload.as_ref()) else {
            return Ok(ErrorMeter::new(isa, layout, self.settings.expected.clone(), clusters));
        };
        let mut meter = ErrorMeter::new(isa, layout, freight.store.clone(), clusters);
        meter.messages = Some(Box::new(freight.deliver_to(payload, users, &self.settings.input_files())?));
        Ok(meter)
    }

    /// Announces the placement and runs the pipeline. A failure is left in the control, where the report finds it.
    pub fn stream<'r>(&'r self, Designs { first, schedule }: Designs<'r>, sink: &mut dyn BatchSink) -> Outcome {
        let run = Run { chain: &self.chain, config: &self.settings.run, control: &self.control, first, schedule };
        let mut announcement = placement_text(&self.chain, &run.placement(sink));
        announcement.extend(self.settings.radio_warnings().map(|warning| format!("\n{warning}")));
        self.monitor.begin(self.settings.run.symbols, &announcement);
        let mut loader = self.freight.as_ref().map(|freight| locked(&freight.loader));
        run.stream(sink, loader.as_mut().and_then(|loader| loader.as_mut()))
    }

    pub fn report(&self, outcome: &Outcome) -> Report {
        let mut report = Report::new(self.settings, outcome.symbols, self.control.error(), self.monitor);
        report.add_notes(outcome.notes.iter().cloned());
        report.add_designs(&outcome.designs, &outcome.incidents);
        report.add_design_means(&outcome.designs, self.settings);
        let settings = self.settings;
        let has_receiver = settings.command.has(Part::FrameReceiver) || settings.command.simulates();
        if let Some(targets_db) =
            settings.chain.precoder.targets_db.as_ref().filter(|_| settings.has_targets && !has_receiver)
        {
            let tally = measure_first_channel(settings).ok();
            report.judge_targets(tally.and_then(|tally| tally.least_ratio_db(targets_db)), true);
        }
        report.add_signal(self, outcome);
        report.add_timing(self, outcome);
        report
    }
}
