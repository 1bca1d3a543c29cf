//! Takes the phase of the known gains out of each symbol, and follows the factor that the symbol has on top of them.

use crate::modem::FEWEST_FOLLOWED_SUBCARRIERS;
use crate::ofdm::Grid;
use crate::receive::CleanSymbol;
use crate::receive::rates::LEAST_GAIN;
use crate::simd::{
    Cf32x16, Cf32x16Reg, F32x16, Isa, Planes, Select, Simd, SimdBase, SimdFloat, dispatch, f32x16, splat,
};
use num_complex::Complex32;

/// A factor is followed once its square exceeds this multiple of the variance that distortion alone gives it.
/// Following all of it would take a part of the distortion away.
const SIGNIFICANT: f32 = 8.0;

/// The least-squares fit of `received = (1 + size + j turn) wanted`, over the real and imaginary parts that count.
pub struct FactorFit<S: Simd> {
    /// For the size and the turn: the error along it, and the energy that shows it.
    overlaps: [f32x16<S>; 2],
    energies: [f32x16<S>; 2],
    error_energy: f32x16<S>,
    parts: f32x16<S>,
}

/// One real coefficient of a fit.
#[derive(Clone, Copy)]
pub struct Coefficient {
    pub value: f32,
    pub variance: f32,
}

impl Coefficient {
    fn significant_part(self) -> f32 {
        let chance = SIGNIFICANT * self.variance / (self.value * self.value);
        if chance < 1.0 { self.value * (1.0 - chance * chance) } else { 0.0 }
    }
}

impl<S: Simd> FactorFit<S> {
    #[inline(always)]
    pub fn new(s: S) -> Self {
        let zero = splat(s, 0.0);
        FactorFit { overlaps: [zero; 2], energies: [zero; 2], error_energy: zero, parts: zero }
    }

    /// The wanted value is `point` times `size`. Parts of the point from `largest_part` up do not count, nor do empty slots.
    #[inline(always)]
    pub fn add(&mut self, s: S, received: Cf32x16Reg<S>, point: Cf32x16Reg<S>, size: f32x16<S>, largest_part: f32) {
        let (zero, wanted) = (splat(s, 0.0), point * size);
        let is_used = size.simd_gt(0.0).select(splat(s, 1.0), zero);
        let re = point.re.abs().simd_lt(largest_part).select(is_used, zero);
        let im = point.im.abs().simd_lt(largest_part).select(is_used, zero);
        let error = Cf32x16Reg { re: (received.re - wanted.re) * re, im: (received.im - wanted.im) * im };
        // A turn carries a part that overshoots into the other part, at the size at which it really arrives.
        let turned = Cf32x16Reg { re: received.re - error.re, im: received.im - error.im } * is_used;
        self.overlaps[0] += error.dot(wanted);
        self.overlaps[1] += error.im * turned.re - error.re * turned.im;
        self.energies[0] += wanted.re * wanted.re * re + wanted.im * wanted.im * im;
        self.energies[1] += turned.re * turned.re * im + turned.im * turned.im * re;
        self.error_energy += error.norm_sqr();
        self.parts += re + im;
    }

    /// The size and the turn.
    #[inline(always)]
    pub fn solve(self) -> [Coefficient; 2] {
        let overlaps = [self.overlaps[0].reduce_sum(), self.overlaps[1].reduce_sum()];
        let energies = [self.energies[0].reduce_sum().max(1e-35), self.energies[1].reduce_sum().max(1e-35)];
        let values = [overlaps[0] / energies[0], overlaps[1] / energies[1]];
        let unexplained = self.error_energy.reduce_sum() - values[0] * overlaps[0] - values[1] * overlaps[1];
        let variance = unexplained.max(0.0) / (self.parts.reduce_sum() - 2.0).max(1.0);
        [0, 1].map(|index| Coefficient { value: values[index], variance: variance / energies[index] })
    }
}

/// The phasor that takes a gain's phase out, and the gain's size. Both are zero where nothing arrives.
#[inline(always)]
pub fn polar<S: Simd>(s: S, gain: Cf32x16Reg<S>) -> (Cf32x16Reg<S>, f32x16<S>) {
    let size = gain.norm_sqr().sqrt();
    let arrives = size.simd_gt(LEAST_GAIN);
    (gain.conj() * arrives.select(splat(s, 1.0) / size, splat(s, 0.0)), arrives.select(size, splat(s, 0.0)))
}

pub struct Equalizer {
    isa: Isa,
    blocks: usize,
    follows_symbols: bool,
    /// The gains in polar form. Axes: user, block.
    rotations: Planes,
    sizes: Vec<F32x16>,
    /// For each user, the size from which a point's parts say nothing of the gain, because they overshoot.
    largest_parts: Vec<f32>,
    aligned: Planes,
}

impl Equalizer {
    pub fn new(isa: Isa, grid: &Grid, users: usize) -> Equalizer {
        Equalizer {
            isa,
            blocks: grid.blocks(),
            follows_symbols: grid.subcarriers >= FEWEST_FOLLOWED_SUBCARRIERS,
            rotations: Planes::zeroed(users, grid.blocks()),
            sizes: vec![F32x16::default(); users * grid.blocks()],
            largest_parts: vec![f32::MAX; users],
            aligned: Planes::zeroed(users, grid.blocks()),
        }
    }

    /// `gains` are zero in empty slots. With a `largest_part`, symbols are followed by the smaller parts alone.
    pub fn set_gains(&mut self, user: usize, gains: &[Cf32x16], largest_part: Option<f32>) {
        self.largest_parts[user] = largest_part.unwrap_or(f32::MAX);
        let places = self.rotations.row_mut(user).iter_mut().zip(&mut self.sizes[user * self.blocks..]);
        dispatch!(self.isa, s => for ((rotation, size), gain) in places.zip(gains) {
            let (phasor, magnitude) = polar(s, gain.load(s));
            rotation.store(phasor);
            size.store(magnitude);
        })
    }

    /// Returns the symbol without its gains' phases, and fills `sizes` with their sizes. Both have the axes user, block.
    pub fn align(&mut self, symbol: CleanSymbol, sizes: &mut [F32x16]) -> &Planes {
        dispatch!(self.isa, s => for (user, sizes) in sizes.chunks_exact_mut(self.blocks).enumerate() {
            let (aligned, first) = (self.aligned.row_mut(user), user * self.blocks);
            for (block, (aligned, size)) in aligned.iter_mut().zip(sizes.iter_mut()).enumerate() {
                aligned.store(symbol.received[first + block].load(s) * self.rotations[first + block].load(s));
                size.store(self.sizes[first + block].load(s) * symbol.fading[user]);
            }
            if self.follows_symbols {
                follow(s, aligned, sizes, symbol, user, self.largest_parts[user]);
            }
        });
        &self.aligned
    }
}

#[inline(always)]
fn follow<S: Simd>(
    s: S,
    aligned: &mut [Cf32x16],
    sizes: &mut [F32x16],
    symbol: CleanSymbol,
    user: usize,
    largest_part: f32,
) {
    let mut fit = FactorFit::new(s);
    for (block, (aligned, size)) in aligned.iter().zip(sizes.iter()).enumerate() {
        fit.add(s, aligned.load(s), symbol.points.at(user, block).load(s), size.load(s), largest_part);
    }
    let [size, turn] = fit.solve();
    let factor = Complex32::new(1.0 + size.significant_part(), turn.significant_part());
    if factor == Complex32::ONE {
        return;
    }
    let (rotation, scale) = polar(s, Cf32x16Reg::splat(s, factor));
    for (aligned, size) in aligned.iter_mut().zip(sizes) {
        aligned.store(aligned.load(s) * rotation);
        size.store(size.load(s) * scale);
    }
}
