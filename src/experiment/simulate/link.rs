//! The receiver that is told the timing and the channel, as `loopback` and `sweep` both use it.

use super::Scene;
use crate::channel::Propagator;
use crate::modem::KnownGain;
use crate::pipeline::{Batch, Chain};
use crate::receive::{BlindWindow, Checker, ErrorMeter, LinkConfig, LinkReceiver, SentSymbol};
use crate::scenario::Settings;

pub struct SimulatedLink {
    pub propagator: Propagator,
    receiver: LinkReceiver,
    known_gain: KnownGain,
    /// On a single channel, what varies is the data and the noise, so each codeword of so many symbols is a cluster.
    cluster_symbols: Option<u64>,
    /// The first symbol of the scene that the receiver is in.
    scene: Option<u64>,
}

impl SimulatedLink {
    pub fn new(settings: &Settings, chain: &Chain) -> SimulatedLink {
        let air = &settings.air;
        let layout = &chain.mapper.layout;
        let config = LinkConfig {
            isa: air.isa,
            seed: air.seed,
            noise_power: settings.simulation.noise_power(),
            blind: settings.simulation.blind.map(|law| BlindWindow::new(law, &air.grid, &chain.gain_law())),
        };
        SimulatedLink {
            propagator: air.propagator(),
            receiver: LinkReceiver::new(config, ErrorMeter::new(air.isa, layout, settings.expected.clone())),
            known_gain: chain.gain_law().known,
            cluster_symbols: (air.coherence == 0).then_some(layout.span),
            scene: None,
        }
    }

    pub fn checker(&mut self) -> &mut Checker {
        &mut self.receiver.meter.checker
    }

    /// Receives the batch's symbol number `symbol` through `scene`.
    pub fn receive(&mut self, batch: &Batch, symbol: usize, scene: &Scene) {
        let prediction = scene.prediction.as_ref();
        if self.scene != Some(scene.symbols.start) {
            self.end_channel();
            self.scene = Some(scene.symbols.start);
            if let Some(rates) = prediction.and_then(|prediction| prediction.rates.as_ref()) {
                self.checker().tally.predicted.add_channel(rates);
            }
        }
        let sent = SentSymbol {
            index: batch.ticket.first + symbol as u64,
            symbols: batch.points.symbol(symbol),
            gains: (self.known_gain == KnownGain::Declared).then(|| batch.gains.symbol(symbol)),
            slot_gains: prediction.map(|prediction| prediction.slot_gains.as_slice()),
        };
        let clean = self.propagator.subcarriers(&scene.channel, batch.waveform.symbol(symbol));
        self.receiver.receive(clean, &sent);
        if self.cluster_symbols.is_some_and(|symbols| (sent.index + 1).is_multiple_of(symbols)) {
            self.checker().end_cluster();
        }
    }

    /// Completes the tally.
    pub fn end_channel(&mut self) {
        self.receiver.end_channel();
        self.scene = None;
    }
}
