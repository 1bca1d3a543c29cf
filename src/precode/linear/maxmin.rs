//! Algorithm 2 of Mazher, Mezghani and Heath: each subcarrier alone maximizes its smallest SQINR-to-target ratio.

use super::balance::{Coupling, Link, balance};
use super::{Beams, Problem};
use crate::precode::DesignNotes;
use crate::simd::hermitian::{OCTET, Octet};
use crate::simd::{Matrices, dispatch};

pub const DEFAULT_ITERATIONS: usize = 30;

/// Convergence is quadratic: a last step this small leaves the SQINR within about 1e-6 of the optimum.
const TOLERANCE: f64 = 5e-3;

pub fn design(problem: &Problem) -> (Matrices, DesignNotes) {
    let (isa, users, antennas) = (problem.setup.isa, problem.response.rows, problem.response.columns);
    let (noise, distortion) = problem.noise_and_distortion();
    let (mut weights, mut notes) = (problem.zeroed_weights(), DesignNotes::default());
    let (mut beams, mut coupling) = (Beams::new(isa, problem.response), Coupling::zeroed(users, antennas));
    let (mut matrix, mut disturbance) = (vec![Octet::default(); users * users], vec![Octet::default(); antennas]);
    for half in problem.halves() {
        beams.load(problem.response, half);
        beams.channel_power(&mut coupling.channel_power);
        // The paper starts from zero power. Equal powers reach the same optimum a step sooner.
        let mut powers = vec![Octet::splat(1.0 / users as f64); users];
        let (mut eigenvalue, mut converged) = (Octet::splat(f64::MAX), false);
        for _ in 0..problem.iterations {
            dispatch!(isa, _s => for (antenna, level) in disturbance.iter_mut().enumerate() {
                *level = Octet::splat(noise);
                for (user, &power) in powers.iter().enumerate() {
                    *level += coupling.channel_power[user * antennas + antenna] * power * distortion;
                }
            });
            beams.for_uplink(&powers, &disturbance);
            beams.couple(problem.targets(half), &mut coupling);
            coupling.disturbance(isa, noise, distortion, &mut matrix);
            let before =
                std::mem::replace(&mut eigenvalue, balance(isa, &coupling.demand, &matrix, Link::Up, &mut powers));
            converged = (0..OCTET).all(|lane| before.0[lane] - eigenvalue.0[lane] <= TOLERANCE * eigenvalue.0[lane]);
            if converged {
                break;
            }
        }
        let eigenvalue = balance(isa, &coupling.demand, &matrix, Link::Down, &mut powers);
        beams.store_with_powers(&powers, &mut weights, half);
        notes.hit_iteration_limit |= !converged;
        eigenvalue.0.iter().filter(|&&value| value > 0.0).for_each(|value| notes.note_target_ratio(value.recip()));
    }
    (weights, notes)
}
