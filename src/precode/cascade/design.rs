//! What the cascade works out for each channel.

use super::Cascade;
use super::cholesky::Cholesky;
use super::links::Links;
use super::schedule::{Pass, Start};
use crate::precode::hull::Hull;
use crate::simd::{Cv, Lanes, Matrices, Reals, Simd, dispatch};

/// Up to this spread an antenna takes the whole step. It is that of a group at 64 × 8 on LTE's subcarriers.
const USUAL_SPREAD: f32 = 2.56;

/// The fewest subcarriers for each bin that the constants were fitted on. A change counts only where it falls in the
/// band, so a narrower one would take steps that are too long for it.
const LEAST_OCCUPANCY: f32 = 0.58;

pub struct Design {
    pub(super) factor: Cholesky,
    pub(super) ridge: f32,
    pub(super) links: Links,
    /// For each antenna, the factor from its links' product with the error to the change that would cancel it.
    pub(super) steps: Vec<f32>,
    /// Of all users' values in a symbol.
    pub(super) noise_energy: f32,
    pub(super) start: Start,
    pub(super) passes: Vec<Pass>,
    /// The gain of the start and of each pass, where it must not follow the symbol.
    pub(super) steady_gains: Option<Vec<f32>>,
}

/// Sums over the subcarriers for one antenna.
#[derive(Clone, Copy, Default)]
struct Coupling {
    /// Of its links.
    energy: Reals,
    /// Of their products with those of each member of its group, itself included.
    overlap: Reals,
}

impl Coupling {
    #[inline(always)]
    fn add<S: Simd>(&mut self, s: S, own: &[Lanes], of_group: &[Lanes]) {
        for link in own {
            self.energy.store(self.energy.load(s) + link.load(s).norm_sqr());
        }
        for other in of_group.chunks_exact(own.len()) {
            let mut product = Cv::zero(s);
            for (link, other) in own.iter().zip(other) {
                product = product.plus_conj_product(link.load(s), other.load(s));
            }
            self.overlap.store(self.overlap.load(s) + product.norm_sqr());
        }
    }

    fn energy(&self) -> f32 {
        self.energy.0.iter().sum()
    }

    /// All of an antenna's samples change at once. That overshoots where its links are strong on a few of the `bins`,
    /// or like those of another member, and the spread measures both.
    fn step(&self, bins: f32, caution: f32) -> f32 {
        let energy = self.energy().max(1e-15);
        let spread = bins * self.overlap.0.iter().sum::<f32>() / (energy * energy);
        bins / energy * (USUAL_SPREAD / spread).min(1.0).powf(caution)
    }
}

impl Design {
    pub(super) fn new(cascade: &Cascade, response: &Matrices, noise_power: f64) -> Design {
        let (setup, schedule) = (&cascade.setup, &cascade.schedule);
        let (users, bins, subcarriers) = (setup.users as f32, setup.grid.fft as f32, setup.grid.subcarriers as f32);
        let parts = if cascade.hull == Hull::Line { 0.5 } else { 1.0 };
        let freedom = |antennas: f32| parts * antennas * bins / (users * subcarriers);
        let Start { ridge, noise_ridge, .. } = schedule.start(setup.antennas, freedom(setup.antennas as f32));
        let ridge = users * (ridge + noise_ridge * noise_power as f32);
        let factor = Cholesky::new(setup.isa, response, ridge);
        let (links, couplings) = whiten(cascade, response, &factor);

        // Users who are weak or alike leave as little freedom as fewer antennas would.
        let reached = couplings.iter().map(Coupling::energy).sum::<f32>() / (users * subcarriers);
        let freedom = freedom(users + ridge * reached / (1.0 - reached).max(1e-6));
        let start = schedule.start(setup.antennas, freedom);
        Design {
            factor,
            ridge,
            links,
            steps: couplings
                .iter()
                .map(|coupling| coupling.step(bins.min(subcarriers / LEAST_OCCUPANCY), start.caution))
                .collect(),
            noise_energy: noise_power as f32 * users * subcarriers,
            start,
            passes: schedule.passes(setup.antennas, freedom),
            steady_gains: None,
        }
    }
}

fn whiten(cascade: &Cascade, response: &Matrices, factor: &Cholesky) -> (Links, Vec<Coupling>) {
    let (setup, groups) = (&cascade.setup, cascade.groups);
    let mut links = Links::zeroed(setup, groups);
    let mut couplings = vec![Coupling::default(); setup.antennas];
    let mut columns = vec![Lanes::ZERO; groups.size * setup.users];
    dispatch!(setup.isa, s => for block in 0..response.blocks {
        for group in 0..groups.count {
            let columns = &mut columns[..groups.members(group).len() * setup.users];
            for (member, (antenna, column)) in groups.members(group).zip(columns.chunks_exact_mut(setup.users)).enumerate() {
                for (user, link) in column.iter_mut().enumerate() {
                    link.store(response.row(block, user)[antenna].load(s));
                }
                factor.divide(s, block, column);
                links.put(s, [group, block, member], column);
            }
            for (antenna, column) in groups.members(group).zip(columns.chunks_exact(setup.users)) {
                couplings[antenna].add(s, column, columns);
            }
        }
    });
    (links, couplings)
}
