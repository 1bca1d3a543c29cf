//! The scenario that a recording holds.

use super::band_limit::BAND_LIMIT;
use super::front_end::{AMPLIFIER, COLUMNS, Model};
use super::{Layers, channel, cores, frames, payload, radio, run, waveform};
use crate::base::error::Result;
use crate::formats::recording::Description;
use crate::options::{Author, Definition, Options, Setting};
use crate::precode::linear;

/// Options that belong to the machine or the radio that made a recording, not to its signal.
const NOT_OF_THE_SIGNAL: Options = &[
    &run::SYMBOLS,
    &run::DURATION,
    &cores::CORES,
    &run::PLACEMENT,
    &run::BATCH,
    &run::DEADLINE,
    &run::PRIORITY,
    &run::LOCK_MEMORY,
    &run::SIMD,
    &run::WEIGHT_BITS,
    &radio::PROFILE,
    &radio::DEVICE,
    &radio::RX_DEVICE,
    &radio::STREAM_ARGS,
    &frames::LARGEST_OFFSET,
    // These could name a file on that machine, or clash with another count of users.
    &COLUMNS,
    &payload::PAYLOAD,
    &payload::PAYLOAD_OUT,
    &linear::TARGETS,
    &linear::DITHER,
    &linear::DUMMY_USERS,
];

impl Layers {
    /// The scenario that a recording was made with, to lie under the user's own options.
    pub fn of_recording(description: &Description) -> Result<Layers> {
        let mut layers = Layers::from_config(&description.scenario, "the recording")?;
        for &option in NOT_OF_THE_SIGNAL {
            layers.remove(option);
        }
        if !description.holds_antennas {
            for option in [&channel::CHANNEL, &channel::AXES, &channel::VARIABLE] {
                layers.remove(option);
            }
        }
        // A receiver only needs to know that there was an amplifier, and its table may be on another machine.
        if layers.get(&AMPLIFIER).is_some_and(|amplifier| Model::built_in(&amplifier.text).is_none()) {
            layers.put_recorded(&AMPLIFIER, &Model::Clip.name());
        }
        // The first recordings are older than the band limit.
        if !description.scenario.is_empty() && layers.get(&BAND_LIMIT).is_none() {
            layers.put_recorded(&BAND_LIMIT, "off");
        }
        if description.scenario.is_empty() {
            if let Some(frequency) = description.frequency.filter(|frequency| (0.0..=1e12).contains(frequency)) {
                layers.put_recorded(&radio::FREQUENCY, &frequency.to_string());
            }
            layers.put_recorded(&waveform::USERS, &description.channels.to_string());
            if let Some(rate) = description.rate {
                layers.put_recorded(&waveform::RATE, &rate.to_string());
            }
        }
        Ok(layers)
    }

    fn put_recorded(&mut self, option: &dyn Definition, text: &str) {
        self.put(option, Setting { author: Author::Program, ..Setting::of_flag(option.key(), text) });
    }
}
