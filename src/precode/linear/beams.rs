//! Beams of the form `D⁻¹ Hᴴ (H D⁻¹ Hᴴ + R)⁻¹` with diagonal `D` and `R`, for eight subcarriers at a time.
//!
//! By the Woodbury identity that covers zero-forcing, the Wiener filter and the max-min beams with one small inverse.

use super::balance::Coupling;
use crate::ofdm::Grid;
use crate::simd::hermitian::{OCTET, Octet, Wide, hermitian_product, invert, times_adjoint};
use crate::simd::{Isa, Matrices, dispatch};

/// A user with less than this share of the mean energy outside the others' span cannot be told from them.
const SINGULAR: f64 = 1e-11;

pub struct Beams {
    isa: Isa,
    users: usize,
    antennas: usize,
    /// Axes: user, antenna.
    channel: Vec<Wide>,
    weighted: Vec<Wide>,
    /// Axes: antenna, user.
    adjoint: Vec<Wide>,
    beams: Vec<Wide>,
    /// Axes: user, user.
    gram: Vec<Wide>,
    inverse: Vec<Wide>,
    effective: Vec<Wide>,
    /// One over each beam's energy, as of the last [`Beams::couple`].
    inverse_energy: Vec<Octet>,
}

impl Beams {
    pub fn new(isa: Isa, response: &Matrices) -> Beams {
        let (users, antennas) = (response.rows, response.columns);
        let (tall, square) = (vec![Wide::default(); users * antennas], vec![Wide::default(); users * users]);
        Beams {
            isa,
            users,
            antennas,
            channel: tall.clone(),
            weighted: tall.clone(),
            adjoint: tall.clone(),
            beams: tall,
            gram: square.clone(),
            inverse: square.clone(),
            effective: square,
            inverse_energy: vec![Octet::default(); users],
        }
    }

    pub fn load(&mut self, response: &Matrices, half: usize) {
        dispatch!(self.isa, _s => for (entry, lanes) in self.channel.iter_mut().zip(response.block(half / 2)) {
            *entry = Wide::widen(lanes, half % 2);
        })
    }

    /// The power of each link. Axes: user, antenna.
    pub fn channel_power(&self, power: &mut [Octet]) {
        dispatch!(self.isa, _s => for (power, entry) in power.iter_mut().zip(&self.channel) {
            *power = entry.norm_sqr();
        })
    }

    /// Forms the Gram matrix, with `D` the identity unless `disturbance` gives it.
    fn correlate(&mut self, disturbance: Option<&[Octet]>) {
        dispatch!(self.isa, _s => for antenna in 0..self.antennas {
            let weight = disturbance.map_or(Octet::splat(1.0), |levels| Octet::splat(1.0) / levels[antenna]);
            for user in 0..self.users {
                let entry = self.channel[user * self.antennas + antenna].scaled(weight);
                self.weighted[user * self.antennas + antenna] = entry;
                self.adjoint[antenna * self.users + user] = entry.conj();
            }
        });
        hermitian_product(self.isa, &self.weighted, &self.channel, self.antennas, &mut self.gram);
    }

    /// Inverts the Gram matrix plus a ridge per user. Returns the smallest pivot over the mean diagonal.
    fn invert(&mut self, ridge: impl Fn(usize) -> Octet) -> Octet {
        let diagonal = (0..self.users).fold(Octet::default(), |sum, user| sum + self.gram[user * (self.users + 1)].re);
        let mean = (diagonal / self.users as f64).at_least(1e-60);
        self.inverse.copy_from_slice(&self.gram);
        for user in 0..self.users {
            // The floor keeps a singular channel's weights finite.
            self.inverse[user * (self.users + 1)].re += ridge(user) + mean * (SINGULAR / 100.0);
        }
        invert(self.isa, &mut self.inverse, self.users) / mean
    }

    fn form(&mut self) {
        times_adjoint(self.isa, &self.adjoint, &self.inverse, self.users, &mut self.beams);
    }

    pub fn regularized(&mut self, ridge: f64) {
        self.correlate(None);
        self.invert(|_| Octet::splat(ridge));
        self.form();
    }

    pub fn matched(&mut self) {
        self.correlate(None);
        self.inverse.fill(Wide::default());
        (0..self.users).for_each(|user| self.inverse[user * (self.users + 1)].re = Octet::splat(1.0));
        self.beams.copy_from_slice(&self.adjoint);
    }

    /// The beams that maximize each uplink SQINR for these user powers and this noise at each antenna.
    pub fn for_uplink(&mut self, powers: &[Octet], disturbance: &[Octet]) {
        self.correlate(Some(disturbance));
        self.invert(|user| Octet::splat(1.0) / powers[user].at_least(1e-30));
        self.form();
    }

    pub fn energy(&self) -> Octet {
        dispatch!(self.isa, _s => self.beams.iter().fold(Octet::default(), #[inline(always)] |sum, entry| sum + entry.norm_sqr()))
    }

    /// Fills in how the beams, taken at unit norm, reach the users and load the antennas.
    pub fn couple(&mut self, targets: &[Octet], coupling: &mut Coupling) {
        let (users, antennas) = (self.users, self.antennas);
        times_adjoint(self.isa, &self.gram, &self.inverse, users, &mut self.effective);
        dispatch!(self.isa, _s => for beam in 0..users {
            let (powers, mut energy) = (&mut coupling.beam_power[beam * antennas..][..antennas], Octet::default());
            for (antenna, power) in powers.iter_mut().enumerate() {
                *power = self.beams[antenna * users + beam].norm_sqr();
                energy += *power;
            }
            let inverse_energy = Octet::splat(1.0) / energy.at_least(1e-200);
            self.inverse_energy[beam] = inverse_energy;
            for power in powers {
                *power = *power * inverse_energy;
            }
            for user in 0..users {
                coupling.interference[user * users + beam] = self.effective[user * users + beam].norm_sqr() * inverse_energy;
            }
            // A user that no beam reaches asks for nothing, or it would take all the power.
            let gain = std::mem::take(&mut coupling.interference[beam * users + beam]);
            coupling.demand[beam] = targets[beam].zip(gain, |target, gain| if gain > 1e-30 { target / gain } else { 0.0 });
        })
    }

    /// Stores the beams of the last [`Beams::couple`] with these powers.
    pub fn store_with_powers(&self, powers: &[Octet], weights: &mut Matrices, half: usize) {
        let amplitudes: Vec<Octet> =
            powers.iter().zip(&self.inverse_energy).map(|(&power, &unit)| (power * unit).map(f64::sqrt)).collect();
        self.store(&amplitudes, weights, half);
    }

    pub fn store(&self, amplitudes: &[Octet], weights: &mut Matrices, half: usize) {
        let rows = weights.block_mut(half / 2).chunks_exact_mut(self.users).zip(self.beams.chunks_exact(self.users));
        dispatch!(self.isa, _s => for (weights, beams) in rows {
            for ((weight, beam), &amplitude) in weights.iter_mut().zip(beams).zip(amplitudes) {
                beam.scaled(amplitude).narrow_into(weight, half % 2);
            }
        })
    }
}

/// `(H Hᴴ + ridge I)⁻¹` in each slot.
pub fn regularized_inverse(isa: Isa, response: &Matrices, ridge: f64) -> Matrices {
    let mut beams = Beams::new(isa, response);
    let mut inverse = Matrices::zeroed(response.blocks, response.rows, response.rows);
    for half in 0..2 * response.blocks {
        beams.load(response, half);
        beams.correlate(None);
        beams.invert(|_| Octet::splat(ridge));
        beams
            .inverse
            .iter()
            .zip(inverse.block_mut(half / 2))
            .for_each(|(entry, lanes)| entry.narrow_into(lanes, half % 2));
    }
    inverse
}

/// The first occupied slot in which the users' channels are linearly dependent.
pub fn singular_slot(isa: Isa, grid: &Grid, response: &Matrices) -> Option<usize> {
    let mut beams = Beams::new(isa, response);
    let pivots: Vec<Octet> = (0..2 * response.blocks)
        .map(|half| {
            beams.load(response, half);
            beams.correlate(None);
            beams.invert(|_| Octet::default())
        })
        .collect();
    grid.slots().find(|slot| pivots[slot / OCTET].0[slot % OCTET] < SINGULAR)
}
