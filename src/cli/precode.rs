//! `signbeam precode`

use super::arguments::{file, layers, path, resolve, scenario_command};
use super::terminal::attend;
use crate::error::{Result, bad_input, require};
use crate::experiment::precode;
use crate::io::output::OutputFile;
use crate::io::{array, npy};
use crate::scenario::Purpose;
use clap::{Arg, ArgMatches, Command};
use num_complex::Complex32;
use std::io::BufWriter;

pub fn command() -> Command {
    let own = [
        file("input", "FILE", "Symbols in a .npy, .npz or .mat file, with axes symbol, subcarrier, user")
            .required(true),
        Arg::new("input-variable")
            .long("input-variable")
            .value_name("NAME")
            .help("The array to read from a .npz or .mat file"),
        file("output", "FILE.npy", "The waveform: complex64 with axes symbol, antenna, sample (prefix first)")
            .required(true),
    ];
    scenario_command("precode", "Turn your own symbols into a waveform, through the same stages", own)
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let (input, output) = path(matches, "input")
        .zip(path(matches, "output"))
        .ok_or_else(|| bad_input!("precode needs --input and --output"))?;
    require!(
        output.canonicalize().ok().is_none_or(|output| input.canonicalize().ok() != Some(output)),
        "--output is the input file; choose another name"
    );
    let array =
        array::read(input, matches.get_one::<String>("input-variable").map(String::as_str), "--input-variable")?;
    let mut layers = layers(matches)?;
    // The symbols' sizes are the defaults, as a channel file's are.
    for (key, size) in
        precode::sizes_in(&array).into_iter().flat_map(|sizes| ["subcarriers", "users"].into_iter().zip(sizes))
    {
        if layers.get(key).is_none() {
            layers.set_from(key, size, &format!("the {key} of {}", input.display()));
        }
    }
    let settings = resolve(&layers, Purpose::Precode)?;
    let symbols = precode::symbols_in(&array, &input.display().to_string(), &settings)?;
    drop(array);
    let shape =
        [precode::symbol_count(&settings, &symbols)?, settings.setup.antennas, settings.setup.grid.symbol_samples()];
    let file = OutputFile::create(output)?;
    attend(matches, |monitor| {
        let mut buffered = BufWriter::with_capacity(1 << 20, &file.file);
        let failed = |error: std::io::Error| file.write_failed(&error);
        npy::write_header(&mut buffered, &shape).map_err(failed)?;
        let mut write = |samples: &[Complex32]| npy::write_values(&mut buffered, samples).map_err(failed);
        let mut report = precode::run(settings, &symbols, &mut write, monitor)?;
        buffered.into_inner().map_err(|error| failed(error.into_error()))?;
        if report.number("symbols") == Some(shape[0] as f64) {
            file.commit()?;
        } else {
            report.note(format!("The run was stopped, so {} was not written.", output.display()));
        }
        Ok(report)
    })
}
