//! What a radio or a recording gets: the antennas' samples, or what each user would receive from them.

use super::simulated::air_for;
use crate::channel::Air;
use crate::error::Result;
use crate::frontend::cs16::{Cs16, Cs16Streams, FULL_SCALE};
use crate::ofdm::Grid;
use crate::pipeline::{Block, Chain, Output, Sink};

/// A user's RMS stays this far under full scale even if the whole array adds up in phase.
const USER_LEVEL: f64 = 0.3;

/// Takes the emitted channels of each block.
pub trait Outlet: Send {
    fn blocks(&self) -> bool;

    fn start(&mut self) -> Result<()> {
        Ok(())
    }

    fn take<'s>(&mut self, block: &Block, length: usize, channel: impl Fn(usize) -> &'s [Cs16]) -> Result<()>;
}

pub struct Emitter<'a, O> {
    chain: &'a Chain,
    /// The simulated air, the users' streams and their scale, for `--emit users`.
    users: Option<(Air, Cs16Streams, f32)>,
    pub clipped: u64,
    pub outlet: O,
}

impl<'a, O> Emitter<'a, O> {
    pub fn new(chain: &'a Chain, outlet: O) -> Emitter<'a, O> {
        let setup = chain.setup();
        let users = chain.settings.emit_users.then(|| {
            let (grid, gain) = (setup.grid, chain.draw_channel(0).mean_gain(&setup.grid));
            let in_phase = (gain * (setup.antennas * grid.subcarriers) as f64
                / (setup.users.min(setup.antennas) * grid.fft) as f64)
                .sqrt();
            // The air's output has its prefix already.
            let whole = Grid { fft: grid.symbol_samples(), subcarriers: 1, prefix: 0 };
            (
                air_for(chain),
                Cs16Streams::new(whole, setup.users, chain.settings.run.batch),
                (USER_LEVEL * f64::from(FULL_SCALE) / in_phase) as f32,
            )
        });
        Emitter { chain, users, clipped: 0, outlet }
    }
}

impl<O: Outlet> Sink for Emitter<'_, O> {
    fn output(&self) -> Output {
        if self.users.is_some() { Output::Float } else { Output::Cs16 }
    }

    fn blocks(&self) -> bool {
        self.outlet.blocks()
    }

    fn start(&mut self) -> Result<()> {
        self.outlet.start()
    }

    fn consume(&mut self, block: &Block) -> Result<()> {
        let (setup, count, mut streams) = (self.chain.setup(), block.ticket.count, &block.cs16);
        if let (Some((air, heard, scale)), Some(channel)) = (&mut self.users, &block.ticket.epoch.channel) {
            for symbol in 0..count {
                self.clipped += heard.write(
                    setup.isa,
                    air.samples(channel, block.waveform(symbol, setup.antennas)),
                    *scale,
                    0,
                    symbol,
                );
            }
            streams = heard;
        }
        self.outlet.take(block, count * setup.grid.symbol_samples(), |channel| streams.channel(channel, count))
    }
}
