//! Whether a header's number can follow those before it.
//!
//! The check bits let one wrong header in 64 through. Its number would count thousands of frames as lost.

use crate::receive::frames::log::LOGGED_FRAMES;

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
    believed: Option<Mark>,
    /// The last header that was not believed. If the next follows it, the numbers have really jumped.
    doubted: Option<Mark>,
}

impl Succession {
    /// `newest` is the last number that any user believed. Without one, a header must be `plain` to be believed.
    pub fn admits(&mut self, mark: Mark, newest: Option<u16>, is_plain: bool) -> bool {
        let follows = [self.believed, self.doubted].into_iter().flatten().any(|earlier| earlier.can_lead_to(mark));
        let is_near = |newest: u16| (mark.number.wrapping_sub(newest) as i16).unsigned_abs() <= SLACK;
        let is_believed = follows || newest.map_or(is_plain, |newest| self.believed.is_none() && is_near(newest));
        self.doubted = Some(mark);
        if is_believed {
            self.believe_last();
        }
        is_believed
    }

    /// For a header that its frame's pilots have borne out.
    pub fn believe_last(&mut self) {
        self.believed = self.doubted.take();
    }
}

/// The number of a frame whose header is `step` after that of frame `newest`, in 16 bits. `own_last` has the number of
/// the user's own last frame, and the frames' worth of samples since.
pub fn unwrap_number(step: u16, newest: u64, own_last: Option<(u64, u64)>) -> u64 {
    // A user on another radio may be some frames behind. Otherwise the transmitter has started again.
    let is_possible =
        |number: &u64| own_last.is_none_or(|(own, _)| *number > own) && *number + LOGGED_FRAMES as u64 > newest;
    let nearest = newest.checked_add_signed((step as i16).into()).filter(is_possible).unwrap_or(newest + 1);
    // After a long outage, only the time tells how often the numbers have wrapped. The two clocks may differ a little.
    let ahead = newest + u64::from(step);
    let room =
        own_last.and_then(|(own, elapsed)| (own + elapsed + elapsed / 1000 + u64::from(SLACK)).checked_sub(ahead));
    room.map_or(nearest, |room| nearest.max(ahead + (room >> u16::BITS << u16::BITS)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outage_of_any_length_is_counted_by_the_time_that_it_took() {
        for (newest, frames) in [5, 60_000, 200_000]
            .into_iter()
            .flat_map(|newest| [1, 900, 40_000, 65_536, 70_000, 1_000_000].map(|frames| (newest, frames)))
        {
            for elapsed in [frames - frames / 5000 - 1, frames, frames + frames / 5000 + 1] {
                assert_eq!(
                    unwrap_number(frames as u16, newest, Some((newest, elapsed))),
                    newest + frames,
                    "{frames} {elapsed}"
                );
            }
        }
    }

    #[test]
    fn a_user_may_be_behind_and_a_transmitter_may_pause_or_start_again() {
        assert_eq!(unwrap_number(-3i16 as u16, 100, Some((96, 1))), 97);
        assert_eq!(unwrap_number(1, 100, Some((100, 50_000))), 101);
        assert_eq!(unwrap_number(-5000i16 as u16, 5000, Some((5000, 300))), 5001);
    }
}
