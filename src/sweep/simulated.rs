//! Trials on a simulated link: the same stages and receiver as `loopback`, on the calling thread.

use super::illustrations;
use super::plan::Point;
use super::schedule::TrialLink;
use super::state::Totals;
use crate::base::error::{Result, failure};
use crate::base::exact_sum::ExactSum;
use crate::pipeline::{Chain, Design, DesignLog, Designer, Incidents, Inline};
use crate::plot::Figure;
use crate::receive::{ErrorMeter, Tally};
use crate::run::Monitor;
use crate::run::sent::{SentSignal, SentWith};
use crate::run::simulate::{Scene, SimulatedLink, design_with_scene};
use std::ops::Range;
use std::sync::Arc;

/// One thread's buffers for the trials of one point.
pub struct SimulatedTrials<'a> {
    point: &'a Point,
    chain: &'a Chain,
    inline: Inline<'a>,
    designer: Designer<'a>,
    link: SimulatedLink<'a>,
    /// The design of the last trial, which serves again if the channel stands still.
    last: Option<Arc<Design>>,
}

impl<'a> SimulatedTrials<'a> {
    pub fn open(point: &'a Point, chain: &'a Chain) -> Box<dyn TrialLink + 'a> {
        let meter = ErrorMeter::new(
            chain.setup().isa,
            &chain.mapper.layout,
            point.settings.expected.clone(),
            point.trials.clusters,
        );
        let link = SimulatedLink::new(&point.settings, chain, meter);
        Box::new(SimulatedTrials {
            point,
            chain,
            inline: Inline::new(chain),
            designer: Designer::with_whole_designs(chain),
            link,
            last: None,
        })
    }

    /// Sends the symbols before `first` that leak into it, as they do when the prefix is short.
    fn fill_echoes(&mut self, design: &Arc<Design>, scene: &Scene, first: u64) {
        let air = &self.point.settings.air;
        let leaking = air.overhang().div_ceil(air.grid.symbol_samples());
        let propagator = self.link.propagator();
        propagator.reset();
        self.inline.run(design, first.saturating_sub(leaking as u64)..first, |batch| {
            for symbol in 0..batch.ticket.count {
                propagator.subcarriers(&scene.channel, batch.waveform.symbol(symbol));
            }
            true
        });
    }
}

impl TrialLink for SimulatedTrials<'_> {
    fn run(&mut self, trial: u64, monitor: &Monitor) -> Result<Option<Totals>> {
        let Range { start: first, end } = self.point.trials.symbols_of(trial);
        let (mut incidents, mut designs) = (Incidents::default(), DesignLog::default());
        let (mut next, mut finished) = (first, true);
        while next < end && finished {
            let serves =
                |design: &Arc<Design>| Scene::of(Some(design)).is_some_and(|scene| scene.symbols.contains(&next));
            let design = match self.last.take().filter(serves) {
                Some(same) => same,
                None => design_with_scene(&self.point.settings, self.chain, &mut self.designer, next)?,
            };
            let scene = Scene::of(Some(&design)).ok_or_else(|| failure!("a design has no simulated channel"))?;
            if next == first {
                self.fill_echoes(&design, scene, first);
            }
            let mut checked = Ok(());
            finished = self.inline.run(&design, next..end.min(scene.symbols.end), |batch| {
                self.link.receive(batch, false);
                incidents.merge(&batch.incidents);
                checked = batch.require_finite(&self.chain.config.precoder);
                checked.is_ok() && !monitor.stop_requested()
            });
            checked?;
            designs.add(&design);
            next = scene.symbols.end;
            self.last = Some(design);
        }
        self.link.end_channel();
        let tally = std::mem::replace(&mut self.link.checker().tally, Tally::new(self.chain.setup().users));
        let predicted_ser =
            designs.predicted_ser_sum.filter(|_| self.point.settings.fits_closed_forms()).map(ExactSum::of);
        Ok(finished.then_some(Totals {
            trials: 1,
            symbols: end - first,
            tally,
            incidents,
            designs,
            predicted_ser,
            frames: None,
        }))
    }

    fn sent_signal(&self) -> Option<SentSignal> {
        let designs = SentWith::OfModel(self.last.as_ref());
        SentSignal::measure(&self.point.settings, self.chain, designs, self.point.trials.budget)
    }

    fn illustrate(&mut self, sent: Option<&SentSignal>) -> Vec<Figure> {
        let design = self.last.as_ref();
        illustrations::of_trial(self.point, self.chain, self.link.checker(), sent, design)
    }
}
