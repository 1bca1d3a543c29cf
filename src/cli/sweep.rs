//! `signbeam sweep`

use super::arguments::{ScenarioCommand, file, layers, path};
use super::terminal::attend;
use crate::error::Result;
use crate::experiment::sweep::{self, Shard};
use crate::scenario::Command;
use crate::scenario::channel::CHANNEL;
use crate::scenario::front_end::DAC;
use crate::scenario::precoder::PRECODER;
use crate::scenario::receiver::SNR;
use crate::scenario::run::SYMBOLS;
use crate::scenario::sweep::VARY;
use crate::scenario::waveform::{ANTENNAS, FFT, MODULATION, USERS};
use clap::{Arg, ArgMatches};

pub fn command() -> clap::Command {
    let own = [
        file("output", "DIR", "Write the results and plots here. An interrupted sweep resumes from it"),
        Arg::new("shard")
            .long("shard")
            .value_name("I/N")
            .requires("output")
            .help("Run part I of N, counted from 0. 'signbeam merge' joins them"),
    ];
    let command = ScenarioCommand {
        name: "sweep",
        about: "Measure curves over the SNR or another option",
        forms: &[Command::Sweep],
        main_options: &[&ANTENNAS, &USERS, &FFT, &MODULATION, &PRECODER, &DAC, &CHANNEL, &SNR, &SYMBOLS, &VARY],
    };
    let snr_help = format!("{}. Give a list or FROM:STEP:TO [default: {}]", SNR.about.help, sweep::USUAL_SNRS);
    command.with_flags(own).mut_arg(SNR.about.key, |snr| snr.help(snr_help))
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let shard = matches.get_one::<String>("shard").map_or(Ok(Shard::WHOLE), |text| Shard::parse(text))?;
    let layers = layers(matches)?;
    attend(matches, |monitor| sweep::run(&layers, None, shard, path(matches, "output"), monitor))
}
