//! How users disturb each other through given beams, and the powers that balance them on one subcarrier.

use crate::simd::hermitian::Octet;
use crate::simd::{Isa, dispatch};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Up,
    Down,
}

/// For eight subcarriers and beams of unit norm.
#[derive(Clone)]
pub struct Coupling {
    /// Each user's target over the gain of its own beam: the paper's D.
    pub demand: Vec<Octet>,
    /// The power of each beam at each other user: the paper's Ψ. Axes: user, beam.
    pub interference: Vec<Octet>,
    /// Axes: user, antenna.
    pub channel_power: Vec<Octet>,
    pub beam_power: Vec<Octet>,
}

impl Coupling {
    pub fn zeroed(users: usize, antennas: usize) -> Coupling {
        let zeros = |length: usize| vec![Octet::default(); length];
        Coupling {
            demand: zeros(users),
            interference: zeros(users * users),
            channel_power: zeros(users * antennas),
            beam_power: zeros(users * antennas),
        }
    }

    /// Interference, quantization error and noise per unit of each beam's power, when those powers sum to one.
    pub fn disturbance(&self, isa: Isa, noise: f64, distortion: f64, matrix: &mut [Octet]) {
        let users = self.demand.len();
        let antennas = self.beam_power.len() / users;
        dispatch!(isa, _s => for (user, channel) in self.channel_power.chunks_exact(antennas).enumerate() {
            for (beam, power) in self.beam_power.chunks_exact(antennas).enumerate() {
                matrix[user * users + beam] = self.interference[user * users + beam] + dot(channel, power) * distortion + noise;
            }
        })
    }
}

#[inline(always)]
pub fn dot(a: &[Octet], b: &[Octet]) -> Octet {
    let mut sums = [Octet::default(); 2];
    for (&a, &b) in a.iter().zip(b) {
        sums = [sums[1], sums[0] + a * b];
    }
    sums[0] + sums[1]
}

/// Row `user` of `matrix` times `powers`; on the uplink, of its transpose.
#[inline(always)]
pub fn received(matrix: &[Octet], link: Link, user: usize, powers: &[Octet]) -> Octet {
    let (start, step) = if link == Link::Down { (user * powers.len(), 1) } else { (user, powers.len()) };
    let mut sum = Octet::default();
    for (other, &power) in powers.iter().enumerate() {
        sum += matrix[start + other * step] * power;
    }
    sum
}

/// Turns `powers`, which sum to one, into the dominant eigenvector of `diag(demand) matrix`, and returns the
/// eigenvalue: target over SQINR, which is then the same for every user.
pub fn balance(isa: Isa, demand: &[Octet], matrix: &[Octet], link: Link, powers: &mut [Octet]) -> Octet {
    const STEPS: usize = 400;
    const UNDAMPED_STEPS: usize = 12;
    let mut needed = powers.to_vec();
    dispatch!(isa, _s => {
        let mut eigenvalue = Octet::default();
        for step in 0..STEPS {
            eigenvalue = Octet::default();
            for (user, needed) in needed.iter_mut().enumerate() {
                *needed = demand[user] * received(matrix, link, user, powers);
                eigenvalue += *needed;
            }
            // Two users that mostly disturb each other make the plain iteration swing between them.
            let pace = if step < UNDAMPED_STEPS { 1.0 } else { 0.6 };
            let (unit, mut excess) = (Octet::splat(1.0) / eigenvalue.at_least(1e-200), Octet::default());
            for (power, &needed) in powers.iter_mut().zip(&needed) {
                let change = needed * unit - *power;
                excess += (change.map(f64::abs) - *power * 1e-7).at_least(0.0);
                *power += change * pace;
            }
            if excess.sum() < 1e-20 {
                break;
            }
        }
        eigenvalue
    })
}
