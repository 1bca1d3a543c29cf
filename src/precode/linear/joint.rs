//! Algorithm 1 of Mazher, Mezghani and Heath, which balances all users and subcarriers together.
//!
//! Its coupling matrix is block-diagonal plus a term that passes through the antennas' total powers. It is only ever
//! applied in that form, so memory is linear in the subcarriers.

use super::balance::{Coupling, Link, dot, received};
use super::{Beams, Problem};
use crate::precode::DesignNotes;
use crate::simd::hermitian::{OCTET, Octet};
use crate::simd::{Matrices, dispatch};

/// The relative step of the eigenvalue that ends the iteration.
const TOLERANCE: f64 = 1e-5;

pub struct Joint<'a> {
    problem: &'a Problem<'a>,
    beams: Beams,
    couplings: Vec<Coupling>,
    /// Axes: half block, user. Over the subcarriers they sum to the number of subcarriers.
    pub powers: Vec<Octet>,
    /// The beams, at unit norm until [`Joint::finish`].
    weights: Matrices,
}

pub fn design(problem: &Problem) -> (Matrices, DesignNotes) {
    let (mut joint, converged) = Joint::optimize(problem);
    let (weights, mut notes) = joint.finish();
    notes.hit_iteration_limit |= !converged;
    (weights, notes)
}

/// The paper's optimal power allocation for the beams that `steer` forms.
pub fn allocate_power(problem: &Problem, steer: impl Fn(&mut Beams)) -> (Matrices, DesignNotes) {
    let mut joint = Joint::new(problem);
    joint.steer_all(|beams, _| steer(beams));
    joint.finish()
}

impl<'a> Joint<'a> {
    fn new(problem: &'a Problem) -> Joint<'a> {
        let (users, antennas, halves) = (problem.response.rows, problem.response.columns, problem.shares.len());
        Joint {
            problem,
            beams: Beams::new(problem.setup.isa, problem.response),
            couplings: vec![Coupling::zeroed(users, antennas); halves],
            powers: vec![Octet::splat(1.0 / users as f64); halves * users],
            weights: problem.zeroed_weights(),
        }
    }

    /// Alternates between beams and uplink powers. Also says whether that converged.
    pub fn optimize(problem: &'a Problem) -> (Joint<'a>, bool) {
        let (mut joint, noise) = (Joint::new(problem), problem.noise_and_distortion().0);
        let mut eigenvalue = f64::MAX;
        for iteration in 0..problem.iterations {
            // No channel has been loaded before the first step, which therefore sees noise alone.
            let disturbance: Vec<Octet> =
                joint.antenna_distortion(Link::Up).iter().map(|&level| level + noise).collect();
            joint.steer_all(|beams, powers| beams.for_uplink(powers, &disturbance));
            let before = std::mem::replace(&mut eigenvalue, joint.balance(Link::Up).0);
            if iteration > 0 && before - eigenvalue <= TOLERANCE * eigenvalue {
                return (joint, true);
            }
        }
        (joint, false)
    }

    fn steer_all(&mut self, steer: impl Fn(&mut Beams, &[Octet])) {
        let users = self.problem.response.rows;
        let ones = vec![Octet::splat(1.0); users];
        for half in self.problem.halves() {
            self.beams.load(self.problem.response, half);
            self.beams.channel_power(&mut self.couplings[half].channel_power);
            steer(&mut self.beams, &self.powers[half * users..][..users]);
            self.beams.couple(self.problem.targets(half), &mut self.couplings[half]);
            self.beams.store_with_powers(&ones, &mut self.weights, half);
        }
    }

    /// The quantization error's power in each bin at each antenna, in every lane.
    fn antenna_distortion(&self, link: Link) -> Vec<Octet> {
        let (users, antennas) = (self.problem.response.rows, self.problem.response.columns);
        let mut loads = vec![Octet::default(); antennas];
        dispatch!(self.problem.setup.isa, _s => for (half, coupling) in self.couplings.iter().enumerate() {
            let spread = if link == Link::Down { &coupling.beam_power } else { &coupling.channel_power };
            for (user, spread) in spread.chunks_exact(antennas).enumerate() {
                let power = self.powers[half * users + user] * self.problem.shares[half];
                for (load, &share) in loads.iter_mut().zip(spread) {
                    *load += share * power;
                }
            }
        });
        let per_bin = self.problem.noise_and_distortion().1 / self.problem.setup.grid.fft as f64;
        loads.iter().map(|load| Octet::splat(load.sum() * per_bin)).collect()
    }

    /// The power with which each user would just meet its target against the present disturbance.
    pub fn needed_powers(&self, link: Link) -> Vec<Octet> {
        let (users, antennas) = (self.problem.response.rows, self.problem.response.columns);
        let (distortion, noise) = (self.antenna_distortion(link), self.problem.noise_and_distortion().0);
        let mut needed = self.powers.clone();
        dispatch!(self.problem.setup.isa, _s => for (half, coupling) in self.couplings.iter().enumerate() {
            let gather = if link == Link::Down { &coupling.channel_power } else { &coupling.beam_power };
            for (user, gather) in gather.chunks_exact(antennas).enumerate() {
                let interference = received(&coupling.interference, link, user, &self.powers[half * users..][..users]);
                needed[half * users + user] = coupling.demand[user] * (interference + dot(gather, &distortion) + noise);
            }
        });
        needed
    }

    pub fn total(&self, powers: &[Octet]) -> f64 {
        let users = self.problem.response.rows;
        powers.iter().enumerate().map(|(index, &power)| (power * self.problem.shares[index / users]).sum()).sum()
    }

    /// Power iteration. Returns target over SQINR, and whether it settled.
    pub fn balance(&mut self, link: Link) -> (f64, bool) {
        const STEPS: usize = 2000;
        let mut eigenvalue = 0.0;
        for _ in 0..STEPS {
            let needed = self.needed_powers(link);
            eigenvalue = (self.total(&needed) / self.problem.setup.grid.subcarriers as f64).max(1e-200);
            let mut settled = true;
            for (power, needed) in self.powers.iter_mut().zip(needed) {
                let change = needed / eigenvalue - *power;
                settled &= (0..OCTET).all(|lane| change.0[lane].abs() <= 1e-6 * power.0[lane] + 1e-15);
                // Damping stops pairs of users from swinging.
                *power += change * 0.8;
            }
            if settled {
                return (eigenvalue, true);
            }
        }
        (eigenvalue, false)
    }

    fn finish(&mut self) -> (Matrices, DesignNotes) {
        let (eigenvalue, settled) = self.balance(Link::Down);
        let (users, mut weights) = (self.problem.response.rows, self.weights.clone());
        for half in self.problem.halves() {
            for (index, weight) in weights.block_mut(half / 2).iter_mut().enumerate() {
                let amplitude = self.powers[half * users + index % users].map(f64::sqrt);
                crate::simd::hermitian::Wide::widen(weight, half % 2).scaled(amplitude).narrow_into(weight, half % 2);
            }
        }
        let mut notes = DesignNotes { hit_iteration_limit: !settled, ..DesignNotes::default() };
        notes.note_target_ratio(eigenvalue.recip());
        (weights, notes)
    }
}
