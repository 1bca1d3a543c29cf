//! One user's data symbols in one frame: equalized, and held until their phase is known.

mod sizes;

use super::demodulate::Demodulator;
use super::estimation::pilots::Pilots;
use super::sums::energy;
use super::synchronization::offsets::Offsets;
use super::tracking::oscillator::wrapped;
use crate::modem::{GainLaw, Mapper, Modulation};
use crate::ofdm::frame::FrameLayout;
use crate::simd::{Cf32x16Reg, F32x16, Isa, LANES, Planes, SimdBase, dispatch, splat};
use num_complex::Complex32;
use std::f64::consts::{FRAC_PI_4, PI, TAU};
use std::sync::Arc;

/// Decisions that follow less of a phase error than this tell nothing of it.
const LEAST_GRIP: f64 = 0.15;

/// How the pilots came out, equalized like the data.
#[derive(Clone, Copy, Default)]
pub struct Quality {
    /// The error's power, with each subcarrier weighted by its gain.
    pub error_power: f64,
    /// The part of it that comes from each pilot's own gain.
    pub size_variance: f64,
    pub bit_error_rate: f64,
    /// The share of a small phase error that the decisions show. Wrong ones hide the rest.
    pub grip: f64,
    /// Of the phase of one symbol whose points are known.
    pub phase_variance: f64,
}

/// Sums over a symbol's values, each weighted by its gain.
#[derive(Clone, Copy)]
struct Decisions {
    /// The values times their decisions' conjugates.
    pull: Complex32,
    /// Energies.
    decided: f32,
    received: f32,
}

impl Decisions {
    /// The size of the received values divided by that of the decisions.
    fn size(&self) -> f32 {
        (self.pull.norm() / self.decided).clamp(0.5, 2.0)
    }
}

pub struct DataSymbols {
    isa: Isa,
    layout: FrameLayout,
    gain_law: GainLaw,
    pub pilots: Pilots,
    /// Axes: symbol, subcarrier or sample.
    values: Vec<Complex32>,
    /// The size of each symbol over that of its decisions, when they were last made.
    sizes: Vec<f32>,
    /// One symbol of those, at its final phase and size.
    settled: Vec<Complex32>,
    magnitudes: Vec<f32>,
    /// [`Pilots::weight`] of each of its values.
    weights: Vec<F32x16>,
    /// What the last symbol was divided by.
    level: f32,
    /// As the detector takes them. Axes: user, block.
    gains: Vec<F32x16>,
    equalized: Planes,
}

impl DataSymbols {
    pub fn new(isa: Isa, layout: FrameLayout, mapper: Arc<Mapper>, gain_law: GainLaw) -> DataSymbols {
        let (count, users, blocks) = (layout.grid.subcarriers, mapper.layout.users, mapper.layout.grid.blocks());
        DataSymbols {
            isa,
            weights: vec![F32x16::default(); count.div_ceil(LANES)],
            layout,
            gain_law,
            pilots: Pilots::new(layout, mapper),
            values: vec![Complex32::ZERO; layout.data * count],
            sizes: Vec::with_capacity(layout.data),
            settled: vec![Complex32::ZERO; count],
            magnitudes: vec![0.0; 2 * count],
            level: 1.0,
            gains: vec![F32x16::default(); users * blocks],
            equalized: Planes::zeroed(users, blocks),
        }
    }

    /// The user's mean power gain.
    pub fn power_gain(&self) -> f32 {
        self.pilots.power * self.level.powi(2)
    }

    /// Reads the pilots and `data` symbols after them, from the position `first`.
    pub fn read(
        &mut self,
        demodulator: &mut Demodulator,
        stream: &[Complex32],
        offsets: &Offsets,
        first: usize,
        data: usize,
    ) {
        let grid = self.layout.grid;
        let pilots = self.pilots.received.chunks_exact_mut(grid.subcarriers);
        for (position, values) in (first..).zip(pilots.chain(self.values.chunks_exact_mut(grid.subcarriers).take(data)))
        {
            demodulator.symbol(stream, position, offsets.slope_at(&grid, position), values);
            if self.gain_law.varies_by_symbol {
                self.level = (energy(values) / values.len() as f32).sqrt().max(1e-15);
                values.iter_mut().for_each(|value| *value /= self.level);
            }
        }
    }

    /// Equalizes `data` symbols, once the pilots are trained on.
    pub fn equalize(&mut self, demodulator: &mut Demodulator, data: usize) -> Quality {
        let count = self.settled.len();
        self.values.chunks_exact_mut(count).take(data).for_each(|values| self.pilots.equalize(demodulator, values));
        (0..count).for_each(|index| self.weights[index / LANES].0[index % LANES] = self.pilots.weight(index));
        self.sizes.clear();
        self.sizes.resize(data, 1.0);
        let (mut error, mut size_variance, mut wrong_points, mut wrong_bits) = (0.0, 0.0, 0, 0);
        for pilot in 0..self.layout.pilots {
            self.settled.copy_from_slice(&self.pilots.received[pilot * count..][..count]);
            self.pilots.equalize(demodulator, &mut self.settled);
            self.undo_overshoot();
            let constellation = &self.pilots.mapper.layout.constellation;
            let (mut pull, mut sent) = (0.0, 1e-37);
            for (index, (&value, &point)) in self.settled.iter().zip(&self.pilots.points[pilot * count..]).enumerate() {
                let wrong = constellation.decide(value) ^ constellation.decide(point);
                wrong_points += u32::from(wrong != 0);
                wrong_bits += wrong.count_ones();
                let weight = self.pilots.weight(index) / self.pilots.power.max(1e-37);
                error += f64::from((value - point).norm_sqr() * weight);
                pull += ((value - point) * point.conj()).re * weight;
                sent += point.norm_sqr() * weight;
            }
            size_variance += f64::from(pull * pull / sent);
        }
        let (values, constellation) = (self.pilots.received.len() as f64, &self.pilots.mapper.layout.constellation);
        let error_power = (error / values).max(1e-10);
        // A precoder may push points far into their regions, so few wrong ones count as well as a small error.
        let by_count = 1.0 - 8.0 * f64::from(wrong_points + 1) / values;
        let grip = grip_in_noise(&constellation.points, error_power).max(by_count);
        Quality {
            error_power,
            size_variance: size_variance / values,
            bit_error_rate: f64::from(wrong_bits) / (values * constellation.bits() as f64),
            phase_variance: error_power / (2 * count) as f64,
            grip: if grip < LEAST_GRIP { 0.0 } else { grip },
        }
    }

    /// Points that overshoot bias the pilots.
    fn undo_overshoot(&mut self) {
        if !self.gain_law.overshoots {
            return;
        }
        let parts = self.settled.iter().flat_map(|value| [value.re, value.im]);
        self.magnitudes.iter_mut().zip(parts).for_each(|(magnitude, part)| *magnitude = part.abs());
        let constellation = &self.pilots.mapper.layout.constellation;
        let gain = constellation.gain_by_inner_level(&mut self.magnitudes).unwrap_or(1.0).max(1e-6);
        self.settled.iter_mut().for_each(|value| *value /= gain);
    }

    fn settle(&mut self, symbol: usize, phase: f64, size: f32) {
        let (count, rotation) = (self.settled.len(), Complex32::cis(-wrapped(phase) as f32) / size);
        self.settled
            .iter_mut()
            .zip(&self.values[symbol * count..])
            .for_each(|(settled, value)| *settled = value * rotation);
        self.undo_overshoot();
    }

    /// Decides a symbol's points, once `phase` and `size` are taken out.
    fn decide(&mut self, symbol: usize, phase: f64, size: f32) -> Decisions {
        self.settle(symbol, phase, size);
        let constellation = &self.pilots.mapper.layout.constellation;
        let (whole, rest) = self.settled.as_chunks::<LANES>();
        let last = std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or_default());
        dispatch!(self.isa, s => {
            let (mut pull, mut decided, mut received) = (Cf32x16Reg::zero(s), splat(s, 0.0), splat(s, 0.0));
            for (values, weights) in whole.iter().chain([&last]).zip(&self.weights) {
                let (values, weights) = (Cf32x16Reg::from_interleaved(s, values), weights.load(s));
                let points = constellation.map(s, &constellation.decide_all(s, values).to_array());
                pull = pull.plus_conj_product(points, values * weights);
                decided += points.norm_sqr() * weights;
                received += values.norm_sqr() * weights;
            }
            Decisions {
                pull: Complex32::new(pull.re.reduce_sum(), pull.im.reduce_sum()),
                decided: decided.reduce_sum().max(1e-37),
                received: received.reduce_sum(),
            }
        })
    }

    /// By how much a symbol's points are off their decisions, once `phase` is taken out. It notes their size.
    fn phase_error(&mut self, symbol: usize, phase: f64) -> f64 {
        let decisions = self.decide(symbol, phase, 1.0);
        self.sizes[symbol] = decisions.size();
        decisions.pull.arg().into()
    }

    /// The phase of a data symbol, which is near `expected`.
    pub fn phase_by_decisions(&mut self, symbol: usize, expected: f64, quality: Quality) -> f64 {
        let error = self.phase_error(symbol, expected);
        // A large error makes wrong decisions of its own, which a second look mends.
        let looks_again = quality.grip > 0.5 && error.powi(2) > 0.04 * quality.error_power;
        let turned = if looks_again { error } else { 0.0 };
        let rest = if looks_again { self.phase_error(symbol, expected + turned) } else { error };
        expected + turned + rest / quality.grip
    }

    /// Half the turn that maps the constellation onto itself.
    pub fn half_a_slip(&self) -> f64 {
        match self.pilots.mapper.layout.constellation.modulation {
            Modulation::Psk(bits) => PI / f64::from(1 << bits),
            Modulation::Qam(_) => FRAC_PI_4,
        }
    }

    /// Gives `detect` each of the chain's symbols in `user`'s data symbol number `symbol`, with `phase` taken out:
    /// its offset, its values and their gains, both with the axes user, block.
    pub fn deliver(&mut self, user: usize, symbol: usize, phase: f64, mut detect: impl FnMut(u64, &Planes, &[F32x16])) {
        self.settle(symbol, phase, 1.0);
        let grid = self.pilots.mapper.layout.grid;
        if symbol == 0 {
            for (index, slot) in grid.slots().enumerate() {
                self.gains[user * grid.blocks() + slot / LANES].0[slot % LANES] = self.pilots.weight(index).sqrt();
            }
        }
        for (offset, values) in self.settled.chunks_exact(grid.subcarriers).enumerate() {
            grid.scatter(self.isa, values, self.equalized.row_mut(user), 1);
            detect(offset as u64, &self.equalized, &self.gains);
        }
    }
}

/// The grip on an endless lattice as dense as `points`, in Gaussian noise. A constellation with edges has more.
fn grip_in_noise(points: &[Complex32], error_power: f64) -> f64 {
    let nearest = points[1..].iter().map(|point| (point - points[0]).norm()).fold(f32::MAX, f32::min);
    let margin = (f64::from(nearest) / 2.0 / (error_power / 2.0).sqrt()).max(1.0);
    1.0 - 4.0 * margin * (-0.5 * margin * margin).exp() / TAU.sqrt()
}
