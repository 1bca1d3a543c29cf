//! Sums of reals that merge exactly in any order, so that threads and shards do not show in a result.

use serde::{Deserialize, Serialize};

/// A sum of non-negative reals in fixed point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ExactSum(u128);

impl ExactSum {
    const UNIT: f64 = (1u64 << 56) as f64;
    const LARGEST_TERM: f64 = 1e12;

    /// NaN counts as the largest term.
    pub fn of(value: f64) -> ExactSum {
        ExactSum((value.min(ExactSum::LARGEST_TERM) * ExactSum::UNIT) as u128)
    }

    pub fn add(&mut self, value: f64) {
        self.merge(ExactSum::of(value));
    }

    pub fn merge(&mut self, other: ExactSum) {
        self.0 = self.0.saturating_add(other.0);
    }

    pub fn value(self) -> f64 {
        self.0 as f64 / ExactSum::UNIT
    }
}
