//! Predicts each user's channel to the time at which a design is used, and says whether its motion raises the errors.
//!
//! From the newest sounding `h[n]` and an earlier one `h[n - gap]`, the channel `ahead` frames later is taken to be
//! `h[n] + trust (ahead / gap) (h[n] - h[n - gap])`. The trust, from 0 to 1, weighs the error of a stale estimate against
//! the noise and the curvature that a straight line adds.

use super::Sounding;
use super::motion_gauge::{Motion, MotionGauge};
use std::collections::VecDeque;
use std::sync::Arc;

/// With fewer soundings than this, a channel that shows no motion may still have some.
const ENOUGH_SOUNDINGS: u64 = 9;

const MOST_KEPT: usize = 6;

/// About this share of a sounding's noise is left once taps are fitted to it.
const NOISE_AFTER_FIT: f64 = 0.15;

/// With less trust in the motion than this, the sounding is used as it is.
const LEAST_TRUST: f64 = 0.3;

/// The lost gain and the added error together cost half a decibel at this share.
const NOTED_LOSS: f64 = 0.12;

pub struct CsiPredictor {
    /// Weights that are held for many frames have no one time to be made for.
    only_watches: bool,
    /// The newest is last.
    recent: VecDeque<Arc<Sounding>>,
    /// One for each row, because users move each in their own way.
    users: Vec<UserMotion>,
}

#[derive(Default)]
struct UserMotion {
    user: usize,
    gauge: MotionGauge,
    /// Over the designs: their count, those that saw motion, and the sum of the shares of the channel that they miss.
    designs: f64,
    moved_designs: f64,
    error_sum: f64,
}

/// The share of a channel that a design is expected to miss, and how far to continue its last step.
struct Forecast {
    error: f64,
    reach: Option<f32>,
}

/// What motion cost over a run.
pub struct MotionLoss {
    /// The users whom it harmed.
    pub users: Vec<usize>,
    /// The mean share of their channels that the designs missed.
    pub error: f64,
}

impl CsiPredictor {
    pub fn new(sounding: &Sounding, only_watches: bool) -> CsiPredictor {
        let users = sounding.rows.iter().map(|row| UserMotion { user: row.user, ..UserMotion::default() }).collect();
        CsiPredictor { only_watches, recent: VecDeque::new(), users }
    }

    /// The channel to design for, unless that is `sounding` itself. The design will be used `age` frames later.
    pub fn predict(&mut self, sounding: &Sounding, age: u64) -> Option<Sounding> {
        let (kept, mut predicted) = (Arc::new(sounding.clone()), None);
        let frames_since = |earlier: &Arc<Sounding>| sounding.frame()?.checked_sub(earlier.frame()?);
        while self.recent.len() >= MOST_KEPT || self.recent.get(1).and_then(frames_since) >= Some(age) {
            self.recent.pop_front();
        }
        for row in (0..self.users.len()).filter(|&row| sounding.rows[row].frame.is_some()) {
            self.users[row].gauge.learn(&kept, row);
            // The data lie about half a frame after the place of the sounding.
            let forecast = self.forecast(sounding, row, age as f64 + 0.5);
            if let Some((earlier, reach)) = self.recent.front().zip(forecast.as_ref().and_then(|made| made.reach)) {
                predicted.get_or_insert_with(|| sounding.clone()).continue_from(earlier, row, reach);
            }
            self.users[row].count(forecast);
        }
        self.recent.push_back(kept);
        predicted
    }

    /// A straight line goes wrong by the curve of the motion, and multiplies the noise. It is followed as far as gives
    /// the least error. `None` if no motion shows.
    fn forecast(&self, sounding: &Sounding, row: usize, ahead: f64) -> Option<Forecast> {
        let Motion { rate, scatter } = self.users[row].gauge.motion_over(ahead)?;
        let gap = sounding.frames_since(self.recent.front()?, row)? as f64;
        let stale = rate * ahead * ahead;
        let (reach, noise) = (ahead / gap, NOISE_AFTER_FIT * sounding.noise_share(row) + scatter / 2.0);
        let doubt = 2.0 * reach * (1.0 + reach) * noise + (stale * (1.0 + gap / ahead)).powi(2);
        let trust = stale / (stale + doubt);
        let missed = 1.0 - (-stale).exp();
        Some(match trust > LEAST_TRUST && !self.only_watches {
            true => Forecast { error: missed * (1.0 - trust), reach: Some((trust * reach) as f32) },
            false => Forecast { error: missed, reach: None },
        })
    }

    /// `None` unless some user's motion raised its errors. `evm_db` gives a user's EVM.
    pub fn loss(&self, antennas: usize, evm_db: impl Fn(usize) -> Option<f64>) -> Option<MotionLoss> {
        let served = self.users.len();
        let is_harmed = |user: &&UserMotion| {
            // A lone user has nobody to interfere with, and its pilots absorb the change of its gain.
            let others = if served > 1 { served as f64 } else { 0.0 };
            let interference = user.error() * others / (antennas.saturating_sub(served) + 1) as f64;
            let own_error = 10f64.powf(evm_db(user.user).unwrap_or(0.0).max(-50.0) / 10.0);
            user.has_moved_for_long() && user.error() + interference / own_error > NOTED_LOSS
        };
        let harmed: Vec<&UserMotion> = self.users.iter().filter(is_harmed).collect();
        let error = harmed.iter().map(|user| user.error()).sum::<f64>() / harmed.first().map(|_| harmed.len())? as f64;
        Some(MotionLoss { users: harmed.iter().map(|user| user.user).collect(), error })
    }
}

impl UserMotion {
    fn count(&mut self, forecast: Option<Forecast>) {
        self.designs += f64::from(u8::from(forecast.is_some() || self.gauge.soundings >= ENOUGH_SOUNDINGS));
        self.moved_designs += f64::from(u8::from(forecast.is_some()));
        self.error_sum += forecast.map_or(0.0, |forecast| forecast.error);
    }

    fn error(&self) -> f64 {
        self.error_sum / self.designs.max(1.0)
    }

    /// One spoilt sounding can look like motion for a few designs.
    fn has_moved_for_long(&self) -> bool {
        self.moved_designs >= (self.designs / 2.0).min(ENOUGH_SOUNDINGS as f64)
    }
}
