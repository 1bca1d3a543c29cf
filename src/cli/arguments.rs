//! The flags that commands share, and the scenario that they spell.

use crate::error::Result;
use crate::scenario::layers::Layers;
use crate::scenario::options::{self, GROUPS, SWITCH};
use crate::scenario::{FileCache, Purpose, Settings, presets};
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use std::path::{Path, PathBuf};

pub fn flag(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).action(ArgAction::SetTrue).help(help)
}

pub fn file(name: &'static str, value: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).value_name(value).value_parser(value_parser!(PathBuf)).help(help)
}

pub fn json() -> Arg {
    flag("json", "Print one JSON object in place of the summary")
}

pub fn report() -> Arg {
    file("report", "FILE.html", "Write a page with the summary and plots")
}

/// For the commands that have a receiver.
pub fn of_receiver() -> [Arg; 3] {
    [
        report(),
        flag("live", "Show the constellation, errors and losses while it runs"),
        file(
            "save-channel",
            "FILE.npy",
            "Save the last sounded channel, with axes drop, tap, user, antenna, for --channel",
        ),
    ]
}

/// `None` also when the command has no such flag.
pub fn path<'a>(matches: &'a ArgMatches, name: &str) -> Option<&'a Path> {
    matches.try_get_one::<PathBuf>(name).ok().flatten().map(PathBuf::as_path)
}

pub fn is_set(matches: &ArgMatches, name: &str) -> bool {
    matches.try_get_one::<bool>(name).ok().flatten().is_some_and(|&set| set)
}

/// A command with its own flags first, then every scenario option.
pub fn scenario_command(name: &'static str, about: &'static str, own: impl IntoIterator<Item = Arg>) -> Command {
    let preset_help = format!("Start from a built-in scenario: {}", presets::names(presets::PRESETS));
    let mut command = Command::new(name).about(about).args(own).args([
        json(),
        file("config", "FILE.toml", "Read options from a file, by the names of the flags; flags win over it"),
        Arg::new("preset").long("preset").value_name("NAME").help(preset_help),
    ]);
    for (heading, option) in
        GROUPS.iter().flat_map(|(heading, options)| options.iter().map(move |option| (*heading, option)))
    {
        let arg =
            Arg::new(option.key).long(option.key).value_name(option.value).help(option.help).help_heading(heading);
        // Lists such as -5:5:20 do not look like negative numbers to the parser.
        let negative = ["snr", "targets", "gain", "rx-gain", "back-off", "pa-phase-scale"].contains(&option.key);
        let arg = if option.value == SWITCH {
            arg.num_args(0..=1).default_missing_value("on")
        } else {
            arg.allow_hyphen_values(negative).allow_negative_numbers(true)
        };
        command = command.arg(arg.hide(heading == "Sweep" && name != "sweep"));
    }
    command
}

/// The preset, the file and the flags, each over the one before, and all over `base`.
pub fn layers_over(mut base: Layers, matches: &ArgMatches) -> Result<Layers> {
    if let Some(name) = matches.get_one::<String>("preset") {
        base.overlay(&Layers::from_preset(name)?);
    }
    if let Some(path) = path(matches, "config") {
        base.overlay(&Layers::from_file(path)?);
    }
    let mut flags = Layers::default();
    options::all()
        .filter_map(|option| Some((option.key, matches.get_one::<String>(option.key)?)))
        .try_for_each(|(key, text)| flags.set(key, text))?;
    base.overlay(&flags);
    Ok(base)
}

pub fn layers(matches: &ArgMatches) -> Result<Layers> {
    layers_over(Layers::default(), matches)
}

pub fn resolve(layers: &Layers, purpose: Purpose) -> Result<Settings> {
    Settings::resolve(layers, purpose, None, &mut FileCache::default())
}

pub fn settings(matches: &ArgMatches, purpose: Purpose) -> Result<Settings> {
    resolve(&layers(matches)?, purpose)
}
