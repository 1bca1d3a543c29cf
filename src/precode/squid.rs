//! SQUID-OFDM: Jacobsson, Castañeda, Jeon, Durisi and Studer, "Nonlinear precoding for phase-quantized constant-envelope
//! massive MU-MIMO-OFDM", International Conference on Telecommunications, 2018.
//!
//! `H` is the K × M channel of one subcarrier, `s` its K symbols, and `B` the M antennas' spectra. The precoder relaxes the
//! DAC's alphabet to a penalty on the largest time sample, and then quantizes the solution:
//!
//! ```text
//! minimize  Σ ‖s - H B‖² + γ ‖IFFT(B)‖∞²        over all subcarriers
//! ```
//!
//! The weight γ grows with the noise power. Douglas-Rachford splitting alternates between the two terms. The proximal
//! step of the second clips the time samples.
//! With `W` its argument and `B` its result, an iteration is `W = B + Hᴴ (H Hᴴ + I / 2)⁻¹ (s - H (2 B - C))`. The stable
//! form has `C = W`, so `W` is its only state.

use super::frequency_step::{FrequencyStep, Inverter, StepScratch};
use super::hull::Hull;
use super::user_weights::{USER_WEIGHTS, UserWeights};
use super::{Entry, ITERATIONS, Job, Recipe, Setup, SymbolLevel, Traits};
use crate::base::error::Result;
use crate::channel::Channel;
use crate::options::{Choice, Fixed, OptionReader, Part, about};
use crate::simd::{Cf32x16, Planes, dispatch};

pub const SQUID: Entry = Entry {
    name: "squid",
    title: "SQUID",
    summary: "SQUID-OFDM of Jacobsson et al., for any phase DAC",
    options: &[&ITERATIONS, &FORM, &USER_WEIGHTS],
    iterations: Some(DEFAULT_ITERATIONS),
    read,
};

static FORM: Fixed<Choice<Form>> = Fixed {
    about: about("squid-form", "FORM", Part::Transmitter, "The form of squid. As printed it diverges at high SNR"),
    kind: Choice(&[("stable", Form::Stable), ("printed", Form::Printed)]),
    default: Form::Stable,
};

const DEFAULT_ITERATIONS: usize = 20;

/// The stable form takes its penalty from an SNR of at most 12 dB.
const LEAST_NOISE_POWER: f64 = 0.063_095_734_448_019_33;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Stable,
    Printed,
}

fn read(_setup: &Setup, reader: &mut OptionReader) -> Result<Recipe> {
    let iterations = reader.optional(&ITERATIONS)?.unwrap_or(DEFAULT_ITERATIONS);
    let form = reader.get(&FORM)?;
    let weights = UserWeights::Equal.unless_given(reader)?;
    Ok(Recipe::symbol_level(SQUID.name, Traits::SYMBOL_LEVEL, move |setup| {
        let (hull, step) = (Hull::of(&setup, SQUID.name)?, FrequencyStep::new(&setup));
        Ok(weights.around(Squid { iterations, form, hull, step, setup }))
    }))
}

struct Squid {
    setup: Setup,
    iterations: usize,
    form: Form,
    hull: Hull,
    step: FrequencyStep,
}

struct SquidDesign {
    inverter: Inverter,
    /// The weight λ of the squared infinity norm.
    penalty: f64,
}

struct Scratch {
    step: StepScratch,
    /// `C - W` of the printed form, which is the last `B` minus the present one. It is kept as the last `B`.
    previous: Planes,
}

impl Squid {
    /// The proximal step's level solves `Σ (|x| - level)⁺ = 2 λ level`. Newton's method gets there in a few passes.
    fn level(&self, design: &SquidDesign, state: &[Cf32x16], mut level: f32) -> f32 {
        for _ in 0..50 {
            let (mut sum, mut count) = (0.0, 0.0);
            for part in state.chunks(512) {
                let excess = dispatch!(self.setup.isa, s => self.hull.excess(s, part, level));
                sum += excess[0];
                count += excess[1];
            }
            let before = std::mem::replace(&mut level, (sum / (2.0 * design.penalty + count)) as f32);
            // Convergence is quadratic, so after a step this small the error is below f32's.
            if !level.is_finite() || (level - before).abs() <= 1e-3 * level {
                break;
            }
        }
        level
    }

    /// Transforms `2 B - C`, and leaves `B` in `state`.
    fn reflect(&self, scratch: &mut Scratch, state: &mut [Cf32x16], level: f32) {
        self.step.fft(&mut scratch.step, |offset, rows| {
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

    fn correct(&self, design: &SquidDesign, scratch: &mut StepScratch, symbols: &[Cf32x16]) {
        dispatch!(self.setup.isa, s => for (block, symbols) in symbols.chunks_exact(self.setup.users).enumerate() {
            scratch.propagate(s, &design.inverter.response, block);
            for (received, symbol) in scratch.at_users.iter_mut().zip(symbols) {
                received.store(symbol.load(s) - received.load(s));
            }
            scratch.correct(s, &design.inverter, block);
        })
    }
}

impl SymbolLevel for Squid {
    type Design = SquidDesign;
    type Scratch = Scratch;

    fn design(&self, channel: &Channel, noise_power: f64) -> Result<SquidDesign> {
        let noise_power = if self.form == Form::Printed { noise_power } else { noise_power.max(LEAST_NOISE_POWER) };
        let gamma = (self.setup.antennas * self.setup.users * self.setup.grid.fft) as f64 * noise_power;
        let penalty = if self.hull == Hull::Square { 2.0 * gamma } else { gamma };
        Ok(SquidDesign { inverter: Inverter::new(&self.setup, channel.response(), 0.5), penalty })
    }

    fn scratch(&self) -> Scratch {
        let rows = if self.form == Form::Printed { self.setup.antennas } else { 0 };
        Scratch {
            step: self.step.scratch(self.setup.users),
            previous: Planes::zeroed(rows, self.setup.grid.time_blocks()),
        }
    }

    /// The waveform is the state `W`. The last proximal step is left out: it would not change any phase decision.
    fn precode(&self, design: &SquidDesign, scratch: &mut Scratch, job: Job) -> bool {
        let (state, mut level) = (job.waveform, 0.0);
        scratch.previous.fill(Cf32x16::ZERO);
        design.inverter.invert(&self.setup, &mut scratch.step, job.symbols);
        self.step.ifft(&mut scratch.step, |offset, rows| state[offset..][..rows.len()].copy_from_slice(rows));
        for _ in 1..self.iterations {
            level = self.level(design, state, level);
            self.reflect(scratch, state, level);
            self.correct(design, &mut scratch.step, job.symbols);
            self.step.ifft(&mut scratch.step, |offset, rows| {
                dispatch!(self.setup.isa, s => for (state, row) in state[offset..].iter_mut().zip(rows) {
                    state.store(state.load(s) + row.load(s));
                })
            });
        }
        level.is_finite()
    }
}
