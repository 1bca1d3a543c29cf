//! Each user's gain and SQINR behind the DAC, for Gaussian symbols, by Bussgang's theorem and the exact arcsine law.

use super::LinearDesign;
use crate::channel::{Channel, ResponseBlocks};
use crate::frontend::Dac;
use crate::ofdm::{Grid, Transform};
use crate::precode::Setup;
use crate::simd::math::asin;
use crate::simd::{Cf32x16, Cf32x16Reg, F32x16, LANES, Matrices, Planes, Row, Simd, SimdFloat, dispatch, splat};
use num_complex::Complex32;
use std::f32::consts::{PI, TAU};

/// More phases than this change the law by less than 0.01 dB.
const MOST_PHASE_BITS: u32 = 6;

fn phases(dac: Dac) -> usize {
    1 << if let Dac::Phase(bits) = dac { bits.min(MOST_PHASE_BITS) } else { MOST_PHASE_BITS }
}

/// Roughly the arcsines that one prediction takes.
pub fn cost(antennas: usize, grid: &Grid, dac: Dac) -> usize {
    if dac == Dac::Ideal { 0 } else { antennas * antennas * grid.time_blocks() * LANES * phases(dac) / 4 }
}

/// The linear part of each antenna's DAC.
fn bussgang_gains(setup: &Setup, design: &LinearDesign) -> Vec<f32> {
    if setup.dac == Dac::Ideal {
        return vec![1.0; setup.antennas];
    }
    let gain =
        |(amplitude, deviation): (&f32, f32)| amplitude * setup.dac.bussgang_gain() as f32 / deviation.max(1e-15);
    design.amplitudes.iter().zip(deviations(setup, design)).map(gain).collect()
}

fn deviations(setup: &Setup, design: &LinearDesign) -> Vec<f32> {
    let mut energies = vec![0.0; setup.antennas];
    for block in 0..design.weights.blocks {
        for (antenna, energy) in energies.iter_mut().enumerate() {
            *energy += design.energy(setup.isa, block, antenna);
        }
    }
    energies.into_iter().map(|energy| design.deviation_of(energy)).collect()
}

#[inline(always)]
fn effective_gain<S: Simd>(
    s: S,
    channel: &[Cf32x16],
    gains: &[f32],
    weights: &Matrices,
    block: usize,
    stream: usize,
) -> Cf32x16Reg<S> {
    let mut sum = Cf32x16Reg::zero(s);
    for (antenna, (link, &gain)) in channel.iter().zip(gains).enumerate() {
        sum = sum.plus_product(link.load(s) * gain, weights.row(block, antenna)[stream].load(s));
    }
    sum
}

/// Whether Bussgang's gains are what pilots would show. The DAC's input must be about Gaussian, unless the DAC is ideal.
pub fn has_exact_gains(setup: &Setup) -> bool {
    /// A sum of so many random points is close enough to Gaussian.
    const FEWEST_TERMS: usize = 64;
    let is_gaussian = setup.users * setup.grid.subcarriers >= FEWEST_TERMS;
    !setup.front_end.is_driven() && (setup.dac == Dac::Ideal || is_gaussian)
}

/// The gain of each user's own symbol. Axes: user, block.
pub fn user_gains(setup: &Setup, channel: &Channel, design: &LinearDesign) -> Planes {
    let blocks = setup.grid.blocks();
    let antenna_gains = bussgang_gains(setup, design);
    let weights = design.by_slot(setup.isa);
    let mut response = ResponseBlocks::new(&setup.grid, setup.users, setup.antennas);
    let mut gains = Planes::zeroed(setup.users, blocks);
    for block in 0..blocks {
        let links = response.of(channel, block);
        // The weights are read in the order in which they lie, because they are far larger than the cache.
        dispatch!(setup.isa, s => for (antenna, &antenna_gain) in antenna_gains.iter().enumerate() {
            for (user, weight) in weights.row(block, antenna)[..setup.users].iter().enumerate() {
                let link = links[user * setup.antennas + antenna].load(s) * antenna_gain;
                let gain = &mut gains[user * blocks + block];
                gain.store(gain.load(s).plus_product(link, weight.load(s)));
            }
        });
    }
    gains
}

/// Axes: user, block. Zero in empty slots.
pub fn sqinr(setup: &Setup, response: &Matrices, design: &LinearDesign, noise_power: f64) -> Vec<F32x16> {
    let antenna_gains = bussgang_gains(setup, design);
    let weights = design.by_slot(setup.isa);
    let mut ratios = vec![F32x16::default(); setup.users * response.blocks];
    if setup.dac != Dac::Ideal {
        add_distortion(setup, response, design, &weights, &mut ratios);
    }
    dispatch!(setup.isa, s => for (index, ratio) in ratios.iter_mut().enumerate() {
        let (user, block) = (index / response.blocks, index % response.blocks);
        let (mut signal, mut disturbance) = (splat(s, 0.0), crate::simd::SimdBase::max(ratio.load(s), 0.0) + noise_power as f32);
        for stream in 0..weights.columns {
            let gain = effective_gain(s, response.row(block, user), &antenna_gains, &weights, block, stream);
            if stream == user {
                signal = gain.norm_sqr();
            } else {
                disturbance += gain.norm_sqr();
            }
        }
        ratio.store(signal / disturbance);
    });
    ratios
}

/// Each user's mean of `log2(1 + SQINR)` over the subcarriers.
pub fn rates(grid: &Grid, sqinr: &[F32x16]) -> Vec<f64> {
    let rate = |ratios: &[F32x16]| {
        ratios.iter().flat_map(|ratios| ratios.0).map(|ratio| f64::from(1.0 + ratio).log2()).sum::<f64>()
    };
    sqinr.chunks_exact(grid.blocks()).map(|ratios| rate(ratios) / grid.subcarriers as f64).collect()
}

pub fn weakest_rate(setup: &Setup, response: &Matrices, design: &LinearDesign, noise_power: f64) -> f64 {
    rates(&setup.grid, &sqinr(setup, response, design, noise_power)).into_iter().fold(f64::MAX, f64::min)
}

/// Adds the quantization error's power at each user: for each pair of antennas, from the inputs' cross-spectrum to
/// their correlation over time, through the law, and back.
fn add_distortion(setup: &Setup, response: &Matrices, design: &LinearDesign, weights: &Matrices, power: &mut [F32x16]) {
    let grid = &setup.grid;
    let (transform, deviations) = (Transform::new(setup.isa, *grid), deviations(setup, design));
    let (mut scratch, root_fft) = (transform.scratch(), (grid.fft as f32).sqrt());
    let (mut spectrum, mut correlation) = (vec![Cf32x16::ZERO; grid.blocks()], vec![Cf32x16::ZERO; grid.time_blocks()]);
    let law = ArcsineLaw::new(setup.dac);
    for (first, second) in (0..setup.antennas).flat_map(|first| (0..=first).map(move |second| (first, second))) {
        let unit = 1.0 / (root_fft * deviations[first] * deviations[second]).max(1e-30);
        dispatch!(setup.isa, s => for (block, cross) in spectrum.iter_mut().enumerate() {
            let mut sum = Cf32x16Reg::zero(s);
            for (a, b) in weights.row(block, first).iter().zip(weights.row(block, second)) {
                sum = sum.plus_conj_product(b.load(s), a.load(s));
            }
            cross.store(sum * unit);
        });
        transform.ifft(&spectrum, &mut correlation, &mut scratch);
        dispatch!(setup.isa, s => for value in &mut correlation {
            value.store(law.error_correlation(s, value.load(s)));
        });
        if first == second {
            // The arcsine is too steep at one to take a rounded argument.
            correlation.put(0, Complex32::from(1.0 - law.linear));
        }
        transform.fft(&correlation, &mut spectrum, &mut scratch);
        let scale =
            root_fft * design.amplitudes[first] * design.amplitudes[second] * if first == second { 1.0 } else { 2.0 };
        dispatch!(setup.isa, s => for (index, power) in power.iter_mut().enumerate() {
            let (user, block) = (index / response.blocks, index % response.blocks);
            let links = response.row(block, user);
            let through = (links[first].load(s) * spectrum[block].load(s)).dot(links[second].load(s));
            power.store(through.mul_add(scale, power.load(s)));
        });
    }
}

/// Equation (12) of Mazher, Mezghani and Heath.
struct ArcsineLaw {
    directions: Vec<Complex32>,
    weight: f32,
    linear: f32,
}

impl ArcsineLaw {
    fn new(dac: Dac) -> ArcsineLaw {
        let phases = phases(dac) as f32;
        ArcsineLaw {
            directions: (0..phases as usize / 2).map(|step| Complex32::cis(TAU * step as f32 / phases)).collect(),
            weight: phases / PI * (PI / phases).sin().powi(2),
            linear: (phases * (PI / phases).sin()).powi(2) / (4.0 * PI),
        }
    }

    /// The correlation of two DACs' errors, from that of their inputs.
    #[inline(always)]
    fn error_correlation<S: Simd>(&self, s: S, input: Cf32x16Reg<S>) -> Cf32x16Reg<S> {
        let mut sum = input * -self.linear;
        for &direction in &self.directions {
            let direction = Cf32x16Reg::splat(s, direction);
            sum = sum + direction * (asin(s, input.dot(direction)) * self.weight);
        }
        sum
    }
}
