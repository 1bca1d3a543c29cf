//! `squid-fast`: the two steps of [SQUID](super::squid), arranged to need a third of the iterations.
//!
//! SQUID converges to the optimum of a convex relaxation and then rounds it. Here each iteration doubles the samples `w`
//! before clipping them to the hull of the DAC's points, which drives them onto those points. With the K × M channel `H`
//! and the K symbols `s` of each subcarrier, and a gain `g` that is fitted again each time:
//!
//! ```text
//! x = clip(w)        e ← g s - H FFT(x) + momentum e
//! w ← over_relaxation x + step IFFT(Hᴴ (H Hᴴ + K (N0 + ridge) I)⁻¹ e)
//! ```
//!
//! The constants come from a numerical search for the lowest 16-QAM BER on Rayleigh channels, 32 × 8 and 64 × 8.

use super::frequency_step::{FrequencyStep, Inverter, StepScratch};
use super::hull::Hull;
use super::user_weights::{USER_WEIGHTS, UserWeights};
use super::{Entry, ITERATIONS, Job, Recipe, Setup, SymbolLevel, Traits};
use crate::base::error::Result;
use crate::channel::Channel;
use crate::options::OptionReader;
use crate::simd::{Cf32x16, Row, SimdBase, dispatch, splat};

pub const SQUID_FAST: Entry = Entry {
    name: "squid-fast",
    title: "Fast SQUID",
    summary: "SQUID's steps in a third of the iterations; tuned for one bit",
    options: &[&ITERATIONS, &USER_WEIGHTS],
    iterations: Some(DEFAULT_ITERATIONS),
    read,
};

const DEFAULT_ITERATIONS: usize = 7;

/// The Gram matrix's ridge per user, on top of the noise power.
const RIDGE: f64 = 0.21;
/// The start is the regularized solution at this multiple of the DAC's amplitude, aiming at this share of its gain.
const FIRST_DRIVE: f32 = 2.67;
const FIRST_GAIN: f32 = 0.74;
/// How much the noise counts when the gain is refitted.
const NOISE_WEIGHT: f64 = 1.4;

/// Each of these runs linearly from the first iteration to the last.
const OVER_RELAXATION: [f32; 2] = [2.07, 2.15];
const MOMENTUM: [f32; 2] = [0.22, 0.4];
const STEP: [f32; 2] = [1.25, 4.07];

/// The step grows with the samples per symbol up to this many. Beyond that it would overshoot.
const MOST_FREEDOM: f32 = 9.5;
/// An iteration that leaves more than this share of the error shrinks all later steps in proportion.
const EXPECTED_PROGRESS: f32 = 0.8;

fn read(_setup: &Setup, reader: &mut OptionReader) -> Result<Recipe> {
    let iterations = reader.optional(&ITERATIONS)?.unwrap_or(DEFAULT_ITERATIONS);
    let weights = UserWeights::Auto.unless_given(reader)?;
    Ok(Recipe::symbol_level(SQUID_FAST.name, Traits::SYMBOL_LEVEL, move |setup| {
        Ok(weights.around(SquidFast::new(setup, iterations)?))
    }))
}

struct SquidFast {
    setup: Setup,
    iterations: usize,
    hull: Hull,
    /// The hull's size when the DAC's points are on its rim.
    level: f32,
    step: FrequencyStep,
}

struct FastSquidDesign {
    inverter: Inverter,
    noise_energy: f32,
}

struct Scratch {
    step: StepScratch,
    /// The error at the users, with its momentum. Axes: block, user.
    error: Vec<Cf32x16>,
}

impl SquidFast {
    fn new(setup: Setup, iterations: usize) -> Result<SquidFast> {
        let hull = Hull::of(&setup, SQUID_FAST.name)?;
        let level = hull.level(setup.envelope());
        Ok(SquidFast { iterations, hull, level, step: FrequencyStep::new(&setup), setup })
    }

    /// Leaves the correction toward `gain` in the scratch's spectra. Returns the gain that fits what was received,
    /// and the share of the received energy that is error.
    fn correct(
        &self,
        design: &FastSquidDesign,
        scratch: &mut Scratch,
        symbols: &[Cf32x16],
        gain: f32,
        momentum: f32,
    ) -> (f32, f32) {
        let users = self.setup.users;
        dispatch!(self.setup.isa, s => {
            let (mut energy, mut overlap) = (splat(s, 0.0), splat(s, 0.0));
            for (block, (symbols, errors)) in symbols.chunks_exact(users).zip(scratch.error.chunks_exact_mut(users)).enumerate() {
                scratch.step.propagate(s, &design.inverter.response, block);
                for ((received, symbol), error) in scratch.step.at_users.iter_mut().zip(symbols).zip(errors) {
                    (energy, overlap) = (energy + received.load(s).norm_sqr(), overlap + received.load(s).dot(symbol.load(s)));
                    error.store(symbol.load(s) * gain - received.load(s) + error.load(s) * momentum);
                    *received = *error;
                }
                scratch.step.correct(s, &design.inverter, block);
            }
            let (energy, overlap) = (energy.reduce_sum(), overlap.reduce_sum());
            if overlap > 1e-6 * energy.max(1e-20) {
                ((energy + design.noise_energy) / overlap, (1.0 - overlap * overlap / (energy * symbols.energy() as f32)).max(1e-6))
            } else {
                (gain, 1.0)
            }
        })
    }
}

impl SymbolLevel for SquidFast {
    type Design = FastSquidDesign;
    type Scratch = Scratch;

    fn design(&self, channel: &Channel, noise_power: f64) -> Result<FastSquidDesign> {
        let users = self.setup.users as f64;
        let noise_energy = (NOISE_WEIGHT * noise_power * users * self.setup.grid.subcarriers as f64) as f32;
        Ok(FastSquidDesign {
            inverter: Inverter::new(&self.setup, channel.response(), users * (noise_power + RIDGE)),
            noise_energy,
        })
    }

    fn scratch(&self) -> Scratch {
        Scratch {
            step: self.step.scratch(self.setup.users),
            error: vec![Cf32x16::ZERO; self.setup.grid.blocks() * self.setup.users],
        }
    }

    fn precode(&self, design: &FastSquidDesign, scratch: &mut Scratch, job: Job) -> bool {
        let (&Setup { isa, grid, users, antennas, .. }, state) = (&self.setup, job.waveform);
        let mut energy = 0.0;
        design.inverter.invert(&self.setup, &mut scratch.step, job.symbols);
        self.step.ifft(&mut scratch.step, |offset, rows| {
            state[offset..][..rows.len()].copy_from_slice(rows);
            energy += dispatch!(isa, _s => rows.energy());
        });
        let full_power = (grid.subcarriers as f64 / energy.max(1e-30)).sqrt() as f32;
        let (mut gain, mut drive) = (FIRST_GAIN * full_power, FIRST_DRIVE * full_power);
        scratch.error.fill(Cf32x16::ZERO);
        // The more samples there are for each symbol, the less of a correction survives the clipping.
        let freedom = (antennas * grid.fft) as f32 / (users * grid.subcarriers) as f32
            * if self.hull == Hull::Line { 0.5 } else { 1.0 };
        let iterations = self.iterations;
        // The same progress is expected of a whole run, however many iterations it has.
        let expected = EXPECTED_PROGRESS.powf((DEFAULT_ITERATIONS as f32 / iterations as f32).min(1.0));
        let (mut reach, mut last_error) = (freedom.min(MOST_FREEDOM).sqrt(), f32::INFINITY);
        // A short run takes the first steps of the usual one. On a steeper ramp the steps overshoot.
        let ramp = (iterations.max(DEFAULT_ITERATIONS) - 1) as f32;
        for iteration in 0..iterations {
            let now = |[first, last]: [f32; 2]| first + (last - first) * iteration as f32 / ramp;
            self.step.fft(&mut scratch.step, |offset, rows| {
                dispatch!(isa, s => for (row, state) in rows.iter_mut().zip(&mut state[offset..]) {
                    row.store(self.hull.clip(s, state.load(s) * drive, self.level));
                    *state = *row;
                })
            });
            let (fitted, error) = self.correct(design, scratch, job.symbols, gain, now(MOMENTUM));
            reach *= (expected * last_error / error).min(1.0);
            (gain, drive, last_error) = (fitted, 1.0, error);
            let (over_relaxation, step) = (now(OVER_RELAXATION), now(STEP) * reach);
            self.step.ifft(&mut scratch.step, |offset, rows| {
                dispatch!(isa, s => for (state, row) in state[offset..].iter_mut().zip(rows) {
                    state.store(state.load(s) * over_relaxation + row.load(s) * step);
                })
            });
        }
        gain.is_finite()
    }
}
