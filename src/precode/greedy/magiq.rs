//! `magiq`: at each sample, the antenna whose move helps most goes first, and each moves at most once.

use super::descent::Order;
use super::search::{EXCLUDED, best_move, column_energies, correlate, reset_exclusions};
use crate::channel::Taps;
use crate::frontend::Quantizer;
use crate::precode::Setup;
use crate::simd::{Cf32x16, Cf32x16Reg, F32x16, LANES, Planes, Row, Simd, dispatch};
use num_complex::Complex32;

pub struct BestFirst;

pub struct MagiqDesign {
    taps: usize,
    /// One row per tap and user, with antennas in the lanes.
    rows: Planes,
    energies: Vec<F32x16>,
    /// Row `m` is how the antennas' correlations follow a change at antenna `m`.
    gram: Planes,
}

pub struct State {
    /// One row per sample, with antennas in the lanes.
    samples: Planes,
    correlations: Vec<Cf32x16>,
    exclusions: Vec<F32x16>,
    /// The residual that the present sample reaches. Axes: tap, user.
    window: Vec<Complex32>,
}

impl MagiqDesign {
    #[inline(always)]
    fn visit<S: Simd>(
        &self,
        s: S,
        quantizer: &Quantizer,
        antennas: usize,
        state: &mut State,
        sample: usize,
        span: usize,
    ) {
        let (window, samples) = (&mut state.window[..span], state.samples.row_mut(sample));
        correlate(s, &self.rows, window, &mut state.correlations);
        reset_exclusions(&mut state.exclusions, antennas);
        for _ in 0..antennas {
            let best = best_move(s, quantizer, &state.correlations, &self.energies, samples, &state.exclusions);
            let (block, lane) = (best.antenna / LANES, best.antenna % LANES);
            if best.cost >= -1e-6 * self.energies[block].0[lane] {
                break;
            }
            let step = samples.at(best.antenna) - best.point;
            samples.put(best.antenna, best.point);
            state.exclusions[block].0[lane] = EXCLUDED;
            for (correlation, gram) in state.correlations.iter_mut().zip(self.gram.row(best.antenna)) {
                correlation.store(correlation.load(s).plus_product(gram.load(s), Cf32x16Reg::splat(s, step)));
            }
            for (row, residual) in window.iter_mut().enumerate() {
                *residual += self.rows.row(row).at(best.antenna) * step;
            }
        }
    }
}

impl Order for BestFirst {
    type Design = MagiqDesign;
    type State = State;

    fn design(setup: &Setup, taps: &Taps) -> MagiqDesign {
        let (antennas, width) = (taps.antennas, taps.antennas.div_ceil(LANES));
        let (mut rows, mut gram) = (Planes::zeroed(taps.count * taps.users, width), Planes::zeroed(antennas, width));
        taps.values
            .iter()
            .enumerate()
            .for_each(|(index, &tap)| rows.row_mut(index / antennas).put(index % antennas, tap));
        for antenna in 0..antennas {
            let column: Vec<Complex32> = taps.values[antenna..].iter().step_by(antennas).copied().collect();
            dispatch!(setup.isa, s => correlate(s, &rows, &column, gram.row_mut(antenna)));
        }
        MagiqDesign { taps: taps.count, energies: column_energies(&rows, width), rows, gram }
    }

    fn state(setup: &Setup) -> State {
        let width = setup.antennas.div_ceil(LANES);
        State {
            samples: Planes::zeroed(setup.grid.fft, width),
            correlations: vec![Cf32x16::ZERO; width],
            exclusions: vec![F32x16::default(); width],
            window: vec![Complex32::ZERO; setup.most_taps() * setup.users],
        }
    }

    fn load(setup: &Setup, _plan: &MagiqDesign, state: &mut State, samples: &[Cf32x16]) {
        for (antenna, row) in samples.chunks_exact(setup.grid.time_blocks()).enumerate() {
            (0..setup.grid.fft).for_each(|sample| state.samples.row_mut(sample).put(antenna, row.at(sample)));
        }
    }

    fn pass(setup: &Setup, quantizer: &Quantizer, design: &MagiqDesign, state: &mut State, residual: &mut [Cf32x16]) {
        let (fft, users, width) = (setup.grid.fft, setup.users, setup.grid.time_blocks() * LANES);
        for sample in 0..fft {
            let reached = || {
                (sample..fft)
                    .chain(0..sample)
                    .take(design.taps)
                    .flat_map(|time| (0..users).map(move |user| user * width + time))
            };
            reached().zip(&mut state.window).for_each(|(index, value)| *value = residual.at(index));
            dispatch!(setup.isa, s => design.visit(s, quantizer, setup.antennas, state, sample, design.taps * users));
            reached().zip(&state.window).for_each(|(index, &value)| residual.put(index, value));
        }
    }

    fn store(setup: &Setup, _plan: &MagiqDesign, state: &State, samples: &mut [Cf32x16]) {
        for (antenna, row) in samples.chunks_exact_mut(setup.grid.time_blocks()).enumerate() {
            (0..setup.grid.fft).for_each(|sample| row.put(sample, state.samples.row(sample).at(antenna)));
        }
    }
}
