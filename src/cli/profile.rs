//! `signbeam profile`

use super::arguments::{file, flag, is_set, path, report, scenario_command, settings};
use super::terminal::attend;
use crate::error::Result;
use crate::experiment::profile;
use crate::io::output::OutputFile;
use crate::scenario::Purpose;
use clap::{ArgMatches, Command};

pub fn command() -> Command {
    let own = [
        flag("free-run", "Run as fast as possible, not at --rate"),
        file("hdr-log", "FILE", "Write the histograms as an HdrHistogram interval log"),
        report(),
    ];
    scenario_command("profile", "Time the pipeline, stage by stage, into a sink that drops its samples", own)
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let settings = settings(matches, Purpose::Profile { paced: !is_set(matches, "free-run") })?;
    let log_file = path(matches, "hdr-log").map(OutputFile::create).transpose()?;
    attend(matches, |monitor| {
        let (mut report, log) = profile::run(settings, monitor)?;
        if let Some(Err(error)) = log_file.filter(|_| report.error.is_none()).map(|file| file.finish(&log)) {
            report.fail(error);
        }
        Ok(report)
    })
}
