//! How fast the real channel moves, from its soundings: where it will be, and whether that raises the errors.

use crate::receive::{Sounding, decibels};
use std::collections::VecDeque;

/// Soundings are compared over one frame and over at least so many. Their noise is the same in both.
const LONG_SPAN: u64 = 8;

/// A change from one frame to the next that is more than this beyond the noise needs no longer look.
const PLAIN_CHANGE: f64 = 0.1;

/// The share of the sums that is left after each comparison, so that a scene may start or stop moving.
const MEMORY: f64 = 0.95;

const MOST_KEPT: usize = 6;

/// About this share of a sounding's noise is left once taps are fitted to it.
const NOISE_AFTER_FIT: f64 = 0.15;

/// With less trust in the motion than this, the sounding is used as it is.
const LEAST_TRUST: f64 = 0.3;

/// The lost gain and the added error together cost half a decibel at this share.
const NOTED_LOSS: f64 = 0.12;

/// Sums over pairs of soundings: how many, their change, and the squares of the frames between them.
#[derive(Clone, Copy, Default)]
struct Changes {
    count: f64,
    change: f64,
    squares: f64,
}

impl Changes {
    fn add(&mut self, earlier: &Sounding, later: &Sounding) {
        let Some((change, frames)) = later.change_since(earlier).zip(frames_between(earlier, later)) else { return };
        self.count = MEMORY * self.count + 1.0;
        self.change = MEMORY * self.change + change;
        self.squares = MEMORY * self.squares + (frames as f64).powi(2);
    }
}

#[derive(Default)]
pub struct Ageing {
    /// Weights that are held for many frames have no one time to be made for.
    only_watches: bool,
    /// The newest is last.
    recent: VecDeque<Sounding>,
    anchor: Option<Sounding>,
    short: Changes,
    long: Changes,
    /// Over the designs: their count, and the sum of the shares of the channel that each is expected to miss.
    designs: f64,
    error_sum: f64,
}

fn frames_between(earlier: &Sounding, later: &Sounding) -> Option<u64> {
    later.frame()?.checked_sub(earlier.frame()?)
}

impl Ageing {
    pub fn new(only_watches: bool) -> Ageing {
        Ageing { only_watches, ..Ageing::default() }
    }

    fn learn(&mut self, sounding: &Sounding) {
        self.recent.back().inspect(|last| self.short.add(last, sounding));
        let gap = self.anchor.as_ref().and_then(|anchor| frames_between(anchor, sounding));
        if gap.is_none_or(|gap| gap >= LONG_SPAN) {
            self.anchor.replace(sounding.clone()).inspect(|anchor| self.long.add(anchor, sounding));
        }
    }

    /// The share of the channel that changes in one frame, and the share by which two soundings differ without time
    /// between them. At first the change grows with the square of the time.
    fn rate_and_scatter(&self) -> Option<(f64, f64)> {
        let Ageing { short, long, .. } = self;
        let [short_change, long_change] = [short, long].map(|sums| sums.change / sums.count);
        let [short_squares, long_squares] = [short, long].map(|sums| sums.squares / sums.count);
        let rate = if short_change > PLAIN_CHANGE || long_squares < 2.0 * short_squares {
            short_change / short_squares
        } else {
            (long_change - short_change) / (long_squares - short_squares)
        };
        (rate > 0.0).then(|| (rate, (short_change - rate * short_squares).max(0.0)))
    }

    /// The channel to design for, unless that is `sounding` itself. The design will be used `age` frames later.
    pub fn predict(&mut self, sounding: &Sounding, age: u64) -> Option<Sounding> {
        self.learn(sounding);
        // The data lie about half a frame after the place of the sounding.
        let ahead = age as f64 + 0.5;
        while self.recent.len() >= MOST_KEPT
            || self.recent.get(1).and_then(|next| frames_between(next, sounding)) >= Some(age)
        {
            self.recent.pop_front();
        }
        let (predicted, error) = self.continue_if_better(sounding, ahead).unzip();
        // Until the soundings span some time, nothing is known of the motion.
        self.designs += f64::from(u8::from(error.is_some() || self.long.count > 0.0));
        self.error_sum += error.unwrap_or(0.0);
        self.recent.push_back(sounding.clone());
        predicted.flatten()
    }

    /// A straight line goes wrong by the curve of the motion, and multiplies the noise. It is followed as far as gives
    /// the least error, which is returned with it.
    fn continue_if_better(&self, sounding: &Sounding, ahead: f64) -> Option<(Option<Sounding>, f64)> {
        let (rate, scatter) = self.rate_and_scatter()?;
        let earlier = self.recent.front()?;
        let gap = frames_between(earlier, sounding).filter(|&gap| gap > 0)? as f64;
        let stale = rate * ahead * ahead;
        let (reach, noise) = (ahead / gap, NOISE_AFTER_FIT * sounding.noise_share() + scatter / 2.0);
        let doubt = 2.0 * reach * (1.0 + reach) * noise + (stale * (1.0 + gap / ahead)).powi(2);
        let trust = stale / (stale + doubt);
        let missed = 1.0 - (-stale).exp();
        Some(match trust > LEAST_TRUST && !self.only_watches {
            true => (Some(sounding.continued_from(earlier, trust * ahead)), missed * (1.0 - trust)),
            false => (None, missed),
        })
    }

    /// For estimates that were `age_ms` old, with frames of `frame_ms` and a lead of `lead_ms`, on a link whose EVM is
    /// `evm_db`.
    pub fn note(
        &self,
        [age_ms, frame_ms, lead_ms]: [f64; 3],
        [antennas, users]: [usize; 2],
        evm_db: f64,
    ) -> Option<String> {
        let error = self.error_sum / self.designs.max(1.0);
        let interference = error * users as f64 / (antennas.saturating_sub(users) + 1) as f64;
        let mend = match age_ms > 2.0 * (lead_ms + 2.0 * frame_ms) {
            true => "The receiver or the design fell behind, unless --resound is long; lower --rate or the sizes",
            false => "Shorten --lead or --frame-data, or keep the scene still",
        };
        (error + interference / 10f64.powf(evm_db.max(-50.0) / 10.0) > NOTED_LOSS).then(|| {
            format!(
                "The channel moves (Doppler), which raises the errors: an estimate that is {age_ms:.0} ms old is off by \
                 {:.0} dB. {mend}.",
                decibels(error).round() + 0.0
            )
        })
    }
}
