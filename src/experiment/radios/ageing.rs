//! Where a moving channel will be when a design is used, and whether its motion raises the errors.

use super::motion_gauge::{Motion, MotionGauge, frames_between};
use crate::receive::{Sounding, decibels};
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

#[derive(Default)]
pub struct Ageing {
    /// Weights that are held for many frames have no one time to be made for.
    only_watches: bool,
    /// The newest is last.
    recent: VecDeque<Arc<Sounding>>,
    gauge: MotionGauge,
    /// Over the designs: their count, those that saw motion, and the sum of the shares of the channel that they miss.
    designs: f64,
    moved_designs: f64,
    error_sum: f64,
}

impl Ageing {
    pub fn new(only_watches: bool) -> Ageing {
        Ageing { only_watches, ..Ageing::default() }
    }

    /// The channel to design for, unless that is `sounding` itself. The design will be used `age` frames later.
    pub fn predict(&mut self, sounding: &Sounding, age: u64) -> Option<Sounding> {
        let kept = Arc::new(sounding.clone());
        self.gauge.learn(&kept);
        // The data lie about half a frame after the place of the sounding.
        let ahead = age as f64 + 0.5;
        while self.recent.len() >= MOST_KEPT
            || self.recent.get(1).and_then(|next| frames_between(next, sounding)) >= Some(age)
        {
            self.recent.pop_front();
        }
        let (predicted, error) = self.continue_if_better(sounding, ahead).unzip();
        self.designs += f64::from(u8::from(error.is_some() || self.gauge.soundings >= ENOUGH_SOUNDINGS));
        self.moved_designs += f64::from(u8::from(error.is_some()));
        self.error_sum += error.unwrap_or(0.0);
        self.recent.push_back(kept);
        predicted.flatten()
    }

    /// A straight line goes wrong by the curve of the motion, and multiplies the noise. It is followed as far as gives
    /// the least error, which is returned with it.
    fn continue_if_better(&self, sounding: &Sounding, ahead: f64) -> Option<(Option<Sounding>, f64)> {
        let Motion { rate, scatter } = self.gauge.motion_over(ahead)?;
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
        // One spoilt sounding can look like motion for a few designs.
        let has_lasted = self.moved_designs >= (self.designs / 2.0).min(ENOUGH_SOUNDINGS as f64);
        (has_lasted && error + interference / 10f64.powf(evm_db.max(-50.0) / 10.0) > NOTED_LOSS).then(|| {
            format!(
                "The channel moves (Doppler), which raises the errors: an estimate that is {age_ms:.0} ms old is off by \
                 {:.0} dB. {mend}.",
                decibels(error).round() + 0.0
            )
        })
    }
}
