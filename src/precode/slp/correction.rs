//! Takes out the error that the amplifiers would leave at the users.
//!
//! The outer points overshoot up to five times the grid. The amplifiers' error grows with them, and is then large
//! against the inner points, so the BER floors. The curve is known, so the error is found here, and zero-forced away.

use crate::base::error::Result;
use crate::frontend::{FrontEnd, FrontEndScratch, PeakLimit};
use crate::precode::Setup;
use crate::precode::frequency_step::{FrequencyStep, Inverter, StepScratch};
use crate::simd::{Cf32x16, Planes, Row, SimdBase, dispatch, splat};

pub struct Correction {
    setup: Setup,
    front_end: FrontEnd,
    limit: PeakLimit,
    step: FrequencyStep,
    rounds: usize,
}

pub struct CorrectionScratch {
    trial: Planes,
    amplified: Planes,
    front_end: FrontEndScratch,
    /// Axes: block, user.
    wanted: Vec<Cf32x16>,
    errors: Vec<Cf32x16>,
}

impl Correction {
    /// `None` without an amplifier, or without `rounds`.
    pub fn new(setup: &Setup, limit: PeakLimit, rounds: usize) -> Result<Option<Correction>> {
        if setup.front_end.amplifier.is_none() || rounds == 0 {
            return Ok(None);
        }
        let front_end = FrontEnd::new(setup.isa, &setup.grid, setup.antennas, &setup.front_end)?;
        Ok(Some(Correction { setup: setup.clone(), front_end, limit, step: FrequencyStep::new(setup), rounds }))
    }

    pub fn scratch(&self) -> CorrectionScratch {
        let Setup { grid, users, antennas, .. } = self.setup;
        let at_users = vec![Cf32x16::ZERO; grid.blocks() * users];
        CorrectionScratch {
            trial: Planes::zeroed(antennas, grid.time_blocks()),
            amplified: Planes::zeroed(antennas, grid.time_blocks()),
            front_end: self.front_end.scratch(),
            wanted: at_users.clone(),
            errors: at_users,
        }
    }

    /// Improves `samples`, whose peak is at the limit.
    pub fn apply(
        &self,
        zero_forcing: &Inverter,
        step: &mut StepScratch,
        scratch: &mut CorrectionScratch,
        samples: &mut [Cf32x16],
    ) {
        self.receive(zero_forcing, step, samples, &mut scratch.wanted);
        scratch.trial.copy_from_slice(samples);
        let mut error = self.measure(zero_forcing, step, scratch);
        for _ in 0..self.rounds {
            self.cancel(zero_forcing, step, scratch);
            let before = std::mem::replace(&mut error, self.measure(zero_forcing, step, scratch));
            if error >= before {
                // Too much of the correction was clipped.
                break;
            }
            samples.copy_from_slice(&scratch.trial);
        }
    }

    fn receive(&self, channel: &Inverter, step: &mut StepScratch, samples: &[Cf32x16], received: &mut [Cf32x16]) {
        self.step.fft(step, |offset, rows| rows.copy_from_slice(&samples[offset..][..rows.len()]));
        dispatch!(self.setup.isa, s => for (block, received) in received.chunks_exact_mut(self.setup.users).enumerate() {
            step.propagate(s, &channel.response, block);
            received.copy_from_slice(&step.at_users);
        });
    }

    /// Sends the trial through the amplifiers. Leaves the errors that remain once each user's compression is undone, and
    /// returns their energy.
    fn measure(&self, channel: &Inverter, step: &mut StepScratch, scratch: &mut CorrectionScratch) -> f32 {
        let users = self.setup.users;
        scratch.amplified.copy_from_slice(&scratch.trial);
        let drive = self.front_end.convert(&mut scratch.amplified, &[], None, &mut scratch.front_end).gain;
        scratch.amplified.scale(drive.recip());
        self.receive(channel, step, &scratch.amplified, &mut scratch.errors);
        let mut total = 0.0;
        dispatch!(self.setup.isa, s => for user in 0..users {
            let wanted = || scratch.wanted[user..].iter().step_by(users);
            let mut overlap = splat(s, 0.0);
            let mut energy = splat(s, 0.0);
            for (received, wanted) in scratch.errors[user..].iter().step_by(users).zip(wanted()) {
                overlap += received.load(s).dot(wanted.load(s));
                energy += wanted.load(s).norm_sqr();
            }
            let compression = (overlap.reduce_sum() / energy.reduce_sum().max(1e-30)).max(1e-6);
            let mut unexplained = splat(s, 0.0);
            for (error, wanted) in scratch.errors[user..].iter_mut().step_by(users).zip(wanted()) {
                error.store(wanted.load(s) - error.load(s) * compression.recip());
                unexplained += error.load(s).norm_sqr();
            }
            total += unexplained.reduce_sum();
        });
        total
    }

    /// Adds the samples that would cancel the errors to the trial, and clips it to the limit again.
    fn cancel(&self, zero_forcing: &Inverter, step: &mut StepScratch, scratch: &mut CorrectionScratch) {
        zero_forcing.invert(&self.setup, step, &scratch.errors);
        self.step.ifft(step, |offset, rows| {
            dispatch!(self.setup.isa, s => for (sample, change) in scratch.trial[offset..].iter_mut().zip(rows) {
                sample.store((sample.load(s) + change.load(s)).clip_magnitude(splat(s, self.limit.level)));
            })
        });
    }
}
