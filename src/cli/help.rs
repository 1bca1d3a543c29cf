//! The help: all of it for `--help`, and one screen for `-h`.

use crate::options::Definition;
use crate::precode::{ITERATIONS, PRECODERS};
use crate::scenario::presets::{self, PRESETS};
use clap::{Arg, ArgAction, Command};

/// The short help leaves out a default that takes more characters than this.
const LONGEST_SHORT_DEFAULT: usize = 8;

const DEFAULT_MARK: &str = " [default: ";
const VALUES_MARK: &str = " [values: ";

pub fn of_option(option: &dyn Definition) -> String {
    let default = if option.key() == ITERATIONS.key() { usual_iterations() } else { option.default_text() };
    let mut help = option.about().help.to_owned();
    for (mark, text) in [(VALUES_MARK, option.accepted()), (DEFAULT_MARK, default)] {
        if !text.is_empty() {
            help += &format!("{mark}{text}]");
        }
    }
    help
}

fn usual_iterations() -> String {
    let counts = PRECODERS.iter().filter_map(|entry| Some(format!("{} {}", entry.name, entry.iterations?)));
    counts.collect::<Vec<String>>().join(", ")
}

/// What follows the options in the whole help.
pub fn listings() -> String {
    let mut lines = vec!["Precoders:".to_owned()];
    lines.extend(PRECODERS.iter().map(|entry| format!("  {:<18} {}", entry.name, entry.summary)));
    lines.push("\nPresets:".to_owned());
    lines.extend(PRESETS.iter().map(|(name, text)| format!("  {name:<18} {}", presets::description(text))));
    lines.join("\n")
}

/// The command with only the flags that have no heading, each on one line.
pub fn shortened(command: Command) -> Command {
    if !command.get_arguments().any(|arg| arg.get_help_heading().is_some()) {
        return command;
    }
    let help_flag = Arg::new("help").short('h').long("help").action(ArgAction::Help).hide(true);
    let command = command.mut_args(|arg| match arg.get_help_heading() {
        Some(_) => arg.hide(true),
        None => {
            let line = first_line(&arg.get_help().map(ToString::to_string).unwrap_or_default());
            arg.help(line)
        }
    });
    command
        .disable_help_flag(true)
        .arg(help_flag)
        .after_help("--help lists every option, the precoders and the presets.")
}

/// The first sentence, and the default if that is short.
fn first_line(help: &str) -> String {
    let end = [". ", VALUES_MARK, DEFAULT_MARK].iter().filter_map(|mark| help.find(mark)).min();
    let sentence = &help[..end.unwrap_or(help.len())];
    match help.split_once(DEFAULT_MARK) {
        Some((_, default)) if default.len() <= LONGEST_SHORT_DEFAULT + 1 => {
            format!("{sentence}{DEFAULT_MARK}{default}")
        }
        _ => sentence.to_owned(),
    }
}
