//! The share of the pilots' error that one kind of flaw makes up.

/// A share within so many standard errors of none may be chance.
const STANDARD_ERRORS: f64 = 4.0;

/// It is measured in so many first frames, and after that in one of so many.
const FIRST_FRAMES: u64 = 16;
const EVERY: u64 = 16;

/// For a user who has `decoded` so many frames.
pub fn is_due(decoded: u64) -> bool {
    decoded <= FIRST_FRAMES || decoded.is_multiple_of(EVERY)
}

/// Sums over the measurements, relative to the signal's power.
#[derive(Clone, Copy, Debug, Default)]
pub struct Share {
    /// The flaw's, and the variance that chance gives it.
    pub power: f64,
    pub variance: f64,
    pub whole_error: f64,
}

impl Share {
    pub fn exceeds(&self, least: f64) -> bool {
        self.power > (least * self.whole_error).max(STANDARD_ERRORS * self.variance.sqrt())
    }
}
