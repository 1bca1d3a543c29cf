//! Algorithm 1 of Mazher, Mezghani and Heath, which balances all users and subcarriers together.
//!
//! Its coupling matrix is block-diagonal plus a term that passes through the antennas' total powers. It is only ever
//! applied in that form, so memory is linear in the subcarriers.

use super::balance::{Coupling, Link, received};
use super::{Beams, Problem};
use crate::precode::DesignNotes;
use crate::simd::octet::{OCTET, Octet};
use crate::simd::precision::Precision;
use crate::simd::{Cf32x16, F32x16, Matrices, dispatch};

/// The relative step of the eigenvalue that ends the iteration.
const TOLERANCE: f64 = 1e-5;

pub struct Joint<'a> {
    problem: &'a Problem<'a>,
    beams: Beams<Octet>,
    /// For each half block.
    couplings: Vec<Coupling<Octet>>,
    shares: Vec<Octet>,
    /// Axes: half block, user. Over the subcarriers they sum to the number of subcarriers.
    pub powers: Vec<Octet>,
    /// The beams, at unit norm until [`Joint::finish`].
    weights: &'a mut Matrices,
}

pub fn design(problem: &Problem, weights: &mut Matrices) -> DesignNotes {
    let (mut joint, converged) = Joint::optimize(problem, weights);
    let mut notes = joint.finish();
    notes.hit_iteration_limit |= !converged;
    notes
}

/// The paper's optimal power allocation for the classic beams.
pub fn allocate_power(problem: &Problem, weights: &mut Matrices) -> DesignNotes {
    let mut joint = Joint::new(problem, weights);
    joint.steer_all(|beams, _| problem.steer_classic(beams));
    joint.finish()
}

#[inline(always)]
fn dot(a: &[Octet], b: &[Octet]) -> Octet {
    let mut sums = [Octet::default(); 2];
    for (&a, &b) in a.iter().zip(b) {
        sums = [sums[1], sums[0] + a * b];
    }
    sums[0] + sums[1]
}

impl<'a> Joint<'a> {
    fn new(problem: &'a Problem, weights: &'a mut Matrices) -> Joint<'a> {
        let (users, antennas, halves) = (problem.responses.users(), problem.setup.antennas, 2 * weights.blocks);
        Joint {
            problem,
            beams: Beams::new(problem.setup.isa, users, antennas),
            couplings: vec![Coupling::zeroed(users, antennas); halves],
            shares: (0..halves).map(|half| Octet::of_part(&problem.groups.shares[half / 2].0, half % 2)).collect(),
            powers: vec![Octet::splat(1.0 / users as f64); halves * users],
            weights,
        }
    }

    /// Alternates between beams and uplink powers. Also says whether that converged.
    pub fn optimize(problem: &'a Problem, weights: &'a mut Matrices) -> (Joint<'a>, bool) {
        let (mut joint, noise) = (Joint::new(problem, weights), problem.noise_and_distortion().0);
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

    fn steer_all(&mut self, steer: impl Fn(&mut Beams<Octet>, &[Octet])) {
        let Problem { setup, responses, .. } = self.problem;
        let users = responses.users();
        let ones = vec![Octet::splat(1.0); users];
        let mut targets = ones.clone();
        let mut scratch = vec![Cf32x16::ZERO; users * setup.antennas];
        for block in 0..self.weights.blocks {
            let links = responses.block(setup.isa, block, &mut scratch);
            for half in (2 * block..2 * block + 2).filter(|&half| self.shares[half].sum() > 0.0) {
                self.beams.load(links, half % 2);
                self.beams.channel_power(&mut self.couplings[half].channel_power);
                steer(&mut self.beams, &self.powers[half * users..][..users]);
                self.problem.read_targets(block, half % 2, &mut targets);
                self.beams.couple(&targets, &mut self.couplings[half]);
                self.beams.set_powers(&ones);
                self.beams.store(self.weights.block_mut(block), half % 2);
            }
        }
    }

    /// The quantization error's power in each bin at each antenna, in every lane.
    fn antenna_distortion(&self, link: Link) -> Vec<Octet> {
        let (users, antennas) = (self.problem.responses.users(), self.problem.setup.antennas);
        let mut loads = vec![Octet::default(); antennas];
        dispatch!(self.problem.setup.isa, _s => for (half, coupling) in self.couplings.iter().enumerate() {
            let spread = if link == Link::Down { &coupling.beam_power } else { &coupling.channel_power };
            for (user, spread) in spread.chunks_exact(antennas).enumerate() {
                let power = self.powers[half * users + user] * self.shares[half];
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
        let (users, antennas) = (self.problem.responses.users(), self.problem.setup.antennas);
        let (distortion, noise) = (self.antenna_distortion(link), self.problem.noise_and_distortion().0);
        let mut needed = self.powers.clone();
        dispatch!(self.problem.setup.isa, s => for (half, coupling) in self.couplings.iter().enumerate() {
            let gather = if link == Link::Down { &coupling.channel_power } else { &coupling.beam_power };
            for (user, gather) in gather.chunks_exact(antennas).enumerate() {
                let interference = Octet::of(received(s, &coupling.interference, link, user, &self.powers[half * users..][..users]));
                needed[half * users + user] = coupling.demand[user] * (interference + dot(gather, &distortion) + noise);
            }
        });
        needed
    }

    pub fn total(&self, powers: &[Octet]) -> f64 {
        let users = self.problem.responses.users();
        powers.iter().enumerate().map(|(index, &power)| (power * self.shares[index / users]).sum()).sum()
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

    fn finish(&mut self) -> DesignNotes {
        let (eigenvalue, settled) = self.balance(Link::Down);
        let users = self.weights.columns;
        for (block, user) in (0..self.weights.blocks).flat_map(|block| (0..users).map(move |user| (block, user))) {
            let mut amplitude = F32x16::default();
            for half in 0..2 {
                self.powers[(2 * block + half) * users + user].map(f64::sqrt).write_part(&mut amplitude.0, half);
            }
            dispatch!(self.problem.setup.isa, s => for row in self.weights.block_mut(block).chunks_exact_mut(users) {
                let weight = row[user].load(s);
                row[user].store(weight * amplitude.load(s));
            });
        }
        let mut notes = DesignNotes { hit_iteration_limit: !settled, ..DesignNotes::default() };
        notes.note_target_ratio(eigenvalue.recip());
        notes
    }
}
