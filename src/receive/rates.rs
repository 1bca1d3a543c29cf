//! Each user's rate behind the gains that the receiver decides with.
//!
//! Interference and distortion are measured on the noise-free signal, and the noise's known power is added. A few noisy
//! symbols could not tell a low SQINR from none.

use super::SentPoints;
use crate::ofdm::Grid;
use crate::simd::{F32x16, Isa, LANES, Planes, Select, SimdBase, dispatch, splat};

/// With fewer symbols on one channel, a measured SQINR says too little.
const FEWEST_SYMBOLS: u64 = 8;

/// Sums in f32 stop growing properly after many more terms.
const MOST_SYMBOLS: u64 = 1 << 16;

/// Gains under this are no signal.
pub const LEAST_GAIN: f32 = 1e-15;

/// Sums over symbols. The *wanted* value is the point times the gain, and the *error* is the rest of what arrives.
#[derive(Clone, Copy, Default)]
struct Sums {
    gain_power: F32x16,
    wanted_power: F32x16,
    error_along_wanted: F32x16,
    error_power: F32x16,
    error_power_squared: F32x16,
}

/// One slot's means.
struct Slot {
    gain_power: f64,
    wanted_power: f64,
    error_along_wanted: f64,
    error_power: f64,
    error_power_squared: f64,
}

pub struct RateMeter {
    isa: Isa,
    grid: Grid,
    noise_power: f64,
    occupancy: Vec<F32x16>,
    /// Axes: user, block.
    sums: Vec<Sums>,
    symbols: u64,
    per_user: Vec<f64>,
}

impl RateMeter {
    pub fn new(isa: Isa, grid: Grid, users: usize, noise_power: f64) -> RateMeter {
        let sums = vec![Sums::default(); users * grid.blocks()];
        RateMeter { isa, grid, noise_power, occupancy: grid.occupancy(), sums, symbols: 0, per_user: vec![0.0; users] }
    }

    /// Takes one symbol, and returns each user's error energy after the gains. The arrays have the axes user, block.
    pub fn add(&mut self, clean: &Planes, points: SentPoints, gains: &[F32x16]) -> &[f64] {
        let blocks = self.grid.blocks();
        self.symbols += 1;
        dispatch!(self.isa, s => for (user, sums) in self.sums.chunks_exact_mut(blocks).enumerate() {
            let mut distortion = splat(s, 0.0);
            for (block, sums) in sums.iter_mut().enumerate() {
                let point = points.at(user, block).load(s);
                let gain = gains[user * blocks + block].load(s).max(0.0);
                let wanted = point * gain;
                let error = clean.row(user)[block].load(s) - wanted;
                let power = error.norm_sqr();
                sums.gain_power.store(sums.gain_power.load(s) + gain * gain);
                sums.wanted_power.store(sums.wanted_power.load(s) + wanted.norm_sqr());
                sums.error_along_wanted.store(sums.error_along_wanted.load(s) + error.dot(wanted));
                sums.error_power.store(sums.error_power.load(s) + power);
                sums.error_power_squared.store(sums.error_power_squared.load(s) + power * power);
                let equalized = gain.simd_gt(LEAST_GAIN).select(power / (gain * gain), point.norm_sqr());
                distortion += equalized * self.occupancy[block].load(s);
            }
            self.per_user[user] = distortion.reduce_sum().into();
        });
        &self.per_user
    }

    pub fn is_full(&self) -> bool {
        self.symbols >= MOST_SYMBOLS
    }

    /// Each user's rate in b/s/Hz since the last call, if there were enough symbols.
    pub fn take(&mut self) -> Option<&[f64]> {
        let is_enough = self.symbols >= FEWEST_SYMBOLS;
        if is_enough {
            for user in 0..self.per_user.len() {
                self.per_user[user] = self.rate(user);
            }
        }
        self.symbols = 0;
        self.sums.fill(Sums::default());
        is_enough.then_some(&self.per_user)
    }

    fn slots(&self, user: usize) -> impl Iterator<Item = Slot> {
        self.grid.slots().map(move |slot| {
            let sums = &self.sums[user * self.grid.blocks() + slot / LANES];
            let mean = |sum: &F32x16| f64::from(sum.0[slot % LANES]) / self.symbols as f64;
            Slot {
                gain_power: mean(&sums.gain_power),
                wanted_power: mean(&sums.wanted_power),
                error_along_wanted: mean(&sums.error_along_wanted),
                error_power: mean(&sums.error_power),
                error_power_squared: mean(&sums.error_power_squared),
            }
        })
    }

    /// A gain that is too large or too small throughout loses no information, so one factor is fitted to all slots.
    fn rate(&self, user: usize) -> f64 {
        let symbols = self.symbols as f64;
        let subcarriers = self.grid.subcarriers as f64;
        let wanted: f64 = self.slots(user).map(|slot| slot.wanted_power).sum();
        if wanted <= 0.0 {
            return 0.0;
        }
        let excess = self.slots(user).map(|slot| slot.error_along_wanted).sum::<f64>() / wanted;
        // The fit takes up one of the error's real dimensions.
        let left_by_fit = 1.0 - 0.5 / (symbols * subcarriers);
        let disturbance = |slot: &Slot| {
            let power = slot.error_power - 2.0 * excess * slot.error_along_wanted + excess * excess * slot.wanted_power;
            power.max(0.0) / left_by_fit
        };
        let weighted: f64 = self.slots(user).map(|slot| slot.wanted_power * disturbance(&slot)).sum();
        let variance_of_fit = weighted / (2.0 * symbols * wanted * wanted);
        let factor_squared = ((1.0 + excess).max(0.0).powi(2) - variance_of_fit).max(0.0);
        let nats = |slot: Slot| {
            let disturbance = disturbance(&slot);
            let variance = disturbance * disturbance * relative_variance(&slot, symbols);
            unbiased_nats(factor_squared * slot.gain_power, disturbance + self.noise_power, variance)
        };
        self.slots(user).map(nats).sum::<f64>() / subcarriers / std::f64::consts::LN_2
    }
}

/// The variance of the mean error power over its square: `1 / symbols` for a Gaussian error, zero for a constant one.
fn relative_variance(slot: &Slot, symbols: f64) -> f64 {
    let scatter = slot.error_power_squared / slot.error_power.powi(2) - 1.0;
    if !scatter.is_finite() {
        return 0.0;
    }
    (scatter * (symbols + 1.0) / (symbols * (symbols - 1.0))).clamp(0.0, 0.5)
}

/// `ln(1 + signal / rest)`, less what the `variance` of the estimate of `rest` adds to it on average.
fn unbiased_nats(signal: f64, rest: f64, variance: f64) -> f64 {
    let curvature = rest.powi(-2) - (signal + rest).powi(-2);
    (signal / rest).ln_1p() - variance * curvature / 2.0
}
