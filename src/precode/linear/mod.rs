//! Linear precoders: one weight matrix per subcarrier, designed once per channel.

mod balance;
mod beams;
mod dither;
mod entries;
mod group;
mod joint;
mod maxmin;
pub mod predict;
mod targets;
#[cfg(test)]
mod tests;
mod weights;

pub use beams::{regularized_inverse, singular_slot};
pub use entries::{DITHER, DUMMY_USERS, MATCHED, MAXMIN, MAXMIN_JOINT, WIENER, ZERO_FORCING};
pub use targets::TARGETS;
pub use weights::{WeightInput, Weights};

use super::{DesignNotes, Setup};
use crate::channel::Channel;
use crate::frontend::Dac;
use crate::simd::hermitian::{OCTET, Octet};
use crate::simd::{LANES, Matrices, Row};
use beams::Beams;
use group::DesignSlots;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    ZeroForcing,
    Wiener,
    Matched,
    /// Algorithm 2 of Mazher, Mezghani and Heath.
    MaxMin,
    /// Their Algorithm 1.
    MaxMinJoint,
}

impl Method {
    fn balances(self) -> bool {
        matches!(self, Method::MaxMin | Method::MaxMinJoint)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dither {
    Off,
    /// Its power, or for `maxmin` the dummy users' summed targets, relative to the real users'.
    Level(f64),
    Search,
}

#[derive(Clone, Debug)]
pub struct LinearOptions {
    pub iterations: usize,
    /// Linear SQINR targets: one per user, or one per subcarrier and user.
    pub targets: Vec<f64>,
    pub group: usize,
    pub dither: Dither,
    /// Streams of dither in the channel's null space.
    pub dummy_users: usize,
    pub optimal_user_power: bool,
    pub optimal_antenna_power: bool,
}

pub struct Linear {
    pub method: Method,
    pub options: LinearOptions,
    pub setup: Setup,
}

pub struct LinearDesign {
    /// Antennas by streams in each slot, at unit mean power. The users' streams come first, then the dither.
    pub weights: Matrices,
    /// The DAC's output amplitude at each antenna.
    pub amplitudes: Vec<f32>,
    /// The neighbouring subcarriers that share a matrix.
    pub group: usize,
    pub notes: DesignNotes,
}

/// What a design works on: slots in halves of a block, each lane standing for `shares` subcarriers.
struct Problem<'a> {
    setup: &'a Setup,
    iterations: usize,
    response: &'a Matrices,
    shares: &'a [Octet],
    /// Axes: half block, stream.
    targets: Vec<Octet>,
    noise_power: f64,
}

impl Problem<'_> {
    /// The noise over the squared Bussgang gain, and the quantization error's power over the signal's.
    fn noise_and_distortion(&self) -> (f64, f64) {
        let gain = self.setup.dac.bussgang_gain().powi(2);
        (self.noise_power / gain, 1.0 / gain - 1.0)
    }

    fn targets(&self, half: usize) -> &[Octet] {
        &self.targets[half * self.response.rows..][..self.response.rows]
    }

    fn zeroed_weights(&self) -> Matrices {
        Matrices::zeroed(self.response.blocks, self.response.columns, self.response.rows)
    }

    /// Half blocks with at least one lane in use.
    fn halves(&self) -> impl Iterator<Item = usize> {
        (0..self.shares.len()).filter(|&half| self.shares[half].sum() > 0.0)
    }
}

impl Linear {
    pub fn streams(&self) -> usize {
        self.setup.users + self.options.dummy_users
    }

    pub fn design(&self, channel: &Channel, noise_power: f64) -> LinearDesign {
        let slots = DesignSlots::new(&self.setup.grid, channel.response(), self.options.group);
        if self.options.dither == Dither::Off {
            let (weights, notes) = self.solve(&slots, &slots.response, noise_power, 0.0);
            return self.finish(&slots, weights, notes);
        }
        dither::design(self, &slots, channel, noise_power)
    }

    /// For a `channel` that has rows only for the users `served`. The others get weights of zero.
    pub fn design_for_some(&self, served: &[usize], channel: &Channel, noise_power: f64) -> LinearDesign {
        let users = self.setup.users;
        let targets = self.options.targets.chunks_exact(users).flat_map(|all| served.iter().map(|&user| all[user]));
        let fewer = Linear {
            method: self.method,
            options: LinearOptions { targets: targets.collect(), ..self.options.clone() },
            setup: Setup { users: served.len(), ..self.setup.clone() },
        };
        let design = fewer.design(channel, noise_power);
        let mut weights = Matrices::zeroed(design.weights.blocks, self.setup.antennas, self.streams());
        let rows = design.weights.values.chunks_exact(fewer.streams());
        for (all, some) in weights.values.chunks_exact_mut(self.streams()).zip(rows) {
            let streams = served.iter().copied().chain(users..self.streams());
            streams.zip(some).for_each(|(stream, &weight)| all[stream] = weight);
        }
        LinearDesign { weights, ..design }
    }

    /// Weights for the rows of `response`. Rows after the users' are dummy users, with `level` of their targets.
    fn solve(&self, slots: &DesignSlots, response: &Matrices, noise_power: f64, level: f64) -> (Matrices, DesignNotes) {
        let (users, given) = (self.setup.users, &self.options.targets);
        let target = |slot: usize, stream: usize| {
            let own = &given[slots.subcarriers[slot] * users % given.len()..][..users];
            own.get(stream).copied().unwrap_or_else(|| level * own.iter().sum::<f64>() / (response.rows - users) as f64)
        };
        let targets = (0..slots.shares.len() * response.rows)
            .map(|index| {
                Octet(std::array::from_fn(|lane| target(index / response.rows * OCTET + lane, index % response.rows)))
            })
            .collect();
        let problem = Problem {
            setup: &self.setup,
            iterations: self.options.iterations,
            response,
            shares: &slots.shares,
            targets,
            noise_power,
        };
        match self.method {
            Method::MaxMin => maxmin::design(&problem),
            Method::MaxMinJoint => joint::design(&problem),
            _ if self.options.optimal_user_power => {
                joint::allocate_power(&problem, |beams| self.steer(beams, noise_power))
            }
            _ => (self.classic(&problem), DesignNotes::default()),
        }
    }

    fn steer(&self, beams: &mut Beams, noise_power: f64) {
        match self.method {
            Method::Matched => beams.matched(),
            Method::Wiener => beams.regularized(self.setup.users as f64 * noise_power),
            _ => beams.regularized(0.0),
        }
    }

    /// One scale for all users and subcarriers.
    fn classic(&self, problem: &Problem) -> Matrices {
        let (mut weights, mut beams) = (problem.zeroed_weights(), Beams::new(self.setup.isa, problem.response));
        let (ones, mut energy) = (vec![Octet::splat(1.0); problem.response.rows], 0.0);
        for half in problem.halves() {
            beams.load(problem.response, half);
            self.steer(&mut beams, problem.noise_power);
            energy += (beams.energy() * problem.shares[half]).sum();
            beams.store(&ones, &mut weights, half);
        }
        weights.values.scale((self.setup.grid.subcarriers as f64 / energy.max(1e-60)).sqrt() as f32);
        weights
    }

    fn finish(&self, slots: &DesignSlots, weights: Matrices, notes: DesignNotes) -> LinearDesign {
        let weights = slots.expand(weights);
        let amplitudes = if self.options.optimal_antenna_power && self.setup.dac != Dac::Ideal {
            antenna_deviations(&self.setup, &weights)
        } else {
            vec![self.setup.envelope(); self.setup.antennas]
        };
        LinearDesign { weights, amplitudes, group: self.options.group, notes }
    }
}

/// The RMS amplitude of each antenna's samples before the DAC.
fn antenna_deviations(setup: &Setup, weights: &Matrices) -> Vec<f32> {
    crate::simd::dispatch!(setup.isa, _s => {
        let mut energies = vec![0.0; weights.rows];
        for block in 0..weights.blocks {
            for (antenna, energy) in energies.iter_mut().enumerate() {
                *energy += weights.row(block, antenna).energy();
            }
        }
        energies.into_iter().map(|energy| (energy / setup.grid.fft as f64).sqrt() as f32).collect()
    })
}

const _: () = assert!(LANES == 2 * OCTET);
