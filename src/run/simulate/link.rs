//! The receiver that is told the timing and the channel, as `loopback` and `sweep` both use it.

use super::drift::Drift;
use super::gains::{ToldGains, gain_fit, learning};
use super::timing::Timing;
use super::{Scene, design_and_scene};
use crate::base::error::Result;
use crate::channel::Propagator;
use crate::pipeline::{Batch, Chain, ChainConfig, Designer, Inline, Input};
use crate::receive::{
    BlindWindow, Checker, Clusters, Counts, ErrorMeter, GainRule, Learning, LinkConfig, LinkReceiver, SentPoints, Tally,
};
use crate::scenario::Settings;

pub struct SimulatedLink {
    pub propagator: Propagator,
    drift: Option<Drift>,
    timing: Timing,
    /// Zero for a drop without end.
    drop_symbols: u64,
    receiver: LinkReceiver,
    told: ToldGains,
    streams: usize,
    /// On given channels, what varies is the data and the noise, so each codeword of so many symbols is a cluster.
    cluster_symbols: Option<u64>,
    /// The first symbol of the scene that the receiver is in.
    scene: Option<u64>,
}

impl SimulatedLink {
    pub fn new(settings: &Settings, chain: &Chain, meter: ErrorMeter) -> SimulatedLink {
        let air = &settings.air;
        let (layout, clusters) = (&chain.mapper.layout, meter.checker.clusters);
        let law = chain.gain_law();
        let gain = match (settings.simulation.blind, learning(settings, chain)) {
            (Some(blind), _) => GainRule::Blind(BlindWindow::new(blind, &air.grid, &law)),
            (None, Learning::FromEachSymbol) => GainRule::Fitted(gain_fit(chain)),
            (None, Learning::Nothing | Learning::FromTraining) => GainRule::Told,
        };
        let config = LinkConfig {
            isa: air.isa,
            seed: air.seed,
            noise_power: settings.simulation.noise_power(),
            streams: chain.streams(),
            gain,
        };
        SimulatedLink {
            propagator: air.propagator(),
            drift: Drift::new(air),
            timing: Timing::new(air),
            drop_symbols: air.coherence,
            receiver: LinkReceiver::new(config, meter),
            told: ToldGains::new(chain),
            streams: chain.streams(),
            cluster_symbols: (clusters == Clusters::OnGivenChannels).then_some(layout.span),
            scene: None,
        }
    }

    pub fn checker(&mut self) -> &mut Checker {
        &mut self.receiver.meter().checker
    }

    /// Receives the batch through `scene`. A new scene has a new design, and so starts a new batch.
    pub fn receive(&mut self, batch: &Batch, scene: &Scene) {
        if self.scene != Some(scene.symbols.start) {
            self.enter(scene);
        }
        let together = if self.drift.is_some() { 1 } else { Propagator::TOGETHER };
        for first in (0..batch.ticket.count).step_by(together) {
            let symbols = first..batch.ticket.count.min(first + together);
            let (waveforms, address) = (batch.waveform.symbols(symbols.clone()), batch.ticket.first + first as u64);
            let (heard, fading) = match &mut self.drift {
                None => (self.propagator.subcarriers_of_several(&scene.channel, waveforms), None),
                Some(drift) => {
                    let (heard, fading) = drift.pass(&mut self.propagator, &scene.channel, address, waveforms);
                    (std::slice::from_ref(heard), Some(fading))
                }
            };
            for ((symbol, address), clean) in symbols.zip(address..).zip(heard) {
                let points = SentPoints { blocks: batch.points.symbol(symbol), streams: self.streams };
                let clean = self.timing.align(clean, scene.advances());
                self.receiver.receive(address, clean, points, self.told.of(batch, symbol, scene, fading));
                if self.cluster_symbols.is_some_and(|symbols| (address + 1).is_multiple_of(symbols)) {
                    self.receiver.meter().checker.end_cluster();
                }
            }
        }
    }

    fn enter(&mut self, scene: &Scene) {
        if self.scene.is_some() && !scene.symbols.start.is_multiple_of(self.drop_symbols) {
            self.receiver.end_design();
        } else {
            self.end_channel();
        }
        self.scene = Some(scene.symbols.start);
        if let Some(rates) = scene.prediction.as_ref().and_then(|prediction| prediction.rates.as_ref()) {
            self.checker().tally.predicted.add_channel(rates);
        }
    }

    /// The counts of the clusters that are complete once the symbols before `end` are received.
    pub fn total_before(&mut self, end: u64) -> Counts {
        if end.is_multiple_of(self.drop_symbols) {
            self.end_channel();
        }
        self.checker().tally.total
    }

    /// Completes the tally.
    pub fn end_channel(&mut self) {
        self.receiver.end_channel();
        self.scene = None;
    }
}

/// What the users get on the scenario's first channel, for a command that has no receiver.
pub fn measure_first_channel(settings: &Settings) -> Result<Tally> {
    /// Each user's SQINR from so many points is good to about 0.05 dB.
    const POINTS: usize = 8192;
    const FEWEST_SYMBOLS: usize = 16;
    let input = Input::Bits(settings.expected.clone());
    let chain = &Chain::new(&ChainConfig { input, code: None, frame: None, ..settings.chain.clone() })?;
    let (design, scene) = design_and_scene(settings, chain, &mut Designer::with_whole_designs(chain), 0)?;
    let (isa, clusters) = (settings.air.isa, Clusters::OnGivenChannels);
    let mut link = SimulatedLink::new(
        settings,
        chain,
        ErrorMeter::new(isa, &chain.mapper.layout, settings.expected.clone(), clusters),
    );
    let symbols = POINTS.div_ceil(settings.air.grid.subcarriers).max(FEWEST_SYMBOLS) as u64;
    Inline::new(chain).run(&design, 0..symbols, |batch| {
        link.receive(batch, &scene);
        true
    });
    link.end_channel();
    Ok(link.checker().whole_tally())
}
