//! `signbeam loopback`

use super::arguments::{flag, is_set, of_receiver, path, scenario_command, settings};
use super::terminal::attend;
use crate::error::{Result, require};
use crate::experiment::loopback;
use crate::scenario::Purpose;
use clap::{ArgMatches, Command};

pub fn command() -> Command {
    let own = of_receiver().into_iter().chain([flag("paced", "Run at --rate, not as fast as possible")]);
    scenario_command("loopback", "Run the pipeline into a simulated channel and receiver", own)
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let settings = settings(matches, Purpose::Loopback { paced: is_set(matches, "paced") })?;
    require!(
        settings.frame.is_some() || path(matches, "save-channel").is_none(),
        "--save-channel saves a sounded channel; add --frames"
    );
    attend(matches, |monitor| loopback::run(settings, monitor))
}
