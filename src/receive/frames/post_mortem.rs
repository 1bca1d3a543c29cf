//! Decodes a failed user's samples again after the run: mirrored, with a wider search, and against other users' pilots.
//! A cause is reported only if the frames or the pilots then match.

use super::cleaning::spurs::power_without_dc;
use super::demodulate::Demodulator;
use super::estimation::pilots::Pilots;
use super::log::{GOOD_MATCH, Miss, UserLog};
use super::{FrameConfig, FrameReceiver, Remaining};
use crate::base::decibels;
use crate::base::random::Purpose;
use crate::modem::{BitLayout, Mapper, Modulation, Seeded};
use crate::receive::{Clusters, ErrorMeter};
use num_complex::Complex32;
use std::sync::Arc;

/// The carrier offset that is searched up to, in subcarrier spacings.
const WIDEST_SEARCH: f64 = 64.0;

/// Noise alone is not expected above this level, in dB of full scale.
const STRONG_DB: f64 = -30.0;

/// Whose pilots a receiver may have met in place of its own. Their data would decode, but wrongly.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sender {
    pub user: usize,
    pub modulation: Modulation,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    /// These two have the level in dB of full scale.
    Silence(f64),
    NoFrames(f64),
    /// A carrier offset beyond the search, in subcarrier spacings.
    Offset(f64),
    Swapped,
    /// I or Q has next to no signal.
    DeadPath,
    /// The pilots are this one's.
    Other(Sender),
    /// They match in a part of the band only.
    PartOfBand,
    Missed(Miss),
    NoData,
}

/// What a fresh receiver made of some samples.
struct Trial {
    log: UserLog,
    /// The pilots of the last frame that had any.
    pilots: Vec<Complex32>,
}

fn trial(config: &FrameConfig, samples: &[Complex32]) -> Trial {
    let source = Arc::new(Seeded { isa: config.isa, seed: config.seed, purpose: Purpose::Data });
    let meter = ErrorMeter::new(config.isa, &config.mapper.layout, source, Clusters::OnGivenChannels);
    let mut receiver = FrameReceiver::new(config.clone(), meter);
    receiver.push(0..1, samples.len(), |_, range| samples[range].iter().copied());
    receiver.advance(Remaining::Nothing);
    Trial { log: receiver.users.swap_remove(0).log, pilots: receiver.scratch.data.pilots.received }
}

impl Trial {
    /// Its pilots as those of `sender`, and the share of them that this explains.
    fn pilots_of(&self, config: &FrameConfig, demodulator: &mut Demodulator, sender: Sender) -> Option<(Pilots, f32)> {
        let (frame, _) = self.log.last_pilots?;
        let bits = BitLayout::new(config.mapper.layout.grid, config.mapper.layout.users, sender.modulation, None);
        let mapper = Mapper::new(config.isa, config.seed, Arc::new(bits));
        let mut pilots = Pilots::new(config.sequences.layout, Arc::new(mapper));
        pilots.received.copy_from_slice(&self.pilots);
        let share = pilots.train(demodulator, sender.user, frame);
        Some((pilots, share))
    }

    /// The sender whose pilots match best, if any do beyond doubt, and how well.
    fn best_sender(&self, config: &FrameConfig, senders: impl Iterator<Item = Sender>) -> Option<(Sender, f32)> {
        let mut demodulator = Demodulator::new(config.isa, config.sequences.layout.grid);
        let matched = |sender: Sender| {
            let (pilots, share) = self.pilots_of(config, &mut demodulator, sender)?;
            (share > 1.5 * pilots.least_match().min(0.5) && pilots.match_throughout()).then_some((sender, share))
        };
        senders.filter_map(matched).reduce(|best, next| if next.1 > best.1 { next } else { best })
    }
}

/// The scenario's other users, and its own user with another modulation.
fn other_senders(own: Sender, users: usize) -> impl Iterator<Item = Sender> {
    let modulations = Modulation::NAMES.map(|(_, modulation)| Sender { modulation, ..own });
    (0..users).map(move |user| Sender { user, ..own }).chain(modulations).filter(move |sender| *sender != own)
}

/// `config` is for the one user whose `log` and `samples` these are. `None` if nothing is wrong but noise.
pub fn diagnose(config: &FrameConfig, log: &UserLog, samples: &[Complex32]) -> Option<Cause> {
    if has_a_dead_path(samples) {
        return Some(Cause::DeadPath);
    }
    let found = trial(config, samples);
    // A frame of another shape has no pilots where they are looked for.
    let has_its_shape = log.decoded > 0 || !matches!(log.usual_miss(), Some(Miss::Sounding | Miss::Length));
    if let Some(cause) = misfit_of_pilots(config, &found, samples).filter(|_| has_its_shape) {
        return Some(cause);
    }
    if log.decoded > 0 {
        // The few frames that pass where most do not may have matched by chance.
        return (log.misses(Miss::Pilots) >= log.decoded).then_some(Cause::Missed(Miss::Pilots));
    }
    let layout = config.sequences.layout;
    let widest = WIDEST_SEARCH.max(2.0 * config.largest_offset).min(layout.grid.fft as f64 / 2.0);
    if found.log.whole == 0 && widest > config.largest_offset {
        let wide = trial(&FrameConfig { largest_offset: widest, ..config.clone() }, samples).log;
        // A user whom the design leaves out has soundings, but no pilots and so no whole frame.
        let offset = if wide.whole > 0 { wide.carrier_offset_sum / wide.whole as f64 } else { wide.sounded_offset };
        if offset.abs() > config.largest_offset && (wide.whole > 0 || found.log.sounded == 0) {
            return Some(Cause::Offset(offset));
        }
    }
    // Noise passes for a header now and then, but not in most frames.
    let frames = log.samples / (layout.symbols() * layout.grid.symbol_samples()) as u64;
    let usual = log.usual_miss().filter(|&miss| log.sounded > 0 || log.misses(miss) > frames / 20);
    if let Some(miss) = usual {
        return Some(Cause::Missed(miss));
    }
    if log.sounded > 0 {
        return Some(Cause::NoData);
    }
    let level_db = decibels(power_without_dc(samples));
    Some(if level_db > STRONG_DB { Cause::NoFrames(level_db) } else { Cause::Silence(level_db) })
}

/// Whether one part is 20 dB under the other. Noise alone makes them about equal.
fn has_a_dead_path(samples: &[Complex32]) -> bool {
    let power = |part: fn(&Complex32) -> f32| {
        power_without_dc(&Vec::from_iter(samples.iter().map(|sample| Complex32::from(part(sample)))))
    };
    let (real, imaginary) = (power(|sample| sample.re), power(|sample| sample.im));
    real.min(imaginary) < 0.01 * real.max(imaginary)
}

/// A reading of the samples under which the pilots match far better than they do, or a sign that they match by chance.
fn misfit_of_pilots(config: &FrameConfig, found: &Trial, samples: &[Complex32]) -> Option<Cause> {
    let (_, own_share) = found.log.last_pilots?;
    let bits = &config.mapper.layout;
    let own = Sender { user: config.users[0], modulation: bits.constellation.modulation };
    let mirrored: Vec<Complex32> = samples.iter().map(Complex32::conj).collect();
    let any_user = (0..bits.users).map(|user| Sender { user, ..own });
    // A real constellation is its own mirror image, so another sender wins a tie.
    let swapped =
        trial(config, &mirrored).best_sender(config, any_user).map(|(_, share)| (Cause::Swapped, 0.9 * share));
    let other =
        found.best_sender(config, other_senders(own, bits.users)).map(|(sender, share)| (Cause::Other(sender), share));
    // Two constellations share some of their bits, so only a close match proves another modulation.
    let other = other.filter(|&(cause, share)| {
        share > GOOD_MATCH || matches!(cause, Cause::Other(sender) if sender.modulation == own.modulation)
    });
    let best = swapped.into_iter().chain(other).max_by(|a, b| a.1.total_cmp(&b.1));
    best.filter(|&(_, share)| share > 1.4 * own_share).map(|(cause, _)| cause).or_else(|| {
        let mut demodulator = Demodulator::new(config.isa, config.sequences.layout.grid);
        found.pilots_of(config, &mut demodulator, own)?.0.match_in_part().then_some(Cause::PartOfBand)
    })
}
