//! Error counts and their confidence intervals. All sums are integers, so they merge exactly in any order.

use serde::{Deserialize, Serialize};

pub fn decibels(power: f64) -> f64 {
    10.0 * power.max(1e-30).log10()
}

/// A sum of non-negative reals in fixed point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ExactSum(u128);

impl ExactSum {
    const UNIT: f64 = (1u64 << 56) as f64;
    const LARGEST_TERM: f64 = 1e12;

    /// NaN counts as the largest term.
    pub fn add(&mut self, value: f64) {
        self.merge(ExactSum((value.min(ExactSum::LARGEST_TERM) * ExactSum::UNIT) as u128));
    }

    pub fn merge(&mut self, other: ExactSum) {
        self.0 = self.0.saturating_add(other.0);
    }

    pub fn value(self) -> f64 {
        self.0 as f64 / ExactSum::UNIT
    }
}

/// Errors among trials that come in clusters, such as the bits of one channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ErrorCount {
    pub trials: u64,
    pub errors: u64,
    pub clusters: u64,
    trials_squared: u128,
    errors_squared: u128,
    trials_times_errors: u128,
}

impl ErrorCount {
    pub fn add_cluster(&mut self, trials: u64, errors: u64) {
        let (wide_trials, wide_errors) = (u128::from(trials), u128::from(errors));
        self.merge(&ErrorCount {
            trials,
            errors,
            clusters: u64::from(trials > 0),
            trials_squared: wide_trials * wide_trials,
            errors_squared: wide_errors * wide_errors,
            trials_times_errors: wide_trials * wide_errors,
        });
    }

    pub fn merge(&mut self, other: &ErrorCount) {
        self.trials += other.trials;
        self.errors += other.errors;
        self.clusters += other.clusters;
        self.trials_squared += other.trials_squared;
        self.errors_squared += other.errors_squared;
        self.trials_times_errors += other.trials_times_errors;
    }

    pub fn rate(&self) -> Option<f64> {
        (self.trials > 0).then(|| self.errors as f64 / self.trials as f64)
    }

    /// A 95% Wilson interval on the number of independent trials that the spread between clusters supports.
    pub fn interval(&self) -> Option<[f64; 2]> {
        const NORMAL: f64 = 1.959_964;
        let (rate, trials, clusters) = (self.rate()?, self.trials as f64, self.clusters as f64);
        let (mut effective, mut quantile) = (trials, NORMAL);
        if self.clusters > 1 && self.errors > 0 {
            let spread = self.errors_squared as f64 - 2.0 * rate * self.trials_times_errors as f64
                + rate * rate * self.trials_squared as f64;
            let variance = spread.max(0.0) / (trials * trials) * clusters / (clusters - 1.0);
            effective = (rate * (1.0 - rate) / variance).min(trials);
            quantile = student_quantile(clusters - 1.0);
        }
        let bias = quantile * quantile / effective;
        let half_width = (bias * (rate * (1.0 - rate) + bias / 4.0)).sqrt();
        let bound = |side: f64| ((rate + bias / 2.0 + side * half_width) / (1.0 + bias)).clamp(0.0, 1.0);
        Some([if self.errors == 0 { 0.0 } else { bound(-1.0) }, bound(1.0)])
    }
}

/// The 97.5% point of Student's t, within 1%.
fn student_quantile(freedom: f64) -> f64 {
    match freedom {
        ..1.5 => 12.706,
        ..2.5 => 4.303,
        _ => 1.96 + 2.372 / freedom + 2.823 / freedom.powi(2) + 2.556 / freedom.powi(3) + 1.59 / freedom.powi(4),
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub bits: ErrorCount,
    pub coded_bits: ErrorCount,
    /// Constellation symbols.
    pub symbols: u64,
    pub symbol_errors: u64,
    pub error_energy: ExactSum,
    /// The error energy without the noise, and the symbols that it is from. Only a simulated receiver knows it.
    #[serde(default)]
    pub distortion_energy: ExactSum,
    #[serde(default)]
    pub distortion_symbols: u64,
}

impl Counts {
    pub fn merge(&mut self, other: &Counts) {
        self.bits.merge(&other.bits);
        self.coded_bits.merge(&other.coded_bits);
        self.symbols += other.symbols;
        self.symbol_errors += other.symbol_errors;
        self.error_energy.merge(other.error_energy);
        self.distortion_energy.merge(other.distortion_energy);
        self.distortion_symbols += other.distortion_symbols;
    }

    pub fn ser(&self) -> Option<f64> {
        (self.symbols > 0).then(|| self.symbol_errors as f64 / self.symbols as f64)
    }

    pub fn evm_db(&self) -> Option<f64> {
        (self.symbols > 0).then(|| decibels(self.error_energy.value() / self.symbols as f64))
    }

    pub fn distortion_db(&self) -> Option<f64> {
        let symbols = self.distortion_symbols;
        (symbols > 0).then(|| decibels(self.distortion_energy.value() / symbols as f64))
    }
}

/// Rates in b/s/Hz, summed over channels.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rates {
    channels: u64,
    users: Vec<ExactSum>,
    weakest: ExactSum,
}

impl Rates {
    fn new(users: usize) -> Rates {
        Rates { users: vec![ExactSum::default(); users], ..Rates::default() }
    }

    pub fn add_channel(&mut self, rates: &[f64]) {
        self.channels += 1;
        self.users.iter_mut().zip(rates).for_each(|(sum, &rate)| sum.add(rate));
        self.weakest.add(rates.iter().copied().fold(f64::MAX, f64::min));
    }

    fn merge(&mut self, other: &Rates) {
        self.channels += other.channels;
        self.users.iter_mut().zip(&other.users).for_each(|(sum, &other)| sum.merge(other));
        self.weakest.merge(other.weakest);
    }

    fn mean(&self, sum: f64) -> Option<f64> {
        (self.channels > 0).then(|| sum / self.channels as f64)
    }

    pub fn user(&self, user: usize) -> Option<f64> {
        self.mean(self.users[user].value())
    }

    /// The SQINR that would give the user's rate if it were the same everywhere.
    pub fn sqinr_db(&self, user: usize) -> Option<f64> {
        self.user(user).map(|rate| decibels(rate.exp2() - 1.0))
    }

    pub fn sum(&self) -> Option<f64> {
        self.mean(self.users.iter().map(|sum| sum.value()).sum())
    }

    pub fn weakest(&self) -> Option<f64> {
        self.mean(self.weakest.value())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub total: Counts,
    pub users: Vec<Counts>,
    pub measured: Rates,
    pub predicted: Rates,
}

impl Tally {
    pub fn new(users: usize) -> Tally {
        Tally {
            total: Counts::default(),
            users: vec![Counts::default(); users],
            measured: Rates::new(users),
            predicted: Rates::new(users),
        }
    }

    /// Whether all its lists are for the same users, which a tally read from a file need not be.
    pub fn is_consistent(&self) -> bool {
        !self.users.is_empty()
            && [&self.measured, &self.predicted].iter().all(|rates| rates.users.len() == self.users.len())
    }

    /// Each user's error energy without the noise, over `symbols` constellation symbols.
    pub fn add_distortion(&mut self, energies: &[f64], symbols: u64) {
        for (user, &energy) in self.users.iter_mut().zip(energies) {
            for counts in [user, &mut self.total] {
                counts.distortion_energy.add(energy);
                counts.distortion_symbols += symbols;
            }
        }
    }

    pub fn merge(&mut self, other: &Tally) {
        self.total.merge(&other.total);
        self.users.iter_mut().zip(&other.users).for_each(|(counts, other)| counts.merge(other));
        self.measured.merge(&other.measured);
        self.predicted.merge(&other.predicted);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, stream};
    use rand::RngExt;

    #[test]
    fn one_cluster_gives_the_textbook_wilson_interval() {
        let mut count = ErrorCount::default();
        count.add_cluster(100, 10);
        let [low, high] = count.interval().unwrap();
        assert!((low - 0.05523).abs() < 1e-4 && (high - 0.17437).abs() < 1e-4);
    }

    #[test]
    fn the_interval_covers_the_mean_when_errors_cluster() {
        let mut random = stream(1, Purpose::Noise, 0);
        let covered = (0..1000).filter(|_| {
            let mut count = ErrorCount::default();
            // Each channel has its own error rate, exponential with mean 0.01.
            (0..40).for_each(|_| count.add_cluster(100_000, (-1000.0 * (1.0 - random.random::<f64>()).ln()) as u64));
            count.interval().is_some_and(|[low, high]| low <= 0.01 && 0.01 <= high)
        });
        assert!((920..=985).contains(&covered.count()));
    }
}
