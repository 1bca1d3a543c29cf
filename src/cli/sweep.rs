//! `signbeam sweep`

use super::arguments::{ScenarioCommand, file, layers, path};
use super::terminal::attend;
use crate::error::Result;
use crate::experiment::sweep::{self, Request, Shard};
use crate::scenario::Command;
use crate::scenario::channel::CHANNEL;
use crate::scenario::front_end::DAC;
use crate::scenario::precoder::PRECODER;
use crate::scenario::receiver::SNR;
use crate::scenario::run::SYMBOLS;
use crate::scenario::sweep::VARY;
use crate::scenario::waveform::{ANTENNAS, FFT, MODULATION, USERS};
use clap::{Arg, ArgAction, ArgMatches};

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
    let precoder_help = "The precoders, as a list. NAME@OPTION=VALUE sets an option for one curve";
    command
        .with_flags(own)
        .mut_arg(PRECODER.about.key, |precoder| {
            precoder.help(format!("{precoder_help} [default: {}]", PRECODER.default.name))
        })
        .mut_arg(SNR.about.key, |snr| snr.help(snr_help))
        .mut_arg(SYMBOLS.about.key, |symbols| symbols.help("OFDM symbols for each point, whatever its errors"))
        .mut_arg(VARY.about.key, |vary| vary.action(ArgAction::Append))
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let shard = matches.get_one::<String>("shard").map_or(Ok(Shard::WHOLE), |text| Shard::parse(text))?;
    let layers = layers(matches)?;
    let request = Request { layers: &layers, outside: None, notes: dropped_lists(matches) };
    attend(matches, |monitor| sweep::run(&request, shard, path(matches, "output"), monitor))
}

/// The last of a repeated flag wins, but someone who repeats this one expects a grid.
fn dropped_lists(matches: &ArgMatches) -> Vec<String> {
    let mut lists: Vec<&String> = matches.get_many(VARY.about.key).into_iter().flatten().collect();
    lists.pop();
    let advice = "For a second option, give a curve to each value, like --precoder zf@users=2,zf@users=4.";
    lists.iter().map(|list| format!("--vary {list} was dropped: a sweep varies one option. {advice}")).collect()
}
