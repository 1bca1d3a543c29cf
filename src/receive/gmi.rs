//! The generalized mutual information (GMI) of the soft bits: the rate that a decoder fed with them can reach.
//! See Alvarado et al., "Replacing the soft-decision FEC limit paradigm in the design of optical communication systems",
//! Journal of Lightwave Technology 33(20), 2015.
//!
//! With `L` a bit's max-log likelihood ratio, signed so that it is positive when the decision is right, one point carries
//!
//! ```text
//! max over c of  Σ over its bits  1 - mean(log2(1 + exp(-c L)))
//! ```
//!
//! `L` takes the error's power from the user's other values nearby, so that no value is told its own error. QAM's outer
//! levels are left out of that, because a precoder may push them far out and do no harm.

use super::detector::Decisions;
use crate::base::exact_sum::ExactSum;
use crate::modem::{BitLayout, Constellation, Labels, Modulation, SentBits};
use crate::simd::math::{exp, ln};
use crate::simd::{Cf32x16, F32x16, Isa, LANES, Row, dispatch, splat};
use fearless_simd::{prelude::*, u16x16};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The factors `c` that are tried. Each is twice the last. One is right for Gaussian errors.
const SCALES: usize = 5;
const LEAST_SCALE: f32 = 0.5;

/// The values that share a measurement of the error's power.
const GROUP_VALUES: usize = 128;

/// Fewer values at the end of a channel cannot measure that power, and are left out.
const FEWEST_VALUES: usize = 16;

/// A product of so many factors of up to two fits an f32.
const MOST_FACTORS: usize = 120;

/// One user's sums.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Information {
    points: u64,
    bits: u64,
    /// For each scale, the information that those bits lack.
    losses: [ExactSum; SCALES],
}

impl Information {
    pub fn merge(&mut self, other: &Information) {
        self.points += other.points;
        self.bits += other.bits;
        self.losses.iter_mut().zip(other.losses).for_each(|(loss, other)| loss.merge(other));
    }

    /// In bits for each point.
    pub fn gmi(&self) -> Option<f64> {
        let losses = self.losses.map(|loss| loss.value());
        // The best factor lies between those that were tried, at the vertex of a parabola through the best three.
        let between = losses
            .windows(3)
            .filter(|three| three[1] < three[0].min(three[2]))
            .map(|three| three[1] - (three[2] - three[0]).powi(2) / (8.0 * (three[0] + three[2] - 2.0 * three[1])));
        let least_loss = between.chain(losses).fold(self.bits as f64, f64::min).max(0.0);
        (self.points > 0).then(|| (self.bits as f64 - least_loss) / self.points as f64)
    }
}

/// Sixteen equalized values, what was sent, and their power gains. An unused lane has a gain of zero.
#[derive(Clone, Copy, Default)]
struct Block {
    values: Cf32x16,
    weights: F32x16,
    labels: Labels,
}

/// One user's values that are not counted yet.
struct Group {
    blocks: Vec<Block>,
    values: usize,
}

pub struct GmiMeter {
    isa: Isa,
    layout: Arc<BitLayout>,
    occupancy: Vec<F32x16>,
    groups: Vec<Group>,
    /// For each value of a group, the weighted energy of its error, and the real parts that this is from.
    errors: Vec<[F32x16; 2]>,
}

impl GmiMeter {
    pub fn new(isa: Isa, layout: Arc<BitLayout>) -> GmiMeter {
        let grid = layout.grid;
        let blocks = GROUP_VALUES.div_ceil(grid.subcarriers) * grid.blocks();
        let groups = (0..layout.users).map(|_| Group { blocks: Vec::with_capacity(blocks), values: 0 }).collect();
        GmiMeter { isa, occupancy: grid.occupancy(), groups, errors: vec![Default::default(); blocks], layout }
    }

    /// Takes one `user`'s part of a symbol, and adds to its `information` whenever a group is full.
    pub fn add(&mut self, user: usize, decisions: &Decisions, sent: &SentBits, information: &mut Information) {
        let BitLayout { grid, users, .. } = *self.layout;
        let (group, values) = (&mut self.groups[user], decisions.equalized.row(user));
        let gains = &decisions.gains[user * grid.blocks()..];
        if grid.subcarriers < LANES {
            // Few subcarriers would leave most lanes empty, so those of several symbols share a block.
            for (index, slot) in (group.values..).zip(grid.slots()) {
                group.blocks.resize(index / LANES + 1, Block::default());
                let (block, lane) = (&mut group.blocks[index / LANES], index % LANES);
                block.values.set(lane, values.at(slot));
                block.weights.0[lane] = gains[slot / LANES].0[slot % LANES].powi(2);
                block.labels[lane] = sent.labels[slot / LANES * users + user][slot % LANES];
            }
        } else {
            dispatch!(self.isa, s => for (block, (&values, occupancy)) in values.iter().zip(&self.occupancy).enumerate() {
                let weights = F32x16((gains[block].load(s) * gains[block].load(s) * occupancy.load(s)).to_array());
                group.blocks.push(Block { values, weights, labels: sent.labels[block * users + user] });
            });
        }
        group.values += grid.subcarriers;
        if group.values >= GROUP_VALUES {
            self.end_group(user, information);
        }
    }

    /// Adds the `user`'s values so far to its `information`.
    pub fn end_group(&mut self, user: usize, information: &mut Information) {
        let (group, constellation) = (&mut self.groups[user], &self.layout.constellation);
        if group.values >= FEWEST_VALUES {
            let nats = dispatch!(self.isa, s => losses(s, constellation, group, &mut self.errors));
            // An unused lane has a ratio of zero, and so has lost each of its bits.
            let unused_bits = ((group.blocks.len() * LANES - group.values) * constellation.bits()) as f64;
            information.merge(&Information {
                points: group.values as u64,
                bits: (group.values * constellation.bits()) as u64,
                losses: nats.map(|nats| ExactSum::of(f64::from(nats) / std::f64::consts::LN_2 - unused_bits)),
            });
        }
        group.blocks.clear();
        group.values = 0;
    }
}

/// For each scale, the sum of `ln(1 + exp(-c L))` over all bits. That is `max(-c L, 0) + ln(1 + exp(-c |L|))`, and the
/// second terms are multiplied up to spare their logarithms.
#[inline(always)]
fn losses<S: Simd>(s: S, constellation: &Constellation, group: &Group, errors: &mut [[F32x16; 2]]) -> [f32; SCALES] {
    let (zero, one, outer) = (splat(s, 0.0), splat(s, 1.0), constellation.outer_threshold().unwrap_or(f32::MAX));
    let (mut total, mut parts) = (zero, zero);
    for (block, [energy, counted]) in group.blocks.iter().zip(errors.iter_mut()) {
        let (point, weight) = (constellation.map(s, &block.labels), block.weights.load(s));
        let (error, is_used) = (block.values.load(s) - point, weight.simd_gt(0.0).select(one, zero));
        let re = point.re.abs().simd_lt(outer).select(is_used, zero);
        let im = point.im.abs().simd_lt(outer).select(is_used, zero);
        energy.store((error.re * error.re * re + error.im * error.im * im) * weight);
        counted.store(re + im);
        (total, parts) = (total + energy.load(s), parts + counted.load(s));
    }
    let (total, parts, bits) = (total.reduce_sum().max(1e-30), parts.reduce_sum(), constellation.bits());
    let (mut sums, mut wrong) = ([splat(s, 0.0); SCALES], splat(s, 0.0));
    let mut ratios = [F32x16::default(); Modulation::MOST_BITS];
    for (blocks, errors) in group.blocks.chunks(MOST_FACTORS / bits).zip(errors.chunks(MOST_FACTORS / bits)) {
        let mut products = [splat(s, 1.0); SCALES];
        for (block, [energy, counted]) in blocks.iter().zip(errors) {
            let energy_of_others = (splat(s, total) - energy.load(s)).max(1e-3 * total);
            let values_of_others = (splat(s, parts) - counted.load(s)) * 0.5;
            let scale = (block.weights.load(s) * LEAST_SCALE * values_of_others / energy_of_others).min(1e20);
            constellation.soft_bits(s, block.values.load(s), &mut ratios[..bits]);
            let (low, high) = u16x16::load_array_ref(s, &block.labels).widen();
            let labels = low.combine(high);
            for (bit, ratio) in ratios[..bits].iter().enumerate() {
                let ratio = ratio.load(s) * scale;
                let against = (labels & (1 << bit)).simd_gt(0).select(ratio, -ratio);
                wrong += against.max(0.0);
                let mut odds = exp(s, -against.abs());
                for product in &mut products {
                    // The floor keeps the squares clear of subnormal numbers, which are slow.
                    odds = odds.max(1e-10);
                    *product = product.mul_add(odds, *product);
                    odds *= odds;
                }
            }
        }
        for (sum, product) in sums.iter_mut().zip(products) {
            *sum += ln(s, product);
        }
    }
    let mut losses = [wrong.reduce_sum(); SCALES];
    for (doublings, loss) in losses.iter_mut().enumerate() {
        *loss = *loss * (1 << doublings) as f32 + sums[doublings].reduce_sum();
    }
    losses
}
