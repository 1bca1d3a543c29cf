//! Algorithm 2 as Mazher, Mezghani and Heath print it.
//!
//! It takes a subcarrier's distortion to follow that subcarrier's own weights, and steers into weak antennas to escape
//! it. A real DAC's error does not follow them, so this form gets worse as the SNR rises.

use super::Problem;
use super::balance::Link;
use super::beams::Beams;
use super::maxmin::MaxMin;
use crate::precode::DesignNotes;
use crate::simd::precision::Precision;
use crate::simd::{SimdFloat, dispatch};

/// Convergence is quadratic: a last step this small leaves the SQINR within about 1e-6 of the optimum.
const TOLERANCE: f64 = 5e-3;

impl<P: Precision> MaxMin<P> {
    /// Steers `beams`, which have `part` of `block` loaded, and gives them their powers.
    pub fn steer_as_printed(
        &mut self,
        problem: &Problem,
        beams: &mut Beams<P>,
        block: usize,
        part: usize,
    ) -> DesignNotes {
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
        self.set_downlink_powers(problem, beams, converged)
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
