//! Max-min SQINR on each subcarrier, for the distortion that a DAC makes. It is Algorithm 2 of Mazher, Mezghani and Heath,
//! "Multi-user downlink beamforming using uplink downlink duality with CEQs for frequency selective channels", arXiv,
//! 2022. `H` is the K × M channel of a subcarrier, and `hₖ` the row of user k.
//!
//! An antenna's quantization error is spread over all subcarriers, at that antenna's whole power. No subcarrier's
//! weights can escape it, so it counts as noise. With the Bussgang gain ζ and M antennas, user k hears
//!
//! ```text
//! σ²ₖ = N0 / ζ² + (1 / ζ² - 1) ‖hₖ‖² / M.
//! ```
//!
//! What is left is SINR balancing by duality. The beams are the columns of `Hᴴ (H Hᴴ + diag(σ² / q))⁻¹`, for uplink
//! powers q that sum to one. Finding q needs `H Hᴴ` once, and after that only work on matrices of users by users.

use super::Problem;
use super::balance::{Coupling, Link, balance};
use super::beams::Beams;
use crate::precode::DesignNotes;
use crate::simd::precision::Precision;
use crate::simd::{Select, SimdBase, SimdFloat, SimdMask, dispatch};

pub const DEFAULT_ITERATIONS: usize = 30;

/// The relative step of the uplink powers that ends the iteration. The downlink's powers are balanced exactly for
/// whatever beams come out, so the SQINR loses only about the square of this.
const TOLERANCE: f64 = 0.03;

/// Two users who mostly disturb each other make the plain iteration swing, so later steps are damped.
const UNDAMPED_STEPS: usize = 3;

/// Less noise changes no beam, and the products with it would leave the range of f32.
const LEAST_NOISE: f64 = 1e-20;

/// The working memory of both forms.
pub struct MaxMin<P> {
    pub(super) coupling: Coupling<P>,
    /// Axes: user, beam.
    pub(super) matrix: Vec<P>,
    /// For each antenna. Only the printed form uses it.
    pub(super) disturbance: Vec<P>,
    /// For each user.
    noises: Vec<P>,
    pub(super) targets: Vec<P>,
    pub(super) powers: Vec<P>,
    needed: Vec<P>,
}

impl<P: Precision> MaxMin<P> {
    pub fn new(users: usize, antennas: usize) -> MaxMin<P> {
        let zeros = |length: usize| vec![P::default(); length];
        MaxMin {
            coupling: Coupling::zeroed(users, antennas),
            matrix: zeros(users * users),
            disturbance: zeros(antennas),
            noises: zeros(users),
            targets: zeros(users),
            powers: zeros(users),
            needed: zeros(users),
        }
    }

    /// Steers `beams`, which have `part` of `block` loaded, and gives them their powers.
    pub fn steer(&mut self, problem: &Problem, beams: &mut Beams<P>, block: usize, part: usize) -> DesignNotes {
        problem.read_targets(block, part, &mut self.targets);
        beams.make_gram();
        self.start(problem, beams);
        let converged = (0..problem.iterations).any(|step| {
            beams.uplink_power_per_sinr(&self.noises, &self.powers, &mut self.needed);
            self.step_powers(problem, if step < UNDAMPED_STEPS { 1.0 } else { 0.6 })
        });
        beams.form_from_inverse();
        beams.couple(&self.targets, &mut self.coupling);
        let users = self.noises.len();
        let rows = self.matrix.chunks_exact_mut(users).zip(self.coupling.interference.chunks_exact(users));
        // The beams' powers sum to one, so a user's noise can be charged to each of them alike.
        dispatch!(problem.setup.isa, s => for ((row, interference), noise) in rows.zip(&self.noises) {
            for (entry, interference) in row.iter_mut().zip(interference) {
                *entry = P::of(interference.vector(s) + noise.vector(s));
            }
        });
        self.set_downlink_powers(problem, beams, converged)
    }

    /// Finds each user's σ², and starts from the powers that would be right without interference.
    fn start(&mut self, problem: &Problem, beams: &Beams<P>) {
        let (noise, distortion) = problem.noise_and_distortion();
        let per_link = distortion / problem.setup.antennas as f64;
        dispatch!(problem.setup.isa, s => for user in 0..self.noises.len() {
            let (energy, zero) = (beams.user_energy(user).vector(s), P::constant(s, 0.0));
            let noise = energy.mul_add(P::constant(s, per_link), P::constant(s, noise.max(LEAST_NOISE)));
            self.noises[user] = P::of(noise);
            self.needed[user] = P::of(energy.simd_gt(P::constant(s, P::TINY)).select(noise / energy, zero));
        });
        self.powers.fill(P::default());
        self.step_powers(problem, 1.0);
    }

    /// Moves the powers by the share `pace` toward those that meet the targets, scaled to a sum of one.
    /// Returns whether they were there already.
    fn step_powers(&mut self, problem: &Problem, pace: f64) -> bool {
        dispatch!(problem.setup.isa, s => {
            let mut sum = P::constant(s, 0.0);
            for (needed, target) in self.needed.iter_mut().zip(&self.targets) {
                *needed = P::of(needed.vector(s) * target.vector(s));
                sum += needed.vector(s);
            }
            let unit = P::constant(s, 1.0) / sum.max(P::constant(s, P::TINY));
            let mut excess = P::constant(s, 0.0);
            for (power, needed) in self.powers.iter_mut().zip(&self.needed) {
                let change = needed.vector(s) * unit - power.vector(s);
                excess = excess.max(change.abs() - power.vector(s) * P::constant(s, TOLERANCE));
                // Adding the change would round a far smaller power to zero.
                let kept = power.vector(s) * P::constant(s, 1.0 - pace);
                *power = P::of((needed.vector(s) * unit).mul_add(P::constant(s, pace), kept));
            }
            excess.simd_le(P::constant(s, 0.0)).all_true()
        })
    }

    /// Balances the downlink for [`MaxMin::matrix`], which holds each beam's disturbance at each user.
    pub(super) fn set_downlink_powers(
        &mut self,
        problem: &Problem,
        beams: &mut Beams<P>,
        converged: bool,
    ) -> DesignNotes {
        let eigenvalue = self.balance(problem, Link::Down);
        beams.fits_single &= eigenvalue.lanes().all(f64::is_finite);
        beams.set_powers(&self.powers);
        let mut notes = DesignNotes { hit_iteration_limit: !converged, ..DesignNotes::default() };
        eigenvalue.lanes().filter(|&value| value > 0.0).for_each(|value| notes.note_target_ratio(value.recip()));
        notes
    }

    pub(super) fn balance(&mut self, problem: &Problem, link: Link) -> P {
        balance(problem.setup.isa, &self.coupling.demand, &self.matrix, link, &mut self.powers, &mut self.needed)
    }
}
