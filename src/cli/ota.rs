//! `signbeam ota`

use super::arguments::{ScenarioCommand, file, of_receiver, settings};
use crate::base::error::Result;
use crate::scenario::Command;
use crate::scenario::band_limit::BAND_LIMIT;
use crate::scenario::precoder::PRECODER;
use crate::scenario::radio::{DEVICE, FREQUENCY, GAIN, PROFILE, RX_DEVICE};
use crate::scenario::run::DURATION;
use crate::scenario::waveform::{ANTENNAS, USERS};
use clap::{Arg, ArgMatches};

pub fn record() -> Arg {
    file("record", "NAME", "Also record what is received, as SigMF")
}

pub fn command() -> clap::Command {
    let command = ScenarioCommand {
        name: "ota",
        about: "Sound, precode, transmit, receive and decode through radios",
        forms: &[Command::Ota],
        main_options: &[
            &PROFILE,
            &DEVICE,
            &RX_DEVICE,
            &FREQUENCY,
            &GAIN,
            &BAND_LIMIT,
            &ANTENNAS,
            &USERS,
            &PRECODER,
            &DURATION,
        ],
    };
    command.with_flags(of_receiver().into_iter().chain([record()]))
}

#[cfg(feature = "soapy")]
pub fn run(matches: &ArgMatches) -> Result<()> {
    let settings = settings(matches, Command::Ota)?;
    // The live view takes no announcements.
    if super::arguments::is_set(matches, "live") {
        settings.radio_warnings().for_each(|warning| super::terminal::warn(&warning));
    }
    super::terminal::attend(matches, &settings.input_files(), |monitor| {
        crate::run::commands::ota::run(&settings, super::arguments::path(matches, "record"), monitor)
    })
}

#[cfg(not(feature = "soapy"))]
pub fn run(matches: &ArgMatches) -> Result<()> {
    settings(matches, Command::Ota).and(Err(crate::run::without_soapy()))
}
