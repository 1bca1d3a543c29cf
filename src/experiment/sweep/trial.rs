//! One trial: the same stages and receiver as `loopback`, on the calling thread.

use super::plan::Point;
use super::state::Totals;
use crate::error::Result;
use crate::experiment::Monitor;
use crate::experiment::radiation::Probe;
use crate::experiment::report::figures;
use crate::experiment::report::plot::Figure;
use crate::experiment::simulated::SimulatedLink;
use crate::pipeline::{Chain, DesignLog, Epoch, Incidents, Inline};
use crate::receive::Tally;
use std::sync::Arc;

/// One thread's buffers for the trials of one point.
pub struct Bench<'a> {
    point: &'a Point,
    chain: &'a Chain,
    inline: Inline<'a>,
    link: SimulatedLink<'a>,
    epoch: Option<Arc<Epoch>>,
}

impl<'a> Bench<'a> {
    pub fn new(point: &'a Point, chain: &'a Chain) -> Bench<'a> {
        Bench { point, chain, inline: Inline::new(chain, None), link: SimulatedLink::new(chain), epoch: None }
    }

    /// `None` if a stop was requested before it was done.
    pub fn run(&mut self, trial: u64, monitor: &Monitor) -> Result<Option<Totals>> {
        let (setup, index) = (self.chain.setup(), if self.chain.settings.run.coherence == 0 { 0 } else { trial });
        let epoch = match self.epoch.take().filter(|epoch| epoch.index == index) {
            Some(same) => same,
            None => Arc::new(self.chain.epoch(index)?),
        };
        let first = trial * self.point.trial_symbols;
        let end = (first + self.point.trial_symbols).min(self.point.budget);
        // The symbols before leak into the first ones when the prefix is short.
        let leaking = self
            .chain
            .settings
            .channel
            .taps(&setup.grid)
            .unwrap_or(0)
            .saturating_sub(setup.grid.prefix + 1)
            .div_ceil(setup.grid.symbol_samples());
        self.link.air.reset();
        self.inline.run(&epoch, first.saturating_sub(leaking as u64)..first, |block| {
            for (channel, symbol) in
                epoch.channel.iter().flat_map(|channel| (0..block.ticket.count).map(move |symbol| (channel, symbol)))
            {
                self.link.air.subcarriers(channel, block.waveform(symbol, setup.antennas));
            }
            true
        });
        let (mut incidents, mut designs) = (Incidents::default(), DesignLog::default());
        let finished = self.inline.run(&epoch, first..end, |block| {
            self.link.receive(block);
            incidents.merge(&block.incidents);
            !monitor.stop_requested()
        });
        self.link.end_channel();
        designs.add(&epoch);
        self.epoch = Some(epoch);
        let tally = std::mem::replace(&mut self.link.receiver.meter.checker.tally, Tally::new(setup.users));
        Ok(finished.then_some(Totals { trials: 1, symbols: end - first, tally, incidents, designs }))
    }

    /// Figures of the trials that this bench has run.
    pub fn illustrate(&self, curve: &str) -> Vec<Figure> {
        let of_signal = self.epoch.iter().flat_map(|epoch| {
            figures::of_signal(self.chain, &Probe::new(self.chain, epoch, None, self.point.trial_symbols), Some(curve))
        });
        figures::of_checker(&self.link.receiver.meter.checker, Some(curve)).into_iter().chain(of_signal).collect()
    }
}
