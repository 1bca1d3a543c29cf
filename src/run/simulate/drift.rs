//! A moving channel before the receiver that is told its gain.
//!
//! A user's links turn and fade together, which pilots would show. So the receiver follows that one factor, and the
//! rest of the change is interference.

use crate::channel::{Air, Channel, MovingChannel, Propagator};
use crate::simd::{Cf32x16, Cf32x16Reg, Isa, Planes, dispatch};
use num_complex::Complex32;

pub struct Drift {
    isa: Isa,
    channel: MovingChannel,
    heard: Planes,
    fading: Vec<f32>,
}

impl Drift {
    /// `None` if the air stands still.
    pub fn new(air: &Air) -> Option<Drift> {
        Some(Drift {
            isa: air.isa,
            channel: MovingChannel::new(air, 0)?.with_response(),
            heard: Planes::zeroed(air.users, air.grid.blocks()),
            fading: vec![1.0; air.users],
        })
    }

    /// The users' subcarriers at the phase that they had in the `known` channel, and each user's gain over that one's.
    pub fn pass(
        &mut self,
        propagator: &mut Propagator,
        known: &Channel,
        symbol: u64,
        waveform: &[Cf32x16],
    ) -> (&Planes, &[f32]) {
        let channel = self.channel.at(symbol);
        let rotated = propagator.subcarriers(channel, waveform);
        for (user, fading) in self.fading.iter_mut().enumerate() {
            let (size, phase) = channel.drift_since(known, user).to_polar();
            *fading = size;
            dispatch!(self.isa, s => for (heard, rotated) in self.heard.row_mut(user).iter_mut().zip(rotated.row(user)) {
                heard.store(rotated.load(s) * Cf32x16Reg::splat(s, Complex32::cis(-phase)));
            });
        }
        (&self.heard, &self.fading)
    }
}
