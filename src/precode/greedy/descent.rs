//! Coordinate descent on the time samples of an OFDM symbol: what `greedy` and `magiq` share.
//!
//! It starts from the quantized Wiener filter and keeps the residual between the scaled target waveform and what the
//! users receive through the channel's taps. Each pass visits every antenna and sample; then the scale is refitted.

use crate::base::error::Result;
use crate::channel::{Channel, Taps, fit_taps};
use crate::frontend::Quantizer;
use crate::precode::frequency_step::{FrequencyStep, Inverter, Response, StepScratch};
use crate::precode::{Job, Setup, SymbolLevel};
use crate::simd::{Cf32x16, Cf32x16Reg, Planes, Row, SimdBase, dispatch, splat};
use std::marker::PhantomData;

/// The order in which a pass visits the samples. It keeps samples and residual in a layout of its own.
pub trait Order: Send + Sync + 'static {
    type Design: Send + Sync;
    type State: Send;

    /// `taps` are scaled so that samples have unit amplitude.
    fn design(setup: &Setup, taps: &Taps) -> Self::Design;
    fn state(setup: &Setup) -> Self::State;
    /// Takes the starting samples (axes: antenna, time block).
    fn load(setup: &Setup, design: &Self::Design, state: &mut Self::State, samples: &[Cf32x16]);
    /// Improves the samples and keeps `residual` (axes: user, time block) true.
    fn pass(
        setup: &Setup,
        quantizer: &Quantizer,
        design: &Self::Design,
        state: &mut Self::State,
        residual: &mut [Cf32x16],
    );
    fn store(setup: &Setup, design: &Self::Design, state: &Self::State, samples: &mut [Cf32x16]);
}

pub struct Descent<O> {
    setup: Setup,
    passes: usize,
    quantizer: Quantizer,
    step: FrequencyStep,
    /// The frequency step on all bins, because the residual has out-of-band parts.
    wideband: FrequencyStep,
    order: PhantomData<O>,
}

pub struct DescentDesign<O: Order> {
    wiener: Inverter,
    wideband_response: Response,
    /// The taps start at this delay. The passes count from the first tap, so the target moves instead.
    first_delay: isize,
    noise_power: f64,
    pass: O::Design,
}

pub struct Scratch<O: Order> {
    user_spectra: Planes,
    target: Planes,
    residual: Planes,
    step: StepScratch,
    wideband: StepScratch,
    state: O::State,
}

impl<O: Order> Descent<O> {
    pub fn new(setup: Setup, passes: usize) -> Self {
        let step = FrequencyStep::new(&setup);
        let wideband = FrequencyStep::new(&Setup { grid: setup.grid.filled(), ..setup.clone() });
        Descent { quantizer: Quantizer::new(setup.dac), step, wideband, setup, passes, order: PhantomData }
    }

    fn start_from_wiener(
        &self,
        design: &DescentDesign<O>,
        scratch: &mut Scratch<O>,
        symbols: &[Cf32x16],
        samples: &mut [Cf32x16],
    ) {
        design.wiener.invert(&self.setup, &mut scratch.step, symbols);
        self.step.ifft(&mut scratch.step, |offset, rows| {
            dispatch!(self.setup.isa, s => for (samples, row) in samples[offset..].iter_mut().zip(rows) {
                samples.store(self.quantizer.nearest(s, row.load(s)));
            })
        });
    }

    fn form_target(&self, design: &DescentDesign<O>, scratch: &mut Scratch<O>, symbols: &[Cf32x16]) {
        let Setup { grid, users, .. } = self.setup;
        for (index, symbol) in symbols.iter().enumerate() {
            scratch.user_spectra[index % users * grid.blocks() + index / users] = *symbol;
        }
        self.step.transform_users(
            &mut scratch.step,
            &scratch.user_spectra[..users * grid.blocks()],
            &mut scratch.residual,
        );
        let advance = design.first_delay.rem_euclid(grid.fft as isize) as usize;
        for user in 0..users {
            let (wanted, target) = (scratch.residual.row(user), scratch.target.row_mut(user));
            (advance..grid.fft)
                .chain(0..advance)
                .enumerate()
                .for_each(|(sample, source)| target.put(sample, wanted.at(source)));
        }
    }

    /// Sets the residual to minus what the users receive, which is the residual at a gain of zero.
    fn receive(&self, design: &DescentDesign<O>, scratch: &mut Scratch<O>, samples: &[Cf32x16]) {
        let (blocks, wideband) = (self.setup.grid.filled().blocks(), &mut scratch.wideband);
        self.wideband.fft(wideband, |offset, rows| rows.copy_from_slice(&samples[offset..][..rows.len()]));
        dispatch!(self.setup.isa, s => for block in 0..blocks {
            wideband.propagate(s, &design.wideband_response, block);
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
    fn refit(&self, design: &DescentDesign<O>, scratch: &mut Scratch<O>, gain: f32) -> f32 {
        let noise = design.noise_power * (self.setup.users * self.setup.grid.subcarriers) as f64;
        dispatch!(self.setup.isa, s => {
            let (mut energy, mut overlap) = (splat(s, 0.0), splat(s, 0.0));
            for (target, residual) in scratch.target.iter().zip(scratch.residual.iter()) {
                let received: Cf32x16Reg<_> = target.load(s) * gain - residual.load(s);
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

impl<O: Order> SymbolLevel for Descent<O> {
    type Design = DescentDesign<O>;
    type Scratch = Scratch<O>;

    fn design(&self, channel: &Channel, noise_power: f64) -> Result<DescentDesign<O>> {
        let Setup { isa, grid, users, .. } = self.setup;
        let taps = channel.taps.clone().unwrap_or_else(|| fit_taps(&grid, channel.response()));
        let first_delay = taps.first_delay;
        let taps = taps.folded(grid.fft, self.setup.envelope());
        Ok(DescentDesign {
            wiener: Inverter::new(&self.setup, channel.response(), users as f64 * noise_power),
            wideband_response: Response::new(&self.setup, &taps.response(isa, &grid.filled())),
            first_delay,
            noise_power,
            pass: O::design(&self.setup, &taps),
        })
    }

    fn scratch(&self) -> Scratch<O> {
        let Setup { grid, users, .. } = self.setup;
        let blocks = grid.filled().blocks().max(grid.blocks());
        Scratch {
            user_spectra: Planes::zeroed(users, blocks),
            target: Planes::zeroed(users, grid.time_blocks()),
            residual: Planes::zeroed(users, grid.time_blocks()),
            step: self.step.scratch(users),
            wideband: self.wideband.scratch(users),
            state: O::state(&self.setup),
        }
    }

    fn precode(&self, design: &DescentDesign<O>, scratch: &mut Scratch<O>, job: Job) -> bool {
        self.start_from_wiener(design, scratch, job.symbols, job.waveform);
        self.form_target(design, scratch, job.symbols);
        self.receive(design, scratch, job.waveform);
        O::load(&self.setup, &design.pass, &mut scratch.state, job.waveform);
        let mut gain = 0.0;
        for _ in 0..self.passes {
            gain = self.refit(design, scratch, gain);
            O::pass(&self.setup, &self.quantizer, &design.pass, &mut scratch.state, &mut scratch.residual);
        }
        O::store(&self.setup, &design.pass, &scratch.state, job.waveform);
        true
    }
}
