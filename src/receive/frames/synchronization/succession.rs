//! Whether a header's number can follow those before it.
//!
//! The check bits let one wrong header in 64 through. Its number would count thousands of frames as lost.

/// Frames by which a number may be ahead of the time that has passed, or apart from another user's.
const SLACK: u16 = 2;

/// A header's number, and the time at which it came, in frames.
#[derive(Clone, Copy)]
pub struct Mark {
    pub number: u16,
    pub time: u64,
}

impl Mark {
    /// A transmitter that pauses falls behind the time, but none gets ahead of it.
    fn can_lead_to(self, later: Mark) -> bool {
        u64::from(later.number.wrapping_sub(self.number)) <= later.time.saturating_sub(self.time) + u64::from(SLACK)
    }
}

#[derive(Default)]
pub struct Succession {
    model_weight: Option<Mark>,
    /// The last header that was not. If the next follows it, the numbers have really jumped.
    doubted: Option<Mark>,
}

impl Succession {
    /// `newest` is the last number that any user believed. Without one, a header must be `plain` to be believed.
    pub fn admits(&mut self, mark: Mark, newest: Option<u16>, is_plain: bool) -> bool {
        let follows = [self.model_weight, self.doubted].into_iter().flatten().any(|earlier| earlier.can_lead_to(mark));
        let is_near = |newest: u16| (mark.number.wrapping_sub(newest) as i16).unsigned_abs() <= SLACK;
        let is_believed = follows || newest.map_or(is_plain, |newest| self.model_weight.is_none() && is_near(newest));
        self.doubted = Some(mark);
        if is_believed {
            self.believe_last();
        }
        is_believed
    }

    /// For a header that its frame's pilots have borne out.
    pub fn believe_last(&mut self) {
        self.model_weight = self.doubted.take();
    }
}
