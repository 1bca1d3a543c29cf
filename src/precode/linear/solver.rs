//! The designs that take each block of groups alone: in f32 for as long as that is enough, and then in f64.

use super::beams::{Beams, SINGULAR};
use super::group::Groups;
use super::maxmin::MaxMin;
use super::responses::Responses;
use super::{Method, Problem};
use crate::precode::DesignNotes;
use crate::simd::octet::{OCTET, Octet};
use crate::simd::precision::Precision;
use crate::simd::{Cf32x16, F32x16, Isa, LANES, Matrices, Row, dispatch};

/// Working memory for one block.
pub struct Solver {
    isa: Isa,
    links: Vec<Cf32x16>,
    weights: Vec<Cf32x16>,
    single: Steering<F32x16>,
    double: Steering<Octet>,
}

struct Steering<P> {
    beams: Beams<P>,
    maxmin: MaxMin<P>,
}

/// What the blocks so far have added up to.
#[derive(Default)]
struct Totals {
    energy: f64,
    notes: DesignNotes,
}

impl<P: Precision> Steering<P> {
    fn new(isa: Isa, users: usize, antennas: usize) -> Steering<P> {
        Steering { beams: Beams::new(isa, users, antennas), maxmin: MaxMin::new(users, antennas) }
    }

    fn steer(&mut self, problem: &Problem, links: &[Cf32x16], block: usize, part: usize) -> DesignNotes {
        self.beams.load(links, part);
        match problem.method {
            Method::MaxMin => self.maxmin.steer(problem, &mut self.beams, block, part),
            Method::MaxMinPrinted => self.maxmin.steer_as_printed(problem, &mut self.beams, block, part),
            _ => {
                problem.steer_classic(&mut self.beams);
                DesignNotes::default()
            }
        }
    }
}

impl Totals {
    fn add<P: Precision>(&mut self, energy: P, shares: P, notes: DesignNotes) {
        self.energy += energy.lanes().zip(shares.lanes()).map(|(energy, share)| energy * share).sum::<f64>();
        self.notes.hit_iteration_limit |= notes.hit_iteration_limit;
        notes.target_ratio.inspect(|&ratio| self.notes.note_target_ratio(ratio));
    }
}

/// The halves of a block that hold a subcarrier, with their shares.
fn halves(shares: &F32x16) -> impl Iterator<Item = (usize, Octet)> {
    (0..2).map(|half| (half, Octet::of_part(&shares.0, half))).filter(|(_, shares)| shares.sum() > 0.0)
}

impl Solver {
    pub fn new(isa: Isa, users: usize, antennas: usize) -> Solver {
        Solver {
            isa,
            links: vec![Cf32x16::ZERO; users * antennas],
            weights: vec![Cf32x16::ZERO; users * antennas],
            single: Steering::new(isa, users, antennas),
            double: Steering::new(isa, users, antennas),
        }
    }

    /// Max-min has unit power in each group. The others have one scale for all users and subcarriers.
    pub fn solve(&mut self, problem: &Problem, weights: &mut Matrices) -> DesignNotes {
        self.solve_each(problem, Some(weights), |_, _| true).unwrap_or_default()
    }

    /// Shows `take` each block's number and weights, before any common scale. It gives up if that returns false.
    pub fn solve_each(
        &mut self,
        problem: &Problem,
        mut kept: Option<&mut Matrices>,
        mut take: impl FnMut(usize, &[Cf32x16]) -> bool,
    ) -> Option<DesignNotes> {
        let mut totals = Totals::default();
        // The rounding of f32 shows only where the weights are not rounded further.
        let mut is_single = problem.setup.precision.short_weights;
        for (block, shares) in problem.groups.shares.iter().enumerate() {
            let links = problem.responses.block(self.isa, block, &mut self.links);
            let weights = kept.as_mut().map_or(&mut self.weights[..], |kept| kept.block_mut(block));
            if is_single {
                let notes = self.single.steer(problem, links, block, 0);
                // If not, the other subcarriers of the channel are mostly as hard.
                is_single = self.single.beams.fits_single;
                if is_single {
                    totals.add(self.single.beams.store(weights, 0), *shares, notes);
                }
            }
            if !is_single {
                weights.fill(Cf32x16::ZERO);
                for (half, shares) in halves(shares) {
                    let notes = self.double.steer(problem, links, block, half);
                    totals.add(self.double.beams.store(weights, half), shares, notes);
                }
            }
            if !take(block, weights) {
                return None;
            }
        }
        if let Some(kept) = kept.filter(|_| !problem.method.balances()) {
            let scale = (problem.setup.grid.subcarriers as f64 / totals.energy.max(1e-60)).sqrt() as f32;
            dispatch!(self.isa, _s => kept.values.scale(scale));
        }
        Some(totals.notes)
    }

    /// A subcarrier of the first group in which the users' channels are linearly dependent.
    pub fn singular_subcarrier(&mut self, groups: &Groups, responses: Responses) -> Option<usize> {
        for (block, shares) in groups.shares.iter().enumerate() {
            let links = responses.block(self.isa, block, &mut self.links);
            self.single.beams.load(links, 0);
            let mut independence = self.single.beams.independence();
            if !self.single.beams.fits_single {
                for (half, _) in halves(shares) {
                    self.double.beams.load(links, half);
                    self.double.beams.independence().write_part(&mut independence.0, half);
                }
            }
            let is_singular = |&lane: &usize| shares.0[lane] > 0.0 && independence.lane(lane) < SINGULAR;
            if let Some(lane) = (0..LANES).find(is_singular) {
                return Some(groups.subcarriers[block * LANES + lane]);
            }
        }
        None
    }
}

const _: () = assert!(LANES == 2 * OCTET);
