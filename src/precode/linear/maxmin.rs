//! Algorithm 2 of Mazher, Mezghani and Heath: each subcarrier alone maximizes its smallest SQINR-to-target ratio.

use super::Problem;
use super::balance::{Coupling, Link, balance};
use super::beams::Beams;
use crate::precode::DesignNotes;
use crate::simd::precision::Precision;
use crate::simd::{SimdFloat, dispatch};

pub const DEFAULT_ITERATIONS: usize = 30;

/// Convergence is quadratic: a last step this small leaves the SQINR within about 1e-6 of the optimum.
const TOLERANCE: f64 = 5e-3;

/// Its working memory.
pub struct MaxMin<P> {
    coupling: Coupling<P>,
    /// Axes: user, beam.
    matrix: Vec<P>,
    /// For each antenna.
    disturbance: Vec<P>,
    /// For each user.
    targets: Vec<P>,
    powers: Vec<P>,
    needed: Vec<P>,
}

impl<P: Precision> MaxMin<P> {
    pub fn new(users: usize, antennas: usize) -> MaxMin<P> {
        let zeros = |length: usize| vec![P::default(); length];
        MaxMin {
            coupling: Coupling::zeroed(users, antennas),
            matrix: zeros(users * users),
            disturbance: zeros(antennas),
            targets: zeros(users),
            powers: zeros(users),
            needed: zeros(users),
        }
    }

    /// Steers `beams`, which have `part` of `block` loaded, and gives them their powers.
    pub fn steer(&mut self, problem: &Problem, beams: &mut Beams<P>, block: usize, part: usize) -> DesignNotes {
        let isa = problem.setup.isa;
        let (noise, distortion) = problem.noise_and_distortion();
        problem.read_targets(block, part, &mut self.targets);
        beams.channel_power(&mut self.coupling.channel_power);
        // The paper starts from zero power. Equal powers reach the same optimum a step sooner.
        self.powers.fill(P::all((self.targets.len() as f64).recip()));
        let (mut eigenvalue, mut converged) = (P::all(f64::INFINITY), false);
        for _ in 0..problem.iterations {
            self.sum_disturbance(problem);
            beams.for_uplink(&self.powers, &self.disturbance);
            beams.couple(&self.targets, &mut self.coupling);
            self.coupling.disturbance(isa, noise, distortion, &mut self.matrix);
            let before = std::mem::replace(&mut eigenvalue, self.balance(problem, Link::Up));
            converged = before.lanes().zip(eigenvalue.lanes()).all(|(before, now)| before - now <= TOLERANCE * now);
            if converged {
                break;
            }
        }
        let eigenvalue = self.balance(problem, Link::Down);
        beams.fits_single &= eigenvalue.lanes().all(f64::is_finite);
        beams.set_powers(&self.powers);
        let mut notes = DesignNotes { hit_iteration_limit: !converged, ..DesignNotes::default() };
        eigenvalue.lanes().filter(|&value| value > 0.0).for_each(|value| notes.note_target_ratio(value.recip()));
        notes
    }

    fn balance(&mut self, problem: &Problem, link: Link) -> P {
        balance(problem.setup.isa, &self.coupling.demand, &self.matrix, link, &mut self.powers, &mut self.needed)
    }

    /// The uplink's noise and quantization error at each antenna.
    fn sum_disturbance(&mut self, problem: &Problem) {
        let (noise, distortion) = problem.noise_and_distortion();
        self.disturbance.fill(P::all(noise));
        let rows = self.coupling.channel_power.chunks_exact(self.disturbance.len());
        dispatch!(problem.setup.isa, s => for (links, power) in rows.zip(&self.powers) {
            let error = power.vector(s) * P::constant(s, distortion);
            for (level, link) in self.disturbance.iter_mut().zip(links) {
                *level = P::of(link.vector(s).mul_add(error, level.vector(s)));
            }
        })
    }
}
