//! `signbeam tx`

use super::arguments::{file, path, report, scenario_command, settings};
use super::terminal::attend;
use crate::error::{Result, require};
use crate::experiment::transmit;
use crate::scenario::Purpose;
use clap::{ArgMatches, Command};

pub fn command() -> Command {
    let own = [file("output", "NAME", "Write NAME.sigmf-meta and NAME.sigmf-data in place of using a radio"), report()];
    scenario_command("tx", "Run the pipeline into a radio or a SigMF recording", own)
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let (settings, output) = (settings(matches, Purpose::Tx)?, path(matches, "output"));
    require!(
        output.is_some() || settings.radio.device.is_some(),
        "tx needs somewhere to send; give --device and --freq, or --output NAME"
    );
    require!(
        output.is_none() || !matches.contains_id("device"),
        "tx sends to a radio or to a recording; give --device or --output, not both"
    );
    attend(matches, |monitor| match output {
        Some(name) => transmit::to_recording(settings, name, monitor),
        None => transmit::to_radio(settings, monitor),
    })
}
