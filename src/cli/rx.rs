//! `signbeam rx`

use super::arguments::{file, layers_over, of_receiver, path, resolve, scenario_command, settings};
use super::terminal::attend;
use crate::error::{Result, require};
use crate::experiment::receive;
use crate::io::sigmf::Recording;
use crate::scenario::{Purpose, Settings};
use clap::{ArgMatches, Command};

pub fn command() -> Command {
    let input = file("input", "NAME", "Decode a SigMF recording, with the scenario that it holds")
        .conflicts_with_all(["record", "device", "rx-device"]);
    scenario_command(
        "rx",
        "Decode frames from a radio or a SigMF recording",
        [input, super::ota::record()].into_iter().chain(of_receiver()),
    )
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let Some(name) = path(matches, "input") else {
        let settings = settings(matches, Purpose::Rx)?;
        require!(
            settings.radio.device.is_some() || settings.radio.rx_device.is_some(),
            "rx needs a source; give --input NAME, or --device and --freq"
        );
        return from_radio(matches, settings);
    };
    let recording = Recording::open(name)?;
    let settings = resolve(&layers_over(receive::recorded_scenario(&recording)?, matches)?, Purpose::Rx)?;
    attend(matches, |monitor| receive::from_recording(settings, recording, monitor))
}

#[cfg(feature = "soapy")]
fn from_radio(matches: &ArgMatches, settings: Settings) -> Result<()> {
    attend(matches, |monitor| crate::experiment::ota::receive(settings, path(matches, "record"), monitor))
}

#[cfg(not(feature = "soapy"))]
fn from_radio(_matches: &ArgMatches, _settings: Settings) -> Result<()> {
    Err(crate::experiment::without_soapy())
}
