//! A simulated channel and receiver behind the chain, as `loopback` and `sweep` both use it.

use crate::channel::Air;
use crate::modem::KnownGain;
use crate::pipeline::{Block, Chain};
use crate::receive::{BlindWindow, ErrorMeter, LinkReceiver, SentSymbol};

pub fn air_for(chain: &Chain) -> Air {
    let setup = chain.setup();
    Air::new(setup.isa, setup.grid, setup.users, setup.antennas, chain.settings.channel.taps(&setup.grid).unwrap_or(1))
}

pub struct SimulatedLink<'a> {
    chain: &'a Chain,
    pub air: Air,
    pub receiver: LinkReceiver,
    /// The channel that the receiver is on.
    epoch: Option<u64>,
}

impl<'a> SimulatedLink<'a> {
    pub fn new(chain: &'a Chain) -> SimulatedLink<'a> {
        let (settings, setup) = (&chain.settings, chain.setup());
        let window = settings.simulation.blind.map(|law| BlindWindow::new(law, &setup.grid, &chain.gain_law()));
        let meter = ErrorMeter::new(setup.isa, &chain.mapper.layout, chain.source.clone());
        SimulatedLink {
            chain,
            air: air_for(chain),
            receiver: LinkReceiver::new(setup, settings.run.seed, settings.simulation.noise_power(), window, meter),
            epoch: None,
        }
    }

    pub fn receive(&mut self, block: &Block) {
        let (ticket, setup) = (&block.ticket, self.chain.setup());
        let (Some(channel), Some(design)) = (&ticket.epoch.channel, &ticket.epoch.design) else { return };
        if self.epoch != Some(ticket.epoch.index) {
            self.end_channel();
            self.epoch = Some(ticket.epoch.index);
            design
                .predicted_rates
                .iter()
                .for_each(|rates| self.receiver.meter.checker.tally.predicted.add_channel(rates));
        }
        for symbol in 0..ticket.count {
            let sent = SentSymbol {
                index: ticket.first + symbol as u64,
                symbols: block.symbols.row(symbol),
                gains: (self.chain.gain_law().known == KnownGain::Declared)
                    .then(|| &block.gains[symbol * setup.users..][..setup.users]),
                slot_gains: design.slot_gains.as_deref(),
            };
            self.receiver.receive(self.air.subcarriers(channel, block.waveform(symbol, setup.antennas)), &sent);
            // On a single channel, what varies is the data and the noise, so each codeword is a cluster.
            if self.chain.settings.run.coherence == 0 && (sent.index + 1).is_multiple_of(self.chain.mapper.layout.span)
            {
                self.receiver.meter.checker.end_cluster();
            }
        }
    }

    /// Completes the tally.
    pub fn end_channel(&mut self) {
        self.receiver.end_channel();
        self.epoch = None;
    }
}
