//! One part of a sweep that is spread over machines.

use crate::base::error::{Result, bad_input};
use serde::{Deserialize, Serialize};

/// Takes the trials whose number leaves `index` over after division by `count`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    pub const WHOLE: Shard = Shard { index: 0, count: 1 };

    pub fn parse(text: &str) -> Result<Shard> {
        let parsed = text.split_once('/').and_then(|(index, count)| {
            Some(Shard { index: index.trim().parse().ok()?, count: count.trim().parse().ok()? })
        });
        parsed
            .filter(|shard| shard.index < shard.count && shard.count <= 1 << 20)
            .ok_or_else(|| bad_input!("--shard is '{text}'; give I/N with I from 0 to N - 1, like 0/4"))
    }

    /// How many of `trials` are this shard's.
    pub fn share(self, trials: u64) -> u64 {
        trials.saturating_sub(self.index).div_ceil(self.count)
    }
}
