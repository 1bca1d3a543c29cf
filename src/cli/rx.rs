//! `signbeam rx`

use super::arguments::{ScenarioCommand, file, layers_over, of_receiver, path, resolve, settings};
use super::terminal::attend;
use crate::error::{Result, require};
use crate::experiment::commands::receive;
use crate::io::sigmf::Recording;
use crate::scenario::radio::{DEVICE, FREQUENCY, PROFILE, RX_GAIN};
use crate::scenario::run::DURATION;
use crate::scenario::waveform::{RATE, USERS};
use crate::scenario::{Command, Layers, Origin, Settings};
use clap::ArgMatches;

pub fn command() -> clap::Command {
    let input = file("input", "NAME", "Decode a SigMF recording. It brings its scenario").conflicts_with_all([
        "record",
        "device",
        "rx-device",
    ]);
    let command = ScenarioCommand {
        name: "rx",
        about: "Decode frames from a radio or a SigMF recording",
        forms: &[Command::Rx(Origin::Radio), Command::Rx(Origin::Antennas)],
        main_options: &[&PROFILE, &DEVICE, &FREQUENCY, &RX_GAIN, &USERS, &RATE, &DURATION],
    };
    command.with_flags([input, super::ota::record()].into_iter().chain(of_receiver()))
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let Some(name) = path(matches, "input") else {
        let settings = settings(matches, Command::Rx(Origin::Radio))?;
        require!(
            settings.radio.device.is_some() || !settings.radio.rx_devices.is_empty(),
            "rx needs a source; give --input NAME, or --device and --freq"
        );
        return from_radio(matches, settings);
    };
    let recording = Recording::open(name)?;
    let origin = if recording.description.holds_antennas { Origin::Antennas } else { Origin::Users };
    let layers = layers_over(Layers::of_recording(&recording.description)?, matches)?;
    let settings = resolve(&layers, Command::Rx(origin))?;
    attend(matches, |monitor| receive::from_recording(&settings, recording, monitor))
}

#[cfg(feature = "soapy")]
fn from_radio(matches: &ArgMatches, settings: Settings) -> Result<()> {
    attend(matches, |monitor| crate::experiment::commands::ota::receive(&settings, path(matches, "record"), monitor))
}

#[cfg(not(feature = "soapy"))]
fn from_radio(_matches: &ArgMatches, _settings: Settings) -> Result<()> {
    Err(crate::experiment::without_soapy())
}
