//! `signbeam ota`

use super::arguments::{file, of_receiver, scenario_command, settings};
use crate::error::Result;
use crate::scenario::Purpose;
use clap::{Arg, ArgMatches, Command};

pub fn record() -> Arg {
    file("record", "NAME", "Also write what the radio receives as a SigMF recording").alias("output")
}

pub fn command() -> Command {
    scenario_command(
        "ota",
        "Sound, precode, transmit, receive and decode through radios",
        of_receiver().into_iter().chain([record()]),
    )
}

#[cfg(feature = "soapy")]
pub fn run(matches: &ArgMatches) -> Result<()> {
    let settings = settings(matches, Purpose::Ota)?;
    super::terminal::attend(matches, |monitor| {
        crate::experiment::ota::run(settings, super::arguments::path(matches, "record"), monitor)
    })
}

#[cfg(not(feature = "soapy"))]
pub fn run(matches: &ArgMatches) -> Result<()> {
    settings(matches, Purpose::Ota).and(Err(crate::experiment::without_soapy()))
}
