//! The receiver that is told the timing and the channel, as `loopback` and `sweep` both use it.

use super::Scene;
use super::drift::Drift;
use super::gains::{ToldGains, gain_fit, learning};
use crate::channel::Propagator;
use crate::pipeline::{Batch, Chain};
use crate::receive::{
    BlindWindow, Checker, Clusters, ErrorMeter, GainRule, Learning, LinkConfig, LinkReceiver, SentPoints,
};
use crate::scenario::Settings;

pub struct SimulatedLink {
    pub propagator: Propagator,
    drift: Option<Drift>,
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

    /// Completes the tally.
    pub fn end_channel(&mut self) {
        self.receiver.end_channel();
        self.scene = None;
    }
}
