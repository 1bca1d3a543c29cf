//! Samples through a simulated channel and noise, into the frame receiver.

use crate::base::random::{self, Purpose, gaussian};
use crate::channel::{Channel, MovingChannel, Propagator};
use crate::receive::FrameReceiver;
use crate::scenario::Settings;
use crate::simd::{Cf32x16, LANES, Planes, Row};

pub struct NoisyAir {
    propagator: Propagator,
    moving: Option<MovingChannel>,
    seed: u64,
    deviation: f32,
    /// Samples in a symbol, with its prefix.
    length: usize,
    noisy: Planes,
    /// The user on each of the receiver's channels.
    heard: Vec<usize>,
}

impl NoisyAir {
    pub fn new(settings: &Settings, receiver: &FrameReceiver) -> NoisyAir {
        let air = &settings.air;
        let length = air.grid.symbol_samples();
        NoisyAir {
            propagator: air.propagator(),
            moving: MovingChannel::for_propagation(air),
            seed: air.seed,
            deviation: settings.simulation.noise_power().sqrt() as f32,
            length,
            heard: receiver.user_logs().map(|log| log.user).collect(),
            noisy: Planes::zeroed(air.users, length.div_ceil(LANES)),
        }
    }

    /// Passes `waveform` (axes: antenna, time block), which is OFDM symbol number `symbol`, through `channel` unless the air moves.
    pub fn pass(&mut self, channel: &Channel, waveform: &[Cf32x16], symbol: u64, receiver: &mut FrameReceiver) {
        let mut noise = random::stream(self.seed, Purpose::Noise, symbol);
        let channel = self.moving.as_mut().map_or(channel, |moving| moving.at(symbol));
        let clean = self.propagator.samples(channel, waveform);
        for user in 0..channel.users() {
            let clean = clean.row(user);
            let noisy = self.noisy.row_mut(user);
            for sample in 0..self.length {
                noisy.put(sample, clean.at(sample) + gaussian(&mut noise) * self.deviation);
            }
        }
        receiver.push(receiver.channels(), self.length, |channel, samples| {
            let row = self.noisy.row(self.heard[channel]);
            samples.map(move |sample| row.at(sample))
        });
    }
}
