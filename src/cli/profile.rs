//! `signbeam profile`

use super::arguments::{ScenarioCommand, file, flag, is_set, path, report, settings};
use super::terminal::attend;
use crate::base::error::Result;
use crate::formats::output::{IfUnfinished, OutputName};
use crate::run::commands::profile;
use crate::scenario::Command;
use crate::scenario::cores::CORES;
use crate::scenario::precoder::PRECODER;
use crate::scenario::run::{COHERENCE, DURATION};
use crate::scenario::waveform::{ANTENNAS, FFT, MODULATION, RATE, USERS};
use clap::ArgMatches;

pub fn command() -> clap::Command {
    let own = [
        flag("free-run", "Run as fast as possible, not at --rate"),
        file("hdr-log", "FILE", "Write the histograms to a file. It is an HdrHistogram interval log"),
        report(),
    ];
    let command = ScenarioCommand {
        name: "profile",
        about: "Time the pipeline, stage by stage, and drop its samples",
        forms: &[Command::Profile { paced: true }],
        main_options: &[&ANTENNAS, &USERS, &FFT, &RATE, &MODULATION, &PRECODER, &COHERENCE, &DURATION, &CORES],
    };
    command.with_flags(own)
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let settings = settings(matches, Command::Profile { paced: !is_set(matches, "free-run") })?;
    let inputs = settings.input_files();
    let log_name = path(matches, "hdr-log").map(|path| OutputName::reserve(path, &inputs)).transpose()?;
    attend(matches, &inputs, |monitor| {
        let (mut report, log) = profile::run(&settings, monitor)?;
        let save = |name: OutputName| name.open(IfUnfinished::Remove)?.finish(&log);
        if let Some(Err(error)) = log_name.filter(|_| report.fields.error.is_none()).map(save) {
            report.fail(error);
        }
        Ok(report)
    })
}
