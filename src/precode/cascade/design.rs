//! What the cascade works out for each channel.

use super::Cascade;
use super::cholesky::Cholesky;
use super::schedule::{Pass, Start};
use super::whitened::WhitenedChannel;
use crate::precode::hull::Hull;
use crate::simd::{Cf32x16, Cf32x16Reg, F32x16, Matrices, Simd, dispatch};

/// Up to this spread an antenna takes the whole step. It is that of a group at 64 × 8 on LTE's subcarriers.
const USUAL_SPREAD: f32 = 2.56;

/// The fewest subcarriers for each bin that the constants were fitted on. A change counts only where it falls in the
/// band, so a narrower one would take steps that are too long for it.
const LEAST_OCCUPANCY: f32 = 0.58;

pub struct CascadeDesign {
    pub(super) factor: Cholesky,
    pub(super) ridge: f32,
    pub(super) whitened: WhitenedChannel,
    /// For each antenna, the factor from its whitened channel's product with the error to the change that would cancel it.
    pub(super) steps: Vec<f32>,
    /// The noise energy in all users' values of one symbol.
    pub(super) noise_energy: f32,
    pub(super) start: Start,
    pub(super) passes: Vec<Pass>,
    /// The gain of the start and of each pass, where it must not follow the symbol.
    pub(super) held_gains: Option<Vec<f32>>,
}

/// Sums over the subcarriers for one antenna.
#[derive(Clone, Copy, Default)]
struct Coupling {
    /// The energy of its whitened channel.
    energy: F32x16,
    /// The energy of that channel's products with those of each member of its group, itself included.
    overlap: F32x16,
}

impl Coupling {
    #[inline(always)]
    fn add<S: Simd>(&mut self, s: S, own: &[Cf32x16], of_group: &[Cf32x16]) {
        for entry in own {
            self.energy.store(self.energy.load(s) + entry.load(s).norm_sqr());
        }
        for other in of_group.chunks_exact(own.len()) {
            let mut product = Cf32x16Reg::zero(s);
            for (entry, other) in own.iter().zip(other) {
                product = product.plus_conj_product(entry.load(s), other.load(s));
            }
            self.overlap.store(self.overlap.load(s) + product.norm_sqr());
        }
    }

    fn energy(&self) -> f32 {
        self.energy.0.iter().sum()
    }

    /// All of an antenna's samples change at once. That overshoots where its channel is strong on a few of the `bins`,
    /// or like that of another member, and the spread measures both.
    fn step(&self, bins: f32, damping: f32) -> f32 {
        let energy = self.energy().max(1e-15);
        let spread = bins * self.overlap.0.iter().sum::<f32>() / (energy * energy);
        bins / energy * (USUAL_SPREAD / spread).min(1.0).powf(damping)
    }
}

impl CascadeDesign {
    pub(super) fn new(cascade: &Cascade, response: &Matrices, noise_power: f64) -> CascadeDesign {
        let (setup, schedule) = (&cascade.setup, &cascade.schedule);
        let (users, bins, subcarriers) = (setup.users as f32, setup.grid.fft as f32, setup.grid.subcarriers as f32);
        let parts = if cascade.hull == Hull::Line { 0.5 } else { 1.0 };
        let freedom = |antennas: f32| parts * antennas * bins / (users * subcarriers);
        let Start { ridge, noise_ridge, .. } = schedule.start(freedom(setup.antennas as f32));
        let ridge = users * (ridge + noise_ridge * noise_power as f32);
        let factor = Cholesky::new(setup.isa, response, ridge);
        let (whitened, couplings) = whiten(cascade, response, &factor);

        // Users who are weak or alike leave as little freedom as fewer antennas would.
        let reached = couplings.iter().map(Coupling::energy).sum::<f32>() / (users * subcarriers);
        let freedom = freedom(users + ridge * reached / (1.0 - reached).max(1e-6));
        let start = schedule.start(freedom);
        CascadeDesign {
            factor,
            ridge,
            whitened,
            steps: couplings
                .iter()
                .map(|coupling| coupling.step(bins.min(subcarriers / LEAST_OCCUPANCY), start.damping))
                .collect(),
            noise_energy: noise_power as f32 * users * subcarriers,
            start,
            passes: schedule.passes(freedom),
            held_gains: None,
        }
    }
}

fn whiten(cascade: &Cascade, response: &Matrices, factor: &Cholesky) -> (WhitenedChannel, Vec<Coupling>) {
    let (setup, groups) = (&cascade.setup, cascade.groups);
    let mut whitened = WhitenedChannel::zeroed(setup, groups);
    let mut couplings = vec![Coupling::default(); setup.antennas];
    let mut columns = vec![Cf32x16::ZERO; groups.size * setup.users];
    dispatch!(setup.isa, s => for block in 0..response.blocks {
        for group in 0..groups.count {
            let columns = &mut columns[..groups.members(group).len() * setup.users];
            for (member, (antenna, column)) in groups.members(group).zip(columns.chunks_exact_mut(setup.users)).enumerate() {
                for (user, entry) in column.iter_mut().enumerate() {
                    entry.store(response.row(block, user)[antenna].load(s));
                }
                factor.divide(s, block, column);
                whitened.put(s, [group, block, member], column);
            }
            for (antenna, column) in groups.members(group).zip(columns.chunks_exact(setup.users)) {
                couplings[antenna].add(s, column, columns);
            }
        }
    });
    (whitened, couplings)
}
