//! `signbeam sweep`

use super::arguments::{file, layers, path, scenario_command};
use super::terminal::attend;
use crate::error::Result;
use crate::experiment::sweep::{self, Shard};
use clap::{Arg, ArgMatches, Command};

pub fn command() -> Command {
    let own = [
        file(
            "output",
            "DIR",
            "Write results.csv, results.json, plots and report.html here; an interrupted sweep resumes from it",
        ),
        Arg::new("shard")
            .long("shard")
            .value_name("I/N")
            .requires("output")
            .help("Run part I of N, counted from 0, for 'signbeam merge'"),
    ];
    scenario_command("sweep", "Measure curves over the SNR or another option, for several precoders", own)
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let shard = matches.get_one::<String>("shard").map_or(Ok(Shard::WHOLE), |text| Shard::parse(text))?;
    let layers = layers(matches)?;
    attend(matches, |monitor| sweep::run(&layers, None, shard, path(matches, "output"), monitor))
}
