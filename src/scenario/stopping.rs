//! How long a simulation runs: a point of a sweep, or a `loopback` that was given no length.

use super::Settings;
use super::idle;
use crate::base::error::Result;
use crate::options::{Fixed, Open, OptionReader, Options, Part, Whole, about};
use crate::receive::{Clusters, Counts};
use std::ops::Range;

pub const OPTIONS: Options = &[&ERRORS, &MOST_SYMBOLS];

const USUAL_BITS: u64 = 20_000_000;
const FEWEST_USUAL_TRIALS: u64 = 64;

/// With one channel throughout, a trial is about this many symbols.
const TRIAL_SYMBOLS: u64 = 128;

/// With frames it has so many, of which a sweep's first only sounds the channel.
const TRIAL_FRAMES: u64 = 4;

/// Rare bad channels often set the BER, so errors alone are not enough to stop on. With this many channels behind
/// them, the estimate's deviation is at most 15% of it, and stopping biases it by about 1%.
const CHANNELS_WITH_ERRORS: f64 = 45.0;

/// The trials of a run on given channels. Each of many shards needs as many channels with errors.
const FEWEST_TRIALS: u64 = 8;

pub static ERRORS: Fixed<Whole> = Fixed {
    about: about(
        "errors",
        "COUNT",
        Part::SimulatedReceiver,
        "Bit errors that end a run or a point without --symbols. Enough channels must have brought them too",
    )
    .idle(&[idle::GIVEN_LENGTH])
    .never_varied(),
    kind: Whole(1, u64::MAX),
    default: 1000,
};

pub static MOST_SYMBOLS: Open<Whole> = Open {
    about: about(
        "max-symbols",
        "COUNT",
        Part::SimulatedReceiver,
        "The most OFDM symbols for a run or a point without --symbols",
    )
    .idle(&[idle::GIVEN_LENGTH])
    .never_varied(),
    kind: Whole(1, super::run::LONGEST_RUN),
    otherwise: "about 20M bits",
};

/// The options that say when a run without a fixed length ends.
#[derive(Clone, Copy)]
pub struct StoppingRule {
    errors: u64,
    most_symbols: Option<u64>,
}

impl StoppingRule {
    pub fn read(reader: &mut OptionReader) -> Result<StoppingRule> {
        Ok(StoppingRule { errors: reader.get(&ERRORS)?, most_symbols: reader.optional(&MOST_SYMBOLS)? })
    }
}

/// A run as trials, each of which is one channel's symbols.
#[derive(Clone, Copy)]
pub struct Trials {
    /// The symbols of one trial, and the most in all.
    pub trial_symbols: u64,
    pub budget: u64,
    /// The errors at which it may stop early. `None` runs the whole budget.
    pub enough_errors: Option<u64>,
    /// It stops early only after a multiple of so many trials, which is a pass through a file.
    pub pass_trials: u64,
    pub clusters: Clusters,
    has_code: bool,
}

/// The symbols of one trial.
pub fn trial_symbols(settings: &Settings) -> u64 {
    let chain = &settings.chain;
    let together = chain.code.as_ref().map_or(1, |coding| coding.span) * chain.precoder.traits.together;
    match settings.air.coherence {
        0 if chain.frame.is_some() => TRIAL_FRAMES * chain.frame_period(),
        0 => TRIAL_SYMBOLS.next_multiple_of(together as u64),
        coherence => coherence,
    }
}

impl Trials {
    pub fn new(settings: &Settings, rule: StoppingRule) -> Trials {
        let (setup, chain) = (settings.setup(), &settings.chain);
        let trial_symbols = trial_symbols(settings);
        let bits = (setup.users * setup.grid.subcarriers * setup.constellation.bits()) as u64;
        let pass = settings.air.pass_symbols().unwrap_or(trial_symbols);
        let budget = match (settings.run.symbols, rule.most_symbols) {
            (Some(symbols), _) => symbols,
            (None, Some(most)) if settings.air.pass_symbols().is_some() && most >= pass => most / pass * pass,
            (None, Some(most)) => most.next_multiple_of(chain.frame_period()),
            (None, None) => USUAL_BITS.div_ceil(bits).max(FEWEST_USUAL_TRIALS * trial_symbols).next_multiple_of(pass),
        };
        let enough_errors = settings.run.symbols.is_none().then_some(rule.errors);
        let goes_by_passes = enough_errors.is_some() && budget >= pass;
        Trials {
            trial_symbols,
            budget,
            enough_errors,
            pass_trials: if goes_by_passes { pass / trial_symbols } else { 1 },
            clusters: settings.clusters(Some(budget)),
            has_code: chain.code.is_some(),
        }
    }

    pub fn symbols_of(&self, trial: u64) -> Range<u64> {
        trial * self.trial_symbols..((trial + 1) * self.trial_symbols).min(self.budget)
    }

    /// How far one of so many `shards` has come toward stopping early, after `done` trials. From one up it may stop.
    pub fn progress_by_errors(&self, total: &Counts, done: u64, shards: u64) -> f64 {
        let Some(enough_errors) = self.enough_errors else { return 0.0 };
        let (counted, errors) = if self.has_code {
            (total.coded_bits, total.errors_in_short_bursts())
        } else {
            (total.bits, total.bits.errors)
        };
        let by_errors = errors as f64 / enough_errors.div_ceil(shards) as f64;
        let by_channels = match self.clusters {
            Clusters::OnGivenChannels => done as f64 / FEWEST_TRIALS.div_ceil(shards) as f64,
            Clusters::RandomChannels => {
                counted.clusters_with_errors() / (CHANNELS_WITH_ERRORS / shards as f64).max(FEWEST_TRIALS as f64)
            }
        };
        let by_pass = done as f64 / done.max(1).next_multiple_of(self.pass_trials) as f64;
        by_errors.min(by_channels).min(by_pass)
    }
}
