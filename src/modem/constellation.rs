//! Gray-labelled PSK and square QAM of unit mean energy.

use crate::simd::{Cf32x16, Cf32x16Reg, F32x16, LANES, Simd, f32x16, i32x16, splat, u32x16};
use fearless_simd::{prelude::*, u8x64, u16x16};
use num_complex::Complex32;
use std::f32::consts::PI;

/// The labels of one block of slots. Bits above the label are arbitrary.
pub type Labels = [u16; LANES];

/// The number is the bits in a symbol. QPSK is `Qam(2)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Modulation {
    Psk(u32),
    Qam(u32),
}

impl Modulation {
    pub const MOST_BITS: usize = 10;

    pub const NAMES: [(&str, Modulation); 8] = [
        ("bpsk", Modulation::Psk(1)),
        ("qpsk", Modulation::Qam(2)),
        ("8psk", Modulation::Psk(3)),
        ("16psk", Modulation::Psk(4)),
        ("16qam", Modulation::Qam(4)),
        ("64qam", Modulation::Qam(6)),
        ("256qam", Modulation::Qam(8)),
        ("1024qam", Modulation::Qam(10)),
    ];

    pub fn bits(self) -> usize {
        let (Modulation::Psk(bits) | Modulation::Qam(bits)) = self;
        bits as usize
    }

    /// Whether only the phase carries data.
    pub fn is_psk(self) -> bool {
        matches!(self, Modulation::Psk(_) | Modulation::Qam(2))
    }
}

/// A QAM label has the in-phase bits low and the quadrature bits high.
#[derive(Clone, Debug)]
pub struct Constellation {
    pub modulation: Modulation,
    /// Indexed by label.
    pub points: Vec<Complex32>,
    /// QAM levels on each axis, and half the distance between them.
    pub levels: u32,
    pub unit: f32,
    first_points: Cf32x16,
}

fn gray(index: u32) -> u32 {
    index ^ (index >> 1)
}

impl Constellation {
    pub fn new(modulation: Modulation) -> Constellation {
        let order = 1u32 << modulation.bits();
        let levels = order.isqrt();
        let unit = (1.5 / (order - 1) as f32).sqrt();
        let mut points = vec![Complex32::ZERO; order as usize];
        for index in 0..order {
            let (label, point) = match modulation {
                Modulation::Psk(_) => (gray(index), Complex32::cis((2 * index + 1) as f32 * PI / order as f32)),
                Modulation::Qam(_) => {
                    let level = |index: u32| ((2 * index + 1) as f32 - levels as f32) * unit;
                    let (i, q) = (index % levels, index / levels);
                    (gray(i) + gray(q) * levels, Complex32::new(level(i), level(q)))
                }
            };
            points[label as usize] = point;
        }
        let first_points = Cf32x16::from_fn(|label| points[label % points.len()]);
        Constellation { modulation, points, levels, unit, first_points }
    }

    pub fn bits(&self) -> usize {
        self.modulation.bits()
    }

    pub fn peak(&self) -> f32 {
        self.points.iter().map(|point| point.norm()).fold(0.0, f32::max)
    }

    /// The size from which a point's real or imaginary part is one of QAM's outermost. PSK has no inner levels.
    pub fn outer_threshold(&self) -> Option<f32> {
        (!self.modulation.is_psk()).then_some((self.levels as f32 - 2.0) * self.unit)
    }

    /// The unit that all parts are multiples of, and the largest multiple: for QAM whose levels fit a table of sixteen.
    pub fn lattice(&self) -> Option<(f32, usize)> {
        matches!(self.modulation, Modulation::Qam(..=8)).then_some((self.unit, self.levels as usize - 1))
    }

    /// The points of sixteen labels. Bits above the label are ignored.
    #[inline(always)]
    pub fn map<S: Simd>(&self, s: S, labels: &Labels) -> Cf32x16Reg<S> {
        let (low, high) = u16x16::load_array_ref(s, labels).widen();
        let labels = low.combine(high);
        // Up to sixteen points fit one wide register, where a lookup is a single shuffle.
        if matches!(self.modulation, Modulation::Psk(_)) || (self.bits() <= 4 && S::f32s::LEN == LANES) {
            let (bytes, table): (u8x64<S>, Cf32x16Reg<S>) =
                (((labels & 15) * 0x0404_0404 + 0x0302_0100).bitcast(), self.first_points.load(s));
            return Cf32x16Reg { re: table.re.swizzle_dyn(bytes), im: table.im.swizzle_dyn(bytes) };
        }
        Cf32x16Reg { re: self.map_axis(labels), im: self.map_axis(labels >> (self.bits() as u32 / 2)) }
    }

    #[inline(always)]
    fn map_axis<S: Simd>(&self, labels: u32x16<S>) -> f32x16<S> {
        let mut index = labels & (self.levels - 1);
        index ^= index >> 1;
        index ^= index >> 2;
        index ^= index >> 4;
        let odd_level = (index + index).cast_signed() - (self.levels as i32 - 1);
        odd_level.to_float::<f32x16<S>>() * self.unit
    }

    /// The label of the nearest point.
    #[inline]
    pub fn decide(&self, value: Complex32) -> u16 {
        match self.modulation {
            Modulation::Psk(_) => {
                let alignment = |label: &usize| value.re * self.points[*label].re + value.im * self.points[*label].im;
                (0..self.points.len()).max_by(|a, b| alignment(a).total_cmp(&alignment(b))).unwrap_or(0) as u16
            }
            Modulation::Qam(_) => {
                let axis =
                    |x: f32| gray(((x * (0.5 / self.unit) + 0.5 * self.levels as f32) as u32).min(self.levels - 1));
                (axis(value.re) + axis(value.im) * self.levels) as u16
            }
        }
    }

    /// [`Constellation::decide`] in each lane.
    #[inline(always)]
    pub fn decide_all<S: Simd>(&self, s: S, values: Cf32x16Reg<S>) -> u16x16<S> {
        let mut labels = u32x16::splat(s, 0);
        if let Modulation::Qam(bits) = self.modulation {
            labels = self.decide_axis(values.re) | self.decide_axis(values.im) << (bits / 2);
        } else {
            let mut best = splat(s, f32::MIN);
            for (label, point) in self.points.iter().enumerate() {
                let alignment = values.re * point.re + values.im * point.im;
                labels = alignment.simd_ge(best).select(u32x16::splat(s, label as u32), labels);
                best = best.max(alignment);
            }
        }
        let (low, high) = labels.split();
        low.narrow(high)
    }

    #[inline(always)]
    fn decide_axis<S: Simd>(&self, parts: f32x16<S>) -> u32x16<S> {
        let place = parts * (0.5 / self.unit) + 0.5 * self.levels as f32;
        let index = place.max_precise(0.0).min((self.levels - 1) as f32).to_int::<i32x16<S>>().cast_unsigned();
        index ^ (index >> 1)
    }

    /// The gain of received QAM from a quantile of its parts' magnitudes, which ignores how far the outermost points
    /// overshoot. `None` when the constellation has no inner level.
    pub fn gain_by_inner_level(&self, magnitudes: &mut [f32]) -> Option<f32> {
        let level = self.levels.checked_sub(3).filter(|_| !self.modulation.is_psk())?;
        let rank = magnitudes.len() * level as usize / self.levels as usize;
        Some(*magnitudes.select_nth_unstable_by(rank, f32::total_cmp).1 / (level as f32 * self.unit))
    }

    /// Max-log likelihood ratios times the noise power, lowest bit first. Positive means zero.
    #[inline(always)]
    pub fn soft_bits<S: Simd>(&self, s: S, values: Cf32x16Reg<S>, ratios: &mut [F32x16]) {
        let (in_phase, quadrature) = ratios.split_at_mut(ratios.len() / 2);
        match (self.modulation, self.levels) {
            (Modulation::Psk(_), _) => max_log(
                s,
                ratios,
                #[inline(always)]
                |label| (values - Cf32x16Reg::splat(s, self.points[label])).norm_sqr(),
            ),
            // Constant lengths keep the usual cases in registers.
            (_, 2) => self.soft_axes(s, values, [&mut in_phase[..1], &mut quadrature[..1]]),
            (_, 4) => self.soft_axes(s, values, [&mut in_phase[..2], &mut quadrature[..2]]),
            _ => self.soft_axes(s, values, [in_phase, quadrature]),
        }
    }

    #[inline(always)]
    fn soft_axes<S: Simd>(&self, s: S, values: Cf32x16Reg<S>, [in_phase, quadrature]: [&mut [F32x16]; 2]) {
        max_log(
            s,
            in_phase,
            #[inline(always)]
            |label| squared(values.re - self.points[label].re),
        );
        max_log(
            s,
            quadrature,
            #[inline(always)]
            |label| squared(values.im - self.points[label].re),
        );
    }
}

#[inline(always)]
fn squared<S: Simd>(values: f32x16<S>) -> f32x16<S> {
    values * values
}

#[inline(always)]
fn max_log<S: Simd>(s: S, ratios: &mut [F32x16], distance: impl Fn(usize) -> f32x16<S>) {
    let mut nearest = [[splat(s, f32::MAX); 2]; 5];
    for label in 0..1 << ratios.len() {
        let distance = distance(label);
        for (bit, nearest) in nearest[..ratios.len()].iter_mut().enumerate() {
            nearest[label >> bit & 1] = nearest[label >> bit & 1].min(distance);
        }
    }
    for (ratio, [zero, one]) in ratios.iter_mut().zip(&nearest) {
        ratio.store(*one - *zero);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Isa, Row, dispatch};
    use crate::testing::random_lanes;

    #[test]
    fn points_have_unit_energy_and_neighbours_differ_in_one_bit() {
        for (name, modulation) in Modulation::NAMES {
            let points = Constellation::new(modulation).points;
            let energy = points.iter().map(|point| f64::from(point.norm_sqr())).sum::<f64>() / points.len() as f64;
            assert!((energy - 1.0).abs() < 1e-6, "{name}");
            let nearest = points[1..].iter().map(|point| (point - points[0]).norm()).fold(f32::MAX, f32::min);
            for (a, b) in (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                assert!((points[a] - points[b]).norm() > 1.01 * nearest || (a ^ b).count_ones() == 1, "{name}");
            }
            if modulation.is_psk() {
                let odd_multiple = |point: &Complex32| (point.arg() * points.len() as f32 / PI).rem_euclid(2.0);
                assert!(points.iter().all(|point| (odd_multiple(point) - 1.0).abs() < 1e-5), "{name}");
            }
        }
    }

    #[test]
    fn vector_mapping_gives_the_table_on_every_instruction_set() {
        for (isa, (_, modulation)) in Isa::available().into_iter().flat_map(|isa| Modulation::NAMES.map(|m| (isa, m))) {
            let constellation = Constellation::new(modulation);
            for first in (0..2048).step_by(LANES) {
                let (labels, mut mapped) = (std::array::from_fn(|lane| (first + lane) as u16), Cf32x16::ZERO);
                dispatch!(isa, s => mapped.store(constellation.map(s, &labels)));
                let table = &constellation.points;
                assert_eq!(mapped, Cf32x16::from_fn(|lane| table[(first + lane) % table.len()]));
            }
        }
    }

    #[test]
    fn vector_decisions_are_the_plain_ones_on_every_instruction_set() {
        let mut values = random_lanes(2, 64);
        values[0] = Cf32x16::from_fn(|lane| Complex32::cis(lane as f32) * [0.0, 1e30][lane % 2]);
        for (isa, (name, modulation)) in
            Isa::available().into_iter().flat_map(|isa| Modulation::NAMES.map(|m| (isa, m)))
        {
            let constellation = Constellation::new(modulation);
            for values in &values[usize::from(matches!(modulation, Modulation::Psk(_)))..] {
                let labels: Labels = dispatch!(isa, s => constellation.decide_all(s, values.load(s)).to_array());
                assert_eq!(labels, std::array::from_fn(|lane| constellation.decide(values.get(lane))), "{name}");
            }
        }
    }

    #[test]
    fn hard_and_soft_decisions_match_a_search_over_all_points() {
        let values = random_lanes(1, 8);
        for (_, modulation) in Modulation::NAMES {
            let constellation = Constellation::new(modulation);
            for value in (0..8 * LANES).map(|index| values.at(index)) {
                let distances: Vec<f32> = constellation.points.iter().map(|point| (value - point).norm_sqr()).collect();
                let nearest = |keep: &dyn Fn(usize) -> bool| {
                    (0..distances.len())
                        .filter(|&label| keep(label))
                        .map(|label| distances[label])
                        .fold(f32::MAX, f32::min)
                };
                assert_eq!(distances[usize::from(constellation.decide(value))], nearest(&|_| true));
                let mut ratios = vec![F32x16::default(); modulation.bits()];
                crate::simd::dispatch!(crate::simd::Isa::best(), s => constellation.soft_bits(s, Cf32x16Reg::splat(s, value), &mut ratios));
                for (bit, ratio) in ratios.into_iter().map(|ratios| ratios.0[5]).enumerate() {
                    let expected = nearest(&|label| label >> bit & 1 == 1) - nearest(&|label| label >> bit & 1 == 0);
                    assert!((ratio - expected).abs() < 1e-4);
                }
            }
        }
    }
}
