//! Fits each user's gain on each subcarrier to noise-free symbols whose points are known.
//!
//! The first data symbols on a channel serve as those, so a slow precoder need not run twice. A gain that is fitted to few
//! values would give their data away, so the estimator says how many symbols it needs, and pilots make up the rest.

use super::Equalizer;
use super::equalizer::{FactorFit, polar};
use super::smoother::Smoother;
use crate::modem::{Constellation, FEWEST_FOLLOWED_SUBCARRIERS};
use crate::ofdm::Grid;
use crate::receive::CleanSymbol;
use crate::receive::sent::SymbolBuffer;
use crate::simd::{Cf32x16, Cf32x16Reg, F32x16, Isa, Row, Select, Simd, SimdBase, dispatch, splat};
use num_complex::Complex32;

/// With so many values for each gain that is fitted apart, the fit moves the distortion by under 0.1 dB.
const VALUES_PER_GAIN: f64 = 80.0;

/// Strong distortion hides how the gain varies, and the fit would smooth that away. So many values are wanted where the
/// distortion equals the signal.
const VALUES_PER_DISTORTION: f64 = 8000.0;

/// Fewer values would not show how the gain varies over the subcarriers.
const FEWEST_VALUES: usize = 512;
const MOST_SYMBOLS_FOR_THOSE: usize = 64;

/// The data that are used before any pilots: about so many of a user's values, within this range of symbols.
const DATA_VALUES: usize = 4096;
const DATA_SYMBOLS: [usize; 2] = [8, 128];

/// A cap on the values of all users that pilots may fill the buffer to.
const MOST_BUFFERED_VALUES: usize = 1 << 21;

/// Distortion under this share of the signal is rounding, and the gains are then exact.
const ROUNDING: f64 = 1e-10;

/// The gains and the symbols' factors are fitted in turn, so many times.
const ROUNDS: usize = 2;

/// Outer points overshoot if the inner levels are smaller than the fit by this share, and by so many standard deviations.
const LEAST_OVERSHOOT: f32 = 0.02;
const OVERSHOOT_DEVIATIONS: f32 = 4.0;

/// The points of one user that a fit goes by.
struct FittedPoints<'a> {
    symbols: &'a SymbolBuffer,
    user: usize,
    largest_part: f32,
}

impl FittedPoints<'_> {
    /// The other points are zero, as those in empty slots are.
    #[inline(always)]
    fn at<S: Simd>(&self, s: S, symbol: CleanSymbol, block: usize) -> Cf32x16Reg<S> {
        let point = symbol.points.at(self.user, block).load(s);
        Cf32x16Reg::select(point.re.abs().max(point.im.abs()).simd_lt(self.largest_part), point, Cf32x16Reg::zero(s))
    }
}

pub struct GainEstimator {
    isa: Isa,
    subcarriers: usize,
    users: usize,
    outer_threshold: Option<f32>,
    smoother: Smoother,
    /// One user's gains, and the energy of the points that each is from.
    gains: Vec<Cf32x16>,
    energies: Vec<F32x16>,
    /// That user's factor in each symbol.
    factors: Vec<Complex32>,
}

impl GainEstimator {
    pub fn new(isa: Isa, grid: Grid, users: usize, constellation: &Constellation) -> GainEstimator {
        GainEstimator {
            isa,
            subcarriers: grid.subcarriers,
            users,
            outer_threshold: constellation.outer_threshold(),
            smoother: Smoother::new(grid),
            gains: vec![Cf32x16::ZERO; grid.blocks()],
            energies: vec![F32x16::default(); grid.blocks()],
            factors: Vec::with_capacity(DATA_SYMBOLS[1]),
        }
    }

    /// The data symbols to wait for, if the channel lasts so long.
    pub fn data_symbols(&self) -> usize {
        DATA_VALUES.div_ceil(self.subcarriers).clamp(DATA_SYMBOLS[0], DATA_SYMBOLS[1])
    }

    /// The most symbols that it takes, pilots included.
    pub fn most_symbols(&self) -> usize {
        let affordable = MOST_BUFFERED_VALUES / (self.users * self.subcarriers);
        affordable.min(VALUES_PER_GAIN as usize).max(self.data_symbols())
    }

    /// The fewest symbols that it takes.
    pub fn fewest_symbols(&self) -> usize {
        FEWEST_VALUES.div_ceil(self.subcarriers).min(MOST_SYMBOLS_FOR_THOSE)
    }

    /// Gives the `equalizer` the gains that the `symbols` show. Returns how many symbols such gains need.
    pub fn estimate(&mut self, symbols: &SymbolBuffer, equalizer: &mut Equalizer) -> usize {
        let mut wanted_symbols: f64 = 0.0;
        for user in 0..self.users {
            let mut shortfall = self.fit_user(symbols, user, f32::MAX);
            let largest_part = self.outer_threshold.filter(|&threshold| self.overshoots(symbols, user, threshold));
            if let Some(largest_part) = largest_part {
                shortfall = self.fit_user(symbols, user, largest_part);
            }
            equalizer.set_gains(user, &self.gains, largest_part);
            wanted_symbols = wanted_symbols.max(shortfall * symbols.count() as f64);
        }
        wanted_symbols.round() as usize
    }

    /// Fits the gains to the points whose parts are both under `largest_part`. Returns the factor by which those are too few.
    fn fit_user(&mut self, symbols: &SymbolBuffer, user: usize, largest_part: f32) -> f64 {
        let fitted = FittedPoints { symbols, user, largest_part };
        let [residual, values] = dispatch!(self.isa, s => self.fit_each_subcarrier(s, &fitted)).map(f64::from);
        let fit = self.smoother.smooth(&mut self.gains, &self.energies, residual, values);
        let share = fit.distortion * self.subcarriers as f64 / self.gains.energy().max(f64::MIN_POSITIVE);
        let wanted_values = (VALUES_PER_GAIN * fit.freedom).max(VALUES_PER_DISTORTION * share.min(1.0));
        if share <= ROUNDING { 0.0 } else { wanted_values / values }
    }

    /// Returns the energy that is left unexplained, and the number of values that were fitted.
    #[inline(always)]
    fn fit_each_subcarrier<S: Simd>(&mut self, s: S, fitted: &FittedPoints) -> [f32; 2] {
        let FittedPoints { symbols, user, .. } = *fitted;
        self.factors.clear();
        self.factors.extend((0..symbols.count()).map(|place| Complex32::from(symbols.at(place).fading[user])));
        let rounds = if self.subcarriers >= FEWEST_FOLLOWED_SUBCARRIERS { ROUNDS } else { 0 };
        for round in 0..=rounds {
            if round > 0 {
                self.fit_factors(s, fitted);
            }
            self.fit_gains(s, fitted);
        }
        let (mut residual, mut values) = (splat(s, 0.0), splat(s, 0.0));
        for (place, &factor) in self.factors.iter().enumerate() {
            let (symbol, factor) = (symbols.at(place), Cf32x16Reg::splat(s, factor));
            for (block, (received, gain)) in symbol.received.row(user).iter().zip(&self.gains).enumerate() {
                let point = fitted.at(s, symbol, block);
                let is_fitted = point.norm_sqr().simd_gt(0.0).select(splat(s, 1.0), splat(s, 0.0));
                residual += (received.load(s) - gain.load(s) * factor * point).norm_sqr() * is_fitted;
                values += is_fitted;
            }
        }
        [residual.reduce_sum(), values.reduce_sum()]
    }

    #[inline(always)]
    fn fit_gains<S: Simd>(&mut self, s: S, fitted: &FittedPoints) {
        let FittedPoints { symbols, user, .. } = *fitted;
        self.gains.fill(Cf32x16::ZERO);
        self.energies.fill(F32x16::default());
        for (place, &factor) in self.factors.iter().enumerate() {
            let (symbol, factor) = (symbols.at(place), Cf32x16Reg::splat(s, factor));
            for (block, (overlap, energy)) in self.gains.iter_mut().zip(&mut self.energies).enumerate() {
                let sent = fitted.at(s, symbol, block) * factor;
                overlap.store(overlap.load(s).plus_conj_product(sent, symbol.received.row(user)[block].load(s)));
                energy.store(energy.load(s) + sent.norm_sqr());
            }
        }
        for (gain, energy) in self.gains.iter_mut().zip(&self.energies) {
            gain.store(gain.load(s) * (splat(s, 1.0) / energy.load(s).max(1e-30)));
        }
    }

    #[inline(always)]
    fn fit_factors<S: Simd>(&mut self, s: S, fitted: &FittedPoints) {
        let FittedPoints { symbols, user, .. } = *fitted;
        for (place, factor) in self.factors.iter_mut().enumerate() {
            let (symbol, mut overlap, mut energy) = (symbols.at(place), Cf32x16Reg::zero(s), splat(s, 0.0));
            for (block, (received, gain)) in symbol.received.row(user).iter().zip(&self.gains).enumerate() {
                let wanted = fitted.at(s, symbol, block) * gain.load(s);
                overlap = overlap.plus_conj_product(wanted, received.load(s));
                energy += wanted.norm_sqr();
            }
            let energy = energy.reduce_sum();
            if energy > 0.0 {
                *factor = Complex32::new(overlap.re.reduce_sum(), overlap.im.reduce_sum()) / energy;
            }
        }
        // The factors and the gains could trade any common factor. The gains are to hold it, so the mean stays as it was.
        let fading: f32 = (0..symbols.count()).map(|place| symbols.at(place).fading[user]).sum();
        let correction = fading / self.factors.iter().sum::<Complex32>();
        if correction.is_finite() {
            self.factors.iter_mut().for_each(|factor| *factor *= correction);
        }
    }

    /// A precoder may push the outer points far into their regions, and then only the inner levels show where the
    /// thresholds lie.
    fn overshoots(&self, symbols: &SymbolBuffer, user: usize, outer_threshold: f32) -> bool {
        let [size, _] = dispatch!(self.isa, s => {
            let mut fit = FactorFit::new(s);
            for (place, &factor) in self.factors.iter().enumerate() {
                let (symbol, factor) = (symbols.at(place), Cf32x16Reg::splat(s, factor));
                for (block, (received, gain)) in symbol.received.row(user).iter().zip(&self.gains).enumerate() {
                    let (rotation, size) = polar(s, gain.load(s) * factor);
                    fit.add(s, received.load(s) * rotation, symbol.points.at(user, block).load(s), size, outer_threshold);
                }
            }
            fit.solve()
        });
        -size.value > LEAST_OVERSHOOT.max(OVERSHOOT_DEVIATIONS * size.variance.sqrt())
    }
}
