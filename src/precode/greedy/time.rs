//! `greedy` with OFDM: at each sample, the antennas in order.
//!
//! Samples further apart than the channel is long do not interact, so the symbol is cut into up to sixteen segments
//! that descend side by side, one per lane.

use super::descent::Order;
use super::search::best_point;
use crate::channel::Taps;
use crate::frontend::Quantizer;
use crate::precode::Setup;
use crate::simd::{Cf32x16, Cf32x16Reg, LANES, Planes, Row, Simd, SimdBase, SimdMask, dispatch, f32x16, splat};
use num_complex::Complex32;

pub struct InOrder;

pub struct InOrderDesign {
    segments: usize,
    /// Samples in a segment.
    length: usize,
    taps: usize,
    /// Axes: antenna, tap, user.
    columns: Vec<Complex32>,
    energies: Vec<f32>,
}

pub struct State {
    /// Axes: position in the segment, antenna.
    samples: Planes,
    /// Axes: position in the segment, user. The positions after a segment's end mirror the next segment's start.
    residual: Planes,
}

/// The most segments that divide the symbol evenly and are each as long as the channel.
fn segments(fft: usize, taps: usize) -> usize {
    (1..=LANES).rev().find(|&segments| fft.is_multiple_of(segments) && fft / segments >= taps).unwrap_or(1)
}

impl InOrderDesign {
    /// From rows over time to rows over position, with segments in the lanes.
    fn gather(&self, rows: &[Cf32x16], count: usize, by_position: &mut [Cf32x16]) {
        let width = rows.len() / count;
        for position in 0..self.length {
            for (row, lanes) in rows.chunks_exact(width).zip(&mut by_position[position * count..]) {
                *lanes = Cf32x16::ZERO;
                (0..self.segments).for_each(|segment| lanes.set(segment, row.at(segment * self.length + position)));
            }
        }
    }

    fn scatter(&self, by_position: &[Cf32x16], count: usize, rows: &mut [Cf32x16]) {
        let width = rows.len() / count;
        for position in 0..self.length {
            for (row, lanes) in rows.chunks_exact_mut(width).zip(&by_position[position * count..]) {
                (0..self.segments).for_each(|segment| row.put(segment * self.length + position, lanes.get(segment)));
            }
        }
    }

    /// Copies a position's residual to another, with each segment taking the value of the one `rotation` further on.
    fn hand_over(&self, residual: &mut Planes, from: usize, to: usize, rotation: usize) {
        for user in 0..residual.row(0).len() {
            let source = residual.row(from)[user];
            let lane = |segment: usize| {
                if segment + rotation < self.segments { segment + rotation } else { segment + rotation - self.segments }
            };
            residual.row_mut(to)[user] =
                Cf32x16::from_fn(
                    |segment| if segment < self.segments { source.get(lane(segment)) } else { Complex32::ZERO },
                );
        }
    }

    #[inline(always)]
    fn visit<S: Simd>(&self, s: S, quantizer: &Quantizer, samples: &mut [Cf32x16], window: &mut [Cf32x16]) {
        let in_use = f32x16::from_fn(s, |lane| lane as f32).simd_lt(self.segments as f32);
        for ((sample, column), &energy) in
            samples.iter_mut().zip(self.columns.chunks_exact(window.len())).zip(&self.energies)
        {
            let mut sums = [Cf32x16Reg::zero(s); 4];
            for (residual, &tap) in window.iter().zip(column) {
                sums =
                    [sums[1], sums[2], sums[3], sums[0].plus_conj_product(Cf32x16Reg::splat(s, tap), residual.load(s))];
            }
            let present = sample.load(s);
            let (point, cost) =
                best_point(s, quantizer, (sums[0] + sums[1]) + (sums[2] + sums[3]), splat(s, energy), present);
            let improves = cost.simd_lt(-1e-6 * energy) & in_use;
            if improves.any_true() {
                let point = Cf32x16Reg::select(improves, point, present);
                sample.store(point);
                for (residual, &tap) in window.iter_mut().zip(column) {
                    residual.store(residual.load(s).plus_product(Cf32x16Reg::splat(s, tap), present - point));
                }
            }
        }
    }
}

impl Order for InOrder {
    type Design = InOrderDesign;
    type State = State;

    fn design(setup: &Setup, taps: &Taps) -> InOrderDesign {
        let segments = segments(setup.grid.fft, taps.count);
        let span = taps.count * taps.users;
        let columns: Vec<Complex32> =
            (0..taps.antennas * span).map(|index| taps.values[index % span * taps.antennas + index / span]).collect();
        let energies = columns.chunks(span).map(|column| column.iter().map(Complex32::norm_sqr).sum()).collect();
        InOrderDesign { segments, length: setup.grid.fft / segments, taps: taps.count, columns, energies }
    }

    fn state(setup: &Setup) -> State {
        let taps = setup.most_taps();
        let length = setup.grid.fft / segments(setup.grid.fft, taps);
        State { samples: Planes::zeroed(length, setup.antennas), residual: Planes::zeroed(length + taps, setup.users) }
    }

    fn load(setup: &Setup, design: &InOrderDesign, state: &mut State, samples: &[Cf32x16]) {
        design.gather(samples, setup.antennas, &mut state.samples);
    }

    fn pass(setup: &Setup, quantizer: &Quantizer, design: &InOrderDesign, state: &mut State, residual: &mut [Cf32x16]) {
        design.gather(residual, setup.users, &mut state.residual);
        for position in 0..design.length {
            let (samples, window) = (state.samples.row_mut(position), state.residual.rows_mut(position, design.taps));
            dispatch!(setup.isa, s => design.visit(s, quantizer, samples, window));
            // This segment is done with the position, and the one before will reach it at its end.
            if position + 1 < design.taps {
                design.hand_over(&mut state.residual, position, design.length + position, 1);
            }
        }
        (0..design.taps - 1).for_each(|position| {
            design.hand_over(&mut state.residual, design.length + position, position, design.segments - 1)
        });
        design.scatter(&state.residual, setup.users, residual);
    }

    fn store(setup: &Setup, design: &InOrderDesign, state: &State, samples: &mut [Cf32x16]) {
        design.scatter(&state.samples, setup.antennas, samples);
    }
}
