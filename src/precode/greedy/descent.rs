//! Coordinate descent on the time samples of an OFDM symbol: what `greedy` and `magiq` share.
//!
//! It starts from the quantized Wiener filter and keeps the residual between the scaled target waveform and what the
//! users receive through the channel's taps. Each sweep visits every antenna and sample; then the scale is refitted.

use crate::channel::{Channel, Taps, fit_taps};
use crate::error::Result;
use crate::frontend::Quantizer;
use crate::precode::frequency_step::{Equalizer, FrequencyStep, Response, StepScratch};
use crate::precode::{Job, KnownGain, Setup, SymbolLevel};
use crate::simd::{Cv, Lanes, Planes, Row, SimdBase, dispatch, splat};
use std::marker::PhantomData;

pub const DEFAULT_SWEEPS: usize = 4;

/// The order in which a sweep visits the samples. It keeps samples and residual in a layout of its own.
pub trait Sweep: Send + Sync + 'static {
    type Plan: Send + Sync;
    type State: Send;

    /// `taps` are scaled so that samples have unit amplitude.
    fn plan(setup: &Setup, taps: &Taps) -> Self::Plan;
    fn state(setup: &Setup) -> Self::State;
    /// Takes the starting samples (axes: antenna, time block).
    fn load(setup: &Setup, plan: &Self::Plan, state: &mut Self::State, samples: &[Lanes]);
    /// Improves the samples and keeps `residual` (axes: user, time block) true.
    fn sweep(setup: &Setup, quantizer: &Quantizer, plan: &Self::Plan, state: &mut Self::State, residual: &mut [Lanes]);
    fn store(setup: &Setup, plan: &Self::Plan, state: &Self::State, samples: &mut [Lanes]);
}

pub struct Descent<Order> {
    setup: Setup,
    quantizer: Quantizer,
    step: FrequencyStep,
    /// Over all bins: the residual has out-of-band parts.
    wideband: FrequencyStep,
    order: PhantomData<Order>,
}

pub struct Plan<Order: Sweep> {
    wiener: Equalizer,
    wideband_response: Response,
    /// The taps start at this delay. The sweeps count from the first tap, so the target moves instead.
    first_delay: isize,
    noise_power: f64,
    sweep: Order::Plan,
}

pub struct Scratch<Order: Sweep> {
    user_spectra: Planes,
    target: Planes,
    residual: Planes,
    step: StepScratch,
    wideband: StepScratch,
    state: Order::State,
}

impl<Order: Sweep> Descent<Order> {
    pub fn new(setup: Setup, name: &str) -> Result<Self> {
        super::needs_coarse_dac(&setup, name)?;
        let (step, wideband) =
            (FrequencyStep::new(&setup), FrequencyStep::new(&Setup { grid: setup.grid.filled(), ..setup.clone() }));
        Ok(Descent { quantizer: Quantizer::new(setup.dac), step, wideband, setup, order: PhantomData })
    }

    fn start_from_wiener(
        &self,
        plan: &Plan<Order>,
        scratch: &mut Scratch<Order>,
        symbols: &[Lanes],
        samples: &mut [Lanes],
    ) {
        plan.wiener.invert(&self.setup, &mut scratch.step, symbols);
        self.step.synthesize(&mut scratch.step, |offset, rows| {
            dispatch!(self.setup.isa, s => for (samples, row) in samples[offset..].iter_mut().zip(rows) {
                samples.store(self.quantizer.nearest(s, row.load(s)));
            })
        });
    }

    fn form_target(&self, plan: &Plan<Order>, scratch: &mut Scratch<Order>, symbols: &[Lanes]) {
        let Setup { grid, users, .. } = self.setup;
        for (index, symbol) in symbols.iter().enumerate() {
            scratch.user_spectra[index % users * grid.blocks() + index / users] = *symbol;
        }
        self.step.transform_users(
            &mut scratch.step,
            &scratch.user_spectra[..users * grid.blocks()],
            &mut scratch.residual,
        );
        let advance = plan.first_delay.rem_euclid(grid.fft as isize) as usize;
        for user in 0..users {
            let (wanted, target) = (scratch.residual.row(user), scratch.target.row_mut(user));
            (advance..grid.fft)
                .chain(0..advance)
                .enumerate()
                .for_each(|(sample, source)| target.put(sample, wanted.at(source)));
        }
    }

    /// Sets the residual to minus what the users receive, which is the residual at a gain of zero.
    fn receive(&self, plan: &Plan<Order>, scratch: &mut Scratch<Order>, samples: &[Lanes]) {
        let (blocks, wideband) = (self.setup.grid.filled().blocks(), &mut scratch.wideband);
        self.wideband.analyze(wideband, |offset, rows| rows.copy_from_slice(&samples[offset..][..rows.len()]));
        dispatch!(self.setup.isa, s => for block in 0..blocks {
            wideband.propagate(s, &plan.wideband_response, block);
            for (user, value) in wideband.at_users.iter().enumerate() {
                scratch.user_spectra[user * blocks + block].store(value.load(s) * -1.0);
            }
        });
        self.wideband.transform_users(
            wideband,
            &scratch.user_spectra[..self.setup.users * blocks],
            &mut scratch.residual,
        );
    }

    /// Moves the target to the gain with the least mean squared error, noise included, and returns that gain.
    fn refit(&self, plan: &Plan<Order>, scratch: &mut Scratch<Order>, gain: f32) -> f32 {
        let noise = plan.noise_power * (self.setup.users * self.setup.grid.subcarriers) as f64;
        dispatch!(self.setup.isa, s => {
            let (mut energy, mut overlap) = (splat(s, 0.0), splat(s, 0.0));
            for (target, residual) in scratch.target.iter().zip(scratch.residual.iter()) {
                let received: Cv<_> = target.load(s) * gain - residual.load(s);
                energy += received.norm_sqr();
                overlap += received.dot(target.load(s));
            }
            let (energy, overlap) = (energy.reduce_sum(), overlap.reduce_sum());
            // Without any overlap, as for silent symbols or a dead channel, any gain will do.
            let fitted = if overlap > 1e-6 * energy.max(1e-20) { (energy + noise as f32) / overlap } else { 1.0 };
            for (target, residual) in scratch.target.iter().zip(scratch.residual.iter_mut()) {
                residual.store(residual.load(s) + target.load(s) * (fitted - gain));
            }
            fitted
        })
    }
}

impl<Order: Sweep> SymbolLevel for Descent<Order> {
    type Plan = Plan<Order>;
    type Scratch = Scratch<Order>;

    fn known_gain(&self) -> KnownGain {
        KnownGain::Fitted
    }

    fn plan(&self, channel: &Channel, noise_power: f64) -> Result<Plan<Order>> {
        let Setup { isa, grid, users, .. } = self.setup;
        let taps = channel.taps.clone().unwrap_or_else(|| fit_taps(&grid, &channel.response));
        let first_delay = taps.first_delay;
        let taps = taps.folded(grid.fft, self.setup.envelope());
        Ok(Plan {
            wiener: Equalizer::new(&self.setup, &channel.response, users as f64 * noise_power),
            wideband_response: Response::new(&self.setup, &taps.response(isa, &grid.filled())),
            first_delay,
            noise_power,
            sweep: Order::plan(&self.setup, &taps),
        })
    }

    fn scratch(&self) -> Scratch<Order> {
        let Setup { grid, users, .. } = self.setup;
        let blocks = grid.filled().blocks().max(grid.blocks());
        Scratch {
            user_spectra: Planes::zeroed(users, blocks),
            target: Planes::zeroed(users, grid.time_blocks()),
            residual: Planes::zeroed(users, grid.time_blocks()),
            step: self.step.scratch(users),
            wideband: self.wideband.scratch(users),
            state: Order::state(&self.setup),
        }
    }

    fn precode(&self, plan: &Plan<Order>, scratch: &mut Scratch<Order>, job: Job) -> bool {
        self.start_from_wiener(plan, scratch, job.symbols, job.waveform);
        self.form_target(plan, scratch, job.symbols);
        self.receive(plan, scratch, job.waveform);
        Order::load(&self.setup, &plan.sweep, &mut scratch.state, job.waveform);
        let mut gain = 0.0;
        for _ in 0..self.setup.iterations.unwrap_or(DEFAULT_SWEEPS) {
            gain = self.refit(plan, scratch, gain);
            Order::sweep(&self.setup, &self.quantizer, &plan.sweep, &mut scratch.state, &mut scratch.residual);
        }
        Order::store(&self.setup, &plan.sweep, &scratch.state, job.waveform);
        true
    }
}
