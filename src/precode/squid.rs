//! SQUID-OFDM (Jacobsson, Castañeda, Jeon, Durisi and Studer): Douglas-Rachford splitting between the users' squared
//! error and a squared infinity norm on the samples.
//!
//! With `W` the argument of the proximal step and `B` its result, an iteration is
//! `W = B + Hᴴ (H Hᴴ + I / 2)⁻¹ (s - H (2 B - C))`. The stable form has `C = W`, so `W` is its only state.

use super::frequency_step::{Equalizer, FrequencyStep, StepScratch};
use super::{Job, KnownGain, Setup, SymbolLevel};
use crate::channel::Channel;
use crate::error::{Result, require};
use crate::frontend::Dac;
use crate::simd::{Cv, Lanes, Planes, Select, Simd, SimdBase, SimdFloat, dispatch, f32x16, splat};

pub const DEFAULT_ITERATIONS: usize = 20;

/// The stable form takes its penalty from an SNR of at most 12 dB.
const LEAST_NOISE_POWER: f64 = 0.063_095_734_448_019_33;

/// The set that the relaxation confines samples to, which has the DAC's points on its rim.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hull {
    Line,
    Square,
    Disc,
}

impl Hull {
    pub(super) fn of(setup: &Setup, name: &str) -> Result<Hull> {
        require!(
            setup.dac != Dac::Ideal,
            "{name} is for a coarse DAC: use --dac one-bit, phase:B or phase:inf, or wf with an ideal DAC"
        );
        Ok(match setup.dac {
            Dac::Phase(1) => Hull::Line,
            Dac::Phase(2) => Hull::Square,
            _ => Hull::Disc,
        })
    }

    #[inline(always)]
    pub(super) fn clip<S: Simd>(self, s: S, value: Cv<S>, level: f32) -> Cv<S> {
        match self {
            Hull::Line => Cv { re: splat(s, 0.0), ..value.clip_parts(splat(s, level)) },
            Hull::Square => value.clip_parts(splat(s, level)),
            Hull::Disc => value.clip_magnitude(splat(s, level)),
        }
    }

    /// The sum and the number of the magnitudes above `level`.
    #[inline(always)]
    fn excess<S: Simd>(self, s: S, values: &[Lanes], level: f32) -> [f64; 2] {
        let (mut first, mut second) = ([splat(s, 0.0); 2], [splat(s, 0.0); 2]);
        for value in values {
            let value = value.load(s);
            count_above(if self == Hull::Disc { value.norm_sqr().sqrt() } else { value.im.abs() }, level, &mut first);
            if self == Hull::Square {
                count_above(value.re.abs(), level, &mut second);
            }
        }
        [(first[0] + second[0]).reduce_sum().into(), (first[1] + second[1]).reduce_sum().into()]
    }
}

#[inline(always)]
fn count_above<S: Simd>(magnitude: f32x16<S>, level: f32, [sum, count]: &mut [f32x16<S>; 2]) {
    let above = magnitude.simd_gt(level);
    (*sum, *count) = (above.select(*sum + magnitude, *sum), above.select(*count + 1.0, *count));
}

pub struct Squid {
    setup: Setup,
    hull: Hull,
    step: FrequencyStep,
}

pub struct Plan {
    equalizer: Equalizer,
    /// The weight λ of the squared infinity norm.
    penalty: f64,
}

pub struct Scratch {
    step: StepScratch,
    /// `C - W` of the printed form, which is the last `B` minus the present one. It is kept as the last `B`.
    previous: Planes,
}

impl Squid {
    pub fn new(setup: Setup) -> Result<Squid> {
        Ok(Squid { hull: Hull::of(&setup, "squid")?, step: FrequencyStep::new(&setup), setup })
    }

    /// The proximal step's level solves `Σ (|x| - level)⁺ = 2 λ level`. Newton's method gets there in a few passes.
    fn level(&self, plan: &Plan, state: &[Lanes], mut level: f32) -> f32 {
        for _ in 0..50 {
            let (mut sum, mut count) = (0.0, 0.0);
            for part in state.chunks(512) {
                let excess = dispatch!(self.setup.isa, s => self.hull.excess(s, part, level));
                (sum, count) = (sum + excess[0], count + excess[1]);
            }
            let before = std::mem::replace(&mut level, (sum / (2.0 * plan.penalty + count)) as f32);
            // Convergence is quadratic, so after a step this small the error is below f32's.
            if !level.is_finite() || (level - before).abs() <= 1e-3 * level {
                break;
            }
        }
        level
    }

    /// Transforms `2 B - C`, and leaves `B` in `state`.
    fn reflect(&self, scratch: &mut Scratch, state: &mut [Lanes], level: f32) {
        self.step.analyze(&mut scratch.step, |offset, rows| {
            dispatch!(self.setup.isa, s => for (index, (row, state)) in rows.iter_mut().zip(&mut state[offset..]).enumerate() {
                let clipped = self.hull.clip(s, state.load(s), level);
                let mut reflected = clipped + clipped - state.load(s);
                if let Some(previous) = scratch.previous.get_mut(offset + index) {
                    reflected = reflected + clipped - previous.load(s);
                    previous.store(clipped);
                }
                row.store(reflected);
                state.store(clipped);
            })
        });
    }

    fn correct(&self, plan: &Plan, scratch: &mut StepScratch, symbols: &[Lanes]) {
        dispatch!(self.setup.isa, s => for (block, symbols) in symbols.chunks_exact(self.setup.users).enumerate() {
            scratch.propagate(s, &plan.equalizer.response, block);
            for (received, symbol) in scratch.at_users.iter_mut().zip(symbols) {
                received.store(symbol.load(s) - received.load(s));
            }
            scratch.correct(s, &plan.equalizer, block);
        })
    }
}

impl SymbolLevel for Squid {
    type Plan = Plan;
    type Scratch = Scratch;

    fn known_gain(&self) -> KnownGain {
        KnownGain::Fitted
    }

    fn plan(&self, channel: &Channel, noise_power: f64) -> Result<Plan> {
        let noise_power = if self.setup.squid_as_printed { noise_power } else { noise_power.max(LEAST_NOISE_POWER) };
        let gamma = (self.setup.antennas * self.setup.users * self.setup.grid.fft) as f64 * noise_power;
        let penalty = if self.hull == Hull::Square { 2.0 * gamma } else { gamma };
        Ok(Plan { equalizer: Equalizer::new(&self.setup, &channel.response, 0.5), penalty })
    }

    fn scratch(&self) -> Scratch {
        let rows = if self.setup.squid_as_printed { self.setup.antennas } else { 0 };
        Scratch {
            step: self.step.scratch(self.setup.users),
            previous: Planes::zeroed(rows, self.setup.grid.time_blocks()),
        }
    }

    /// The waveform is the state `W`. The last proximal step is left out: it would not change any phase decision.
    fn precode(&self, plan: &Plan, scratch: &mut Scratch, job: Job) -> bool {
        let (state, mut level) = (job.waveform, 0.0);
        scratch.previous.fill(Lanes::ZERO);
        plan.equalizer.invert(&self.setup, &mut scratch.step, job.symbols);
        self.step.synthesize(&mut scratch.step, |offset, rows| state[offset..][..rows.len()].copy_from_slice(rows));
        for _ in 1..self.setup.iterations.unwrap_or(DEFAULT_ITERATIONS) {
            level = self.level(plan, state, level);
            self.reflect(scratch, state, level);
            self.correct(plan, &mut scratch.step, job.symbols);
            self.step.synthesize(&mut scratch.step, |offset, rows| {
                dispatch!(self.setup.isa, s => for (state, row) in state[offset..].iter_mut().zip(rows) {
                    state.store(state.load(s) + row.load(s));
                })
            });
        }
        level.is_finite()
    }
}
