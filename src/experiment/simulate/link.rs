//! The receiver that is told the timing and the channel, as `loopback` and `sweep` both use it.

use super::Scene;
use super::gains::{ToldGains, gain_fit, learning};
use crate::channel::Propagator;
use crate::pipeline::{Batch, Chain};
use crate::receive::{
    BlindWindow, Checker, Clusters, ErrorMeter, GainRule, Learning, LinkConfig, LinkReceiver, SentPoints,
};
use crate::scenario::Settings;

pub struct SimulatedLink {
    pub propagator: Propagator,
    receiver: LinkReceiver,
    told: ToldGains,
    streams: usize,
    /// On given channels, what varies is the data and the noise, so each codeword of so many symbols is a cluster.
    cluster_symbols: Option<u64>,
    /// The first symbol of the scene that the receiver is in.
    scene: Option<u64>,
}

impl SimulatedLink {
    pub fn new(settings: &Settings, chain: &Chain, clusters: Clusters) -> SimulatedLink {
        let air = &settings.air;
        let layout = &chain.mapper.layout;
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
            receiver: LinkReceiver::new(config, ErrorMeter::new(air.isa, layout, settings.expected.clone(), clusters)),
            told: ToldGains::new(chain),
            streams: chain.streams(),
            cluster_symbols: (clusters == Clusters::OnGivenChannels).then_some(layout.span),
            scene: None,
        }
    }

    pub fn checker(&mut self) -> &mut Checker {
        &mut self.receiver.meter().checker
    }

    /// Receives the batch through `scene`. A new channel has a new design, and so starts a new batch.
    pub fn receive(&mut self, batch: &Batch, scene: &Scene) {
        let prediction = scene.prediction.as_ref();
        if self.scene != Some(scene.symbols.start) {
            self.end_channel();
            self.scene = Some(scene.symbols.start);
            if let Some(rates) = prediction.and_then(|prediction| prediction.rates.as_ref()) {
                self.checker().tally.predicted.add_channel(rates);
            }
        }
        for first in (0..batch.ticket.count).step_by(Propagator::TOGETHER) {
            let symbols = first..batch.ticket.count.min(first + Propagator::TOGETHER);
            let heard = self.propagator.subcarriers_of_several(&scene.channel, batch.waveform.symbols(symbols.clone()));
            for (symbol, clean) in symbols.zip(heard) {
                let address = batch.ticket.first + symbol as u64;
                let points = SentPoints { blocks: batch.points.symbol(symbol), streams: self.streams };
                self.receiver.receive(address, clean, points, self.told.of(batch, symbol, scene));
                if self.cluster_symbols.is_some_and(|symbols| (address + 1).is_multiple_of(symbols)) {
                    self.receiver.meter().checker.end_cluster();
                }
            }
        }
    }

    /// Completes the tally.
    pub fn end_channel(&mut self) {
        self.receiver.end_channel();
        self.scene = None;
    }
}
