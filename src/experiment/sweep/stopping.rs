//! When a point has run for long enough.

use super::Shard;
use super::plan::Point;
use super::state::Totals;
use crate::receive::Clusters;

/// Rare bad channels often set the BER, so errors alone are not enough to stop on. With this many channels behind
/// them, the estimate's deviation is at most 15% of it, and stopping biases it by about 1%.
const CHANNELS_WITH_ERRORS: f64 = 45.0;

/// The trials of a point on given channels. Each of many shards needs as many channels with errors.
const FEWEST_TRIALS: u64 = 8;

/// The share of a point's work that `shard` has done, by whichever of its limits is nearer.
pub fn progress(point: &Point, totals: &Totals, shard: Shard) -> f64 {
    let by_budget = totals.trials as f64 / point.trials_in(shard) as f64;
    let Some(enough_errors) = point.enough_errors else { return by_budget.min(1.0) };
    let total = &totals.tally.total;
    let (counted, errors) = match point.settings.chain.code {
        Some(_) => (total.coded_bits, total.errors_in_short_bursts()),
        None => (total.bits, total.bits.errors),
    };
    let by_errors = errors as f64 / enough_errors.div_ceil(shard.count) as f64;
    let by_channels = match point.clusters {
        Clusters::OnGivenChannels => totals.trials as f64 / FEWEST_TRIALS.div_ceil(shard.count) as f64,
        Clusters::RandomChannels => {
            counted.clusters_with_errors() / (CHANNELS_WITH_ERRORS / shard.count as f64).max(FEWEST_TRIALS as f64)
        }
    };
    let by_pass = totals.trials as f64 / totals.trials.max(1).next_multiple_of(point.pass_trials) as f64;
    by_errors.min(by_channels).min(by_pass).max(by_budget).min(1.0)
}
