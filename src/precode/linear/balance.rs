//! How users disturb each other through given beams, and the powers that balance them on one subcarrier.

use crate::simd::hermitian::times_transpose;
use crate::simd::precision::Precision;
use crate::simd::{Isa, Simd, SimdBase, SimdFloat, SimdMask, dispatch};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Up,
    Down,
}

/// For a subcarrier in each lane, and beams of unit norm.
#[derive(Clone)]
pub struct Coupling<P> {
    /// Each user's target over the gain of its own beam: the paper's D.
    pub demand: Vec<P>,
    /// The power of each beam at each other user: the paper's Ψ. Axes: user, beam.
    pub interference: Vec<P>,
    /// Axes: user, antenna.
    pub channel_power: Vec<P>,
    pub beam_power: Vec<P>,
}

impl<P: Precision> Coupling<P> {
    pub fn zeroed(users: usize, antennas: usize) -> Coupling<P> {
        let zeros = |length: usize| vec![P::default(); length];
        Coupling {
            demand: zeros(users),
            interference: zeros(users * users),
            channel_power: zeros(users * antennas),
            beam_power: zeros(users * antennas),
        }
    }

    /// Interference, quantization error and noise per unit of each beam's power, when those powers sum to one.
    pub fn disturbance(&self, isa: Isa, noise: f64, distortion: f64, matrix: &mut [P]) {
        times_transpose(isa, &self.channel_power, &self.beam_power, self.demand.len(), matrix);
        dispatch!(isa, s => for (entry, interference) in matrix.iter_mut().zip(&self.interference) {
            let rest = interference.vector(s) + P::constant(s, noise);
            *entry = P::of(entry.vector(s).mul_add(P::constant(s, distortion), rest));
        })
    }
}

/// Row `user` of `matrix` times `powers`; on the uplink, of its transpose.
#[inline(always)]
pub fn received<S: Simd, P: Precision>(s: S, matrix: &[P], link: Link, user: usize, powers: &[P]) -> P::Vector<S> {
    let (start, step) = if link == Link::Down { (user * powers.len(), 1) } else { (user, powers.len()) };
    let mut sums = [P::constant(s, 0.0); 2];
    for (other, power) in powers.iter().enumerate() {
        sums = [sums[1], matrix[start + other * step].vector(s).mul_add(power.vector(s), sums[0])];
    }
    sums[0] + sums[1]
}

/// Turns `powers`, which sum to one, into the dominant eigenvector of `diag(demand) matrix`, and returns the
/// eigenvalue: target over SQINR, which is then the same for every user. `needed` is room for as many.
pub fn balance<P: Precision>(
    isa: Isa,
    demand: &[P],
    matrix: &[P],
    link: Link,
    powers: &mut [P],
    needed: &mut [P],
) -> P {
    const STEPS: usize = 400;
    const UNDAMPED_STEPS: usize = 12;
    dispatch!(isa, s => {
        let mut eigenvalue = P::constant(s, 0.0);
        for step in 0..STEPS {
            eigenvalue = P::constant(s, 0.0);
            for (user, needed) in needed.iter_mut().enumerate() {
                *needed = P::of(demand[user].vector(s) * received(s, matrix, link, user, powers));
                eigenvalue += needed.vector(s);
            }
            // Two users that mostly disturb each other make the plain iteration swing between them.
            let pace = P::constant(s, if step < UNDAMPED_STEPS { 1.0 } else { 0.6 });
            let unit = P::constant(s, 1.0) / eigenvalue.max(P::constant(s, P::TINY));
            let mut excess = P::constant(s, 0.0);
            for (power, needed) in powers.iter_mut().zip(&*needed) {
                let change = needed.vector(s) * unit - power.vector(s);
                excess = excess.max(change.abs() - power.vector(s) * P::constant(s, P::SETTLED));
                *power = P::of(change.mul_add(pace, power.vector(s)));
            }
            if excess.simd_lt(P::constant(s, 1e-20)).all_true() {
                break;
            }
        }
        P::of(eigenvalue)
    })
}
