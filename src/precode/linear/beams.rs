//! Beams of the form `D⁻¹ Hᴴ (H D⁻¹ Hᴴ + R)⁻¹` with diagonal `D` and `R`, for a subcarrier in each lane.
//!
//! By the Woodbury identity that covers zero-forcing, the Wiener filter and the max-min beams with one small inverse.
//! A Gram matrix squares the channel's condition number, which f32 cannot carry for correlated users. So the beams
//! tell whether f32 was enough.

use super::balance::Coupling;
use crate::simd::hermitian::{gram, invert, times_adjoint};
use crate::simd::octet::Octet;
use crate::simd::precision::{Parts, Precision};
use crate::simd::{Cf32x16, Isa, Matrices, Select, SimdBase, SimdFloat, SimdMask, dispatch};

/// A user with less than this share of the mean energy outside the others' span cannot be told from them.
pub const SINGULAR: f64 = 1e-11;

/// A user's energy over the part of it outside the others' span. Rounding grows by this, to about -70 dB in f32.
const MOST_INFLATION: f64 = 1e3;

/// Squares under this are near the end of f32.
const LEAST_ENERGY: f64 = 1e-24;

pub struct Beams<P> {
    isa: Isa,
    users: usize,
    /// `Hᴴ`, and the beams. Axes: antenna, user.
    adjoint: Vec<Parts<P>>,
    beams: Vec<Parts<P>>,
    /// `D⁻¹`, for each antenna.
    trust: Vec<P>,
    /// `R`, for each user.
    ridges: Vec<P>,
    /// Axes: user, user.
    gram: Vec<Parts<P>>,
    inverse: Vec<Parts<P>>,
    column: Vec<Parts<P>>,
    is_matched: bool,
    /// One over each beam's energy, as of the last [`Beams::couple`].
    inverse_energy: Vec<P>,
    /// Whether f32 could carry all that was done since the last [`Beams::load`].
    pub fits_single: bool,
}

impl<P: Precision> Beams<P> {
    pub fn new(isa: Isa, users: usize, antennas: usize) -> Beams<P> {
        let zeros = |length: usize| vec![Parts::default(); length];
        Beams {
            isa,
            users,
            adjoint: zeros(antennas * users),
            beams: zeros(antennas * users),
            trust: vec![P::default(); antennas],
            ridges: vec![P::default(); users],
            gram: zeros(users * users),
            inverse: zeros(users * users),
            column: zeros(users),
            is_matched: false,
            inverse_energy: vec![P::default(); users],
            fits_single: true,
        }
    }

    /// Takes `part` of a block of `links` (axes: user, antenna), with `D` the identity.
    pub fn load(&mut self, links: &[Cf32x16], part: usize) {
        let antennas = self.trust.len();
        dispatch!(self.isa, s => for (antenna, entries) in self.adjoint.chunks_exact_mut(self.users).enumerate() {
            for (user, entry) in entries.iter_mut().enumerate() {
                *entry = Parts::of(Parts::<P>::of_part(&links[user * antennas + antenna], part).vector(s).conj());
            }
        });
        self.trust.fill(P::all(1.0));
        self.fits_single = true;
    }

    /// The power of each link. Axes: user, antenna.
    pub fn channel_power(&self, power: &mut [P]) {
        dispatch!(self.isa, s => for (user, power) in power.chunks_exact_mut(self.trust.len()).enumerate() {
            for (power, entries) in power.iter_mut().zip(self.adjoint.chunks_exact(self.users)) {
                *power = P::of(entries[user].vector(s).norm_sqr());
            }
        })
    }

    pub fn make_gram(&mut self) {
        gram(self.isa, &self.adjoint, &self.trust, &mut self.gram);
    }

    /// `‖h‖²`, after [`Beams::make_gram`].
    #[inline(always)]
    pub fn user_energy(&self, user: usize) -> &P {
        &self.gram[user * (self.users + 1)].re
    }

    /// Inverts the Gram matrix plus the ridges. Returns the smallest pivot over the mean diagonal.
    fn invert(&mut self) -> P {
        let (isa, users) = (self.isa, self.users);
        self.inverse.copy_from_slice(&self.gram);
        let mean = dispatch!(isa, s => {
            let mut sum = P::constant(s, P::TINY);
            for user in 0..users {
                sum += self.gram[user * (users + 1)].re.vector(s);
            }
            let mean = sum * P::constant(s, (users as f64).recip());
            for (user, ridge) in self.ridges.iter_mut().enumerate() {
                // The floor keeps a singular channel's weights finite.
                *ridge = P::of(mean.mul_add(P::constant(s, SINGULAR / 100.0), ridge.vector(s)));
                let diagonal = &mut self.inverse[user * (users + 1)].re;
                *diagonal = P::of(diagonal.vector(s) + ridge.vector(s));
            }
            P::of(mean)
        });
        let pivot = invert(isa, &mut self.inverse, &mut self.column);
        dispatch!(isa, s => {
            for (user, ridge) in self.ridges.iter().enumerate() {
                let energy = self.gram[user * (users + 1)].re.vector(s);
                let inflation = (energy + ridge.vector(s)) * self.inverse[user * (users + 1)].re.vector(s);
                let fits = inflation.simd_ge(P::constant(s, 0.5)) & inflation.simd_le(P::constant(s, MOST_INFLATION));
                self.fits_single &= (fits | energy.simd_eq(P::constant(s, 0.0))).all_true();
            }
            P::of(pivot.vector(s) / mean.vector(s))
        })
    }

    fn form(&mut self) {
        self.make_gram();
        self.invert();
        self.form_from_inverse();
    }

    /// The beams of the last inverse.
    pub fn form_from_inverse(&mut self) {
        times_adjoint(self.isa, &self.adjoint, &self.trust, &self.inverse, &mut self.beams);
        self.is_matched = false;
    }

    /// The smallest share of the mean user's energy that one has outside the others' span.
    pub fn independence(&mut self) -> P {
        self.ridges.fill(P::default());
        self.make_gram();
        self.invert()
    }

    pub fn regularized(&mut self, ridge: f64) {
        self.ridges.fill(P::all(ridge));
        self.form();
    }

    pub fn matched(&mut self) {
        self.beams.copy_from_slice(&self.adjoint);
        self.is_matched = true;
    }

    /// The beams that maximize each uplink SQINR for these user powers and this noise at each antenna.
    pub fn for_uplink(&mut self, powers: &[P], disturbance: &[P]) {
        dispatch!(self.isa, s => {
            for (trust, level) in self.trust.iter_mut().zip(disturbance) {
                *trust = P::of(P::constant(s, 1.0) / level.vector(s));
            }
            for (ridge, power) in self.ridges.iter_mut().zip(powers) {
                *ridge = P::of(P::constant(s, 1.0) / power.vector(s).max(P::constant(s, 1e-30)));
            }
        });
        self.form();
    }

    /// After [`Beams::make_gram`], for an uplink in which each user has its own noise: a user's power over its SINR
    /// behind the best beam for these `powers`. That is zero for a user whom no beam reaches.
    pub fn uplink_power_per_sinr(&mut self, noises: &[P], powers: &[P], ratios: &mut [P]) {
        let users = self.users;
        dispatch!(self.isa, s => for (ridge, (noise, power)) in self.ridges.iter_mut().zip(noises.iter().zip(powers)) {
            *ridge = P::of(noise.vector(s) / power.vector(s).max(noise.vector(s) * P::constant(s, 1e-30)));
        });
        self.invert();
        // With `A = (G + R)⁻¹`, a user's SINR is `(G A)ₖₖ / (Rₖ Aₖₖ)`.
        dispatch!(self.isa, s => for (user, ratio) in ratios.iter_mut().enumerate() {
            let (row, zero) = (user * users..(user + 1) * users, P::constant(s, 0.0));
            let mut own = zero;
            for (gram, inverse) in self.gram[row.clone()].iter().zip(&self.inverse[row]) {
                own = gram.re.vector(s).mul_add(inverse.re.vector(s), gram.im.vector(s).mul_add(inverse.im.vector(s), own));
            }
            let error = noises[user].vector(s) * self.inverse[user * (users + 1)].re.vector(s);
            *ratio = P::of(own.simd_gt(P::constant(s, P::TINY)).select(error / own, zero));
        })
    }

    /// Fills in how the beams, taken at unit norm, reach the users and load the antennas.
    pub fn couple(&mut self, targets: &[P], coupling: &mut Coupling<P>) {
        let (users, antennas) = (self.users, self.trust.len());
        if self.is_matched {
            self.make_gram();
        }
        dispatch!(self.isa, s => for beam in 0..users {
            let zero = P::constant(s, 0.0);
            let (powers, mut energy) = (&mut coupling.beam_power[beam * antennas..][..antennas], zero);
            for (power, beams) in powers.iter_mut().zip(self.beams.chunks_exact(users)) {
                *power = P::of(beams[beam].vector(s).norm_sqr());
                energy += power.vector(s);
            }
            let is_unreached = self.gram[beam * (users + 1)].re.vector(s).simd_eq(zero);
            self.fits_single &= (energy.simd_ge(P::constant(s, LEAST_ENERGY)) | is_unreached).all_true();
            let inverse_energy = P::constant(s, 1.0) / energy.max(P::constant(s, P::TINY));
            self.inverse_energy[beam] = P::of(inverse_energy);
            for power in powers {
                *power = P::of(power.vector(s) * inverse_energy);
            }
            let mut own = Parts { re: zero, im: zero };
            for user in 0..users {
                // The users get `G (G + R)⁻¹ = I - R (G + R)⁻¹`. On the diagonal that difference would lose digits.
                let (gram, inverse) = (self.gram[beam * users + user].vector(s), self.inverse[beam * users + user].vector(s));
                own = own.plus_times_conj(gram, inverse);
                let leak = if self.is_matched { gram } else { inverse.scaled(self.ridges[user].vector(s)) };
                coupling.interference[user * users + beam] = P::of(leak.norm_sqr() * inverse_energy);
            }
            coupling.interference[beam * (users + 1)] = P::default();
            let own = if self.is_matched { self.gram[beam * (users + 1)].vector(s) } else { own };
            // A user that no beam reaches asks for nothing, or it would take all the power.
            let gain = own.norm_sqr() * inverse_energy;
            coupling.demand[beam] = P::of(gain.simd_gt(P::constant(s, 1e-30)).select(targets[beam].vector(s) / gain, zero));
        })
    }

    /// Gives the beams of the last [`Beams::couple`] these powers.
    pub fn set_powers(&mut self, powers: &[P]) {
        dispatch!(self.isa, s => for (beam, (power, unit)) in powers.iter().zip(&self.inverse_energy).enumerate() {
            let amplitude = (power.vector(s) * unit.vector(s)).sqrt();
            for beams in self.beams.chunks_exact_mut(self.users) {
                beams[beam] = Parts::of(beams[beam].vector(s).scaled(amplitude));
            }
        })
    }

    /// Writes `part` of a block of weights, and returns their energy.
    pub fn store(&self, weights: &mut [Cf32x16], part: usize) -> P {
        dispatch!(self.isa, s => {
            let mut energies = [P::constant(s, 0.0); 2];
            for (weight, beam) in weights.iter_mut().zip(&self.beams) {
                beam.write_part(weight, part);
                energies = [energies[1], energies[0] + beam.vector(s).norm_sqr()];
            }
            P::of(energies[0] + energies[1])
        })
    }
}

/// `(H Hᴴ + ridge I)⁻¹` in each slot.
pub fn regularized_inverse(isa: Isa, response: &Matrices, ridge: f64) -> Matrices {
    let mut beams = Beams::<Octet>::new(isa, response.rows, response.columns);
    let mut inverse = Matrices::zeroed(response.blocks, response.rows, response.rows);
    for half in 0..2 * response.blocks {
        beams.load(response.block(half / 2), half % 2);
        beams.ridges.fill(Octet::splat(ridge));
        beams.make_gram();
        beams.invert();
        for (entry, lanes) in beams.inverse.iter().zip(inverse.block_mut(half / 2)) {
            entry.write_part(lanes, half % 2);
        }
    }
    inverse
}
