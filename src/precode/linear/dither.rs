//! Dither in the channel's null space, which decorrelates the quantization error when users are few.
//!
//! The max-min designs serve it as dummy users with a target of their own. The others add it at a fixed power.

use super::responses::Responses;
use super::solver::Solver;
use super::{Dither, Linear, LinearDesign, Problem, predict};
use crate::base::random::{self, Purpose, gaussian};
use crate::channel::Channel;
use crate::precode::{DesignNotes, Setup};
use crate::simd::{Cf32x16, LANES, Matrices, Row};
use nalgebra::DMatrix;
use num_complex::Complex32;

const FIRST_LEVEL: f64 = 1.0 / 32.0;
const LEVEL_STEP: f64 = 1.6;
const LEVELS: i32 = 16;

pub fn design(
    linear: &Linear,
    problem: &Problem,
    solver: &mut Solver,
    channel: &Channel,
    delays: &[f32],
) -> LinearDesign {
    let Problem { setup, noise_power, .. } = *problem;
    let streams = linear.streams();
    let extended = with_dummy_users(problem, streams);
    let mut plain = linear.zeroed_weights(setup.users);
    let plain_notes = linear.solve(problem, solver, &mut plain);
    let at_level = |level: f64| {
        if !linear.method.balances() || level == 0.0 {
            let notes = DesignNotes { dither_level: level, ..plain_notes };
            return linear.finished(with_dither_columns(&plain, &extended, level), notes, delays);
        }
        let targets = linear.targets(streams, level);
        let with_dummies = Problem { responses: Responses::Stored(&extended), targets: &targets, ..*problem };
        let mut weights = linear.zeroed_weights(streams);
        let notes = linear.solve(&with_dummies, &mut Solver::new(setup.isa, streams, setup.antennas), &mut weights);
        linear.finished(weights, DesignNotes { dither_level: level, ..notes }, delays)
    };
    if let Dither::Level(level) = linear.options.dither {
        return at_level(level);
    }
    // The paper's line search: raise the level for as long as the weakest user gains, by the exact arcsine law.
    let score = |design: &LinearDesign| predict::weakest_rate(&linear.setup, channel.response(), design, noise_power);
    let mut best = at_level(0.0);
    let mut best_score = score(&best);
    for step in 0..LEVELS {
        let design = at_level(FIRST_LEVEL * LEVEL_STEP.powi(step));
        let score = score(&design);
        if score <= best_score {
            break;
        }
        (best, best_score) = (design, score);
    }
    best
}

/// The channel with more rows: orthogonal to the users' and to each other, and as strong as the mean user.
fn with_dummy_users(problem: &Problem, streams: usize) -> Matrices {
    let Setup { isa, users, antennas, .. } = *problem.setup;
    let mut extended = Matrices::zeroed(problem.groups.blocks(), streams, antennas);
    let mut scratch = vec![Cf32x16::ZERO; users * antennas];
    for block in 0..extended.blocks {
        extended.block_mut(block)[..users * antennas].copy_from_slice(problem.responses.block(
            isa,
            block,
            &mut scratch,
        ));
    }
    for slot in (0..extended.blocks * LANES).filter(|&slot| problem.groups.share(slot) > 0.0) {
        let mut stream = random::stream(0, Purpose::NullSpace, slot as u64);
        let columns = DMatrix::from_fn(antennas, streams, |antenna, column| {
            if column < users { extended.at(slot, column, antenna) } else { gaussian(&mut stream) }
        });
        let strength = columns.columns(0, users).norm() / (users as f32).sqrt();
        let basis = columns.qr().q();
        for (row, antenna) in (users..streams).flat_map(|row| (0..antennas).map(move |antenna| (row, antenna))) {
            extended.put(slot, row, antenna, basis[(antenna, row)] * strength);
        }
    }
    extended
}

/// `plain` with a column along each dummy user, at `level` times its power in all; the total power stays.
fn with_dither_columns(plain: &Matrices, extended: &Matrices, level: f64) -> Matrices {
    let (users, streams, antennas) = (plain.columns, extended.rows, plain.rows);
    let mut weights = Matrices::zeroed(plain.blocks, antennas, streams);
    for (slot, stream) in (0..plain.blocks * LANES).flat_map(|slot| (0..streams).map(move |stream| (slot, stream))) {
        let norm = (0..antennas).map(|antenna| extended.at(slot, stream, antenna).norm_sqr()).sum::<f32>().sqrt();
        let scale = (level / (streams - users) as f64).sqrt() as f32 / norm.max(1e-18);
        for antenna in 0..antennas {
            let value: Complex32 = if stream < users {
                plain.at(slot, antenna, stream)
            } else {
                extended.at(slot, stream, antenna).conj() * scale
            };
            weights.put(slot, antenna, stream, value);
        }
    }
    weights.values.scale((1.0 + level).sqrt().recip() as f32);
    weights
}
