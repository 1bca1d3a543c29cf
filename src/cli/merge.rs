//! `signbeam merge`

use super::arguments::{file, json, path};
use super::terminal::present;
use crate::base::error::{Result, bad_input};
use crate::sweep;
use clap::{Arg, ArgMatches, Command, value_parser};
use std::path::PathBuf;

pub fn command() -> Command {
    Command::new("merge").about("Join the shards of a sweep").args([
        Arg::new("shards")
            .value_name("DIR")
            .num_args(1..)
            .required(true)
            .value_parser(value_parser!(PathBuf))
            .help("The output folder of each shard"),
        file("output", "DIR", "Where the joined results go").required(true),
        json(),
    ])
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let shards: Vec<PathBuf> = matches.get_many::<PathBuf>("shards").into_iter().flatten().cloned().collect();
    let output = path(matches, "output").ok_or_else(|| bad_input!("merge needs --output"))?;
    present(matches, &sweep::merge(&shards, output)?)
}
