//! How fast the real channel moves, from its soundings, and whether that is what raises the errors.

use crate::receive::{Sounding, decibels};

/// Soundings are compared over one frame and over at least so many. Their noise is the same in both.
const LONG_SPAN: u64 = 8;

/// A change from one frame to the next that is more than this beyond the noise needs no longer look.
const PLAIN_CHANGE: f64 = 0.1;

/// An estimate that is off by this share loses over half a decibel of the array's gain.
const NOTED_ERROR: f64 = 0.12;

/// Interference that is this share of the error costs as much.
const NOTED_SHARE: f64 = 0.12;

/// Sums over pairs of soundings: how many, their change, and the squares of the frames between them.
#[derive(Clone, Copy, Default)]
struct Changes {
    count: f64,
    change: f64,
    squares: f64,
}

impl Changes {
    fn add(&mut self, earlier: &Sounding, later: &Sounding, frames: u64) {
        if let Some(change) = later.change_since(earlier) {
            *self = Changes {
                count: self.count + 1.0,
                change: self.change + change,
                squares: self.squares + (frames as f64).powi(2),
            };
        }
    }
}

#[derive(Default)]
pub struct Ageing {
    last: Option<Sounding>,
    anchor: Option<Sounding>,
    short: Changes,
    long: Changes,
}

impl Ageing {
    pub fn add(&mut self, sounding: &Sounding) {
        let frames_since = |earlier: &Sounding| Some(sounding.frame()?.saturating_sub(earlier.frame()?));
        if let Some((last, frames)) = self.last.as_ref().and_then(|last| Some((last, frames_since(last)?))) {
            self.short.add(last, sounding, frames);
        }
        match self.anchor.as_ref().and_then(|anchor| Some((anchor, frames_since(anchor)?))) {
            Some((_, ..LONG_SPAN)) => {}
            due => {
                due.inspect(|&(anchor, frames)| self.long.add(anchor, sounding, frames));
                self.anchor = Some(sounding.clone());
            }
        }
        self.last = Some(sounding.clone());
    }

    /// The share of the channel that an estimate misses after so many `frames`. At first it grows with their square.
    fn error_after(&self, frames: f64) -> Option<f64> {
        let Ageing { short, long, .. } = self;
        let [short_change, long_change] = [short, long].map(|sums| sums.change / sums.count);
        let [short_squares, long_squares] = [short, long].map(|sums| sums.squares / sums.count);
        let rate = if short_change > PLAIN_CHANGE || long_squares < 2.0 * short_squares {
            short_change / short_squares
        } else {
            (long_change - short_change) / (long_squares - short_squares)
        };
        (rate > 0.0).then(|| 1.0 - (-rate * frames * frames).exp())
    }

    /// For estimates that were `age_ms` old, with frames of `frame_ms` and a lead of `lead_ms`, on a link whose EVM is `evm_db`.
    pub fn note(
        &self,
        [age_ms, frame_ms, lead_ms]: [f64; 3],
        [antennas, users]: [usize; 2],
        evm_db: f64,
    ) -> Option<String> {
        // The data lie about half a frame after the place of the sounding.
        let error = self.error_after(age_ms / frame_ms + 0.5)?;
        let interference = error * users as f64 / (antennas.saturating_sub(users) + 1) as f64;
        let mend = match age_ms > 2.0 * (lead_ms + 2.0 * frame_ms) {
            true => "The receiver or the design fell behind, unless --resound is long; lower --rate or the sizes",
            false => "Shorten --lead or --frame-data, or keep the scene still",
        };
        (error > NOTED_ERROR || decibels(interference / NOTED_SHARE) > evm_db.max(-50.0)).then(|| {
            format!(
                "The channel moves (Doppler), which raises the errors: an estimate that is {age_ms:.0} ms old is off by \
                 {:.0} dB. {mend}.",
                decibels(error).round() + 0.0
            )
        })
    }
}
