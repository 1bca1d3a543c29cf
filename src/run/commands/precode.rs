//! `precode`: a user's own symbols through the stages, to a waveform.

use crate::base::error::{Result, bad_input, failure, require};
use crate::base::{Array, note};
use crate::formats::array::StoredArray;
use crate::formats::channel_file::with_rank;
use crate::frontend::Dac;
use crate::modem::{Constellation, Modulation};
use crate::ofdm::ramps::Ramps;
use crate::options::{Author, Definition, Setting};
use crate::pipeline::{Batch, BatchSink, ChainConfig, Form, Input};
use crate::report::Report;
use crate::run::Monitor;
use crate::run::context::RunContext;
use crate::run::simulate::model_designs;
use crate::scenario::waveform::{MODULATION, SUBCARRIERS, USERS};
use crate::scenario::{Command, FileCache, Layers, Settings};
use num_complex::{Complex32, Complex64};
use std::sync::Arc;

/// Symbols this far from unit size would leave the range of f32 on the way.
const LARGEST_SYMBOL: f64 = 1e9;

/// Takes one antenna's samples of one symbol, prefix first.
pub type Writer<'a> = dyn FnMut(&[Complex32]) -> Result<()> + Send + 'a;

struct WaveformSink<'a, 'w> {
    ramps: Ramps,
    time_blocks: usize,
    samples: Vec<Complex32>,
    write: &'a mut Writer<'w>,
}

impl BatchSink for WaveformSink<'_, '_> {
    fn form(&self) -> Form {
        Form::Float
    }

    fn consume(&mut self, batch: &Batch) -> Result<()> {
        for symbol in 0..batch.ticket.count {
            for (antenna, row) in batch.waveform.symbol(symbol).chunks_exact(self.time_blocks).enumerate() {
                self.samples.clear();
                self.samples.extend(self.ramps.symbol(antenna, row));
                (self.write)(&self.samples)?;
            }
        }
        Ok(())
    }
}

/// The scenario for the symbols that are `stored`, and those symbols. Their sizes are the defaults, as a channel file's are.
pub fn prepare(mut layers: Layers, mut stored: StoredArray, before_dac: bool) -> Result<(Settings, Vec<Complex32>)> {
    let (array, name) = (stored.whole()?, &stored.name.clone());
    if let [_, subcarriers, users] = array.shape[..] {
        for (option, size) in [(&SUBCARRIERS, subcarriers), (&USERS, users)] {
            if layers.get(option).is_none() {
                let origin = format!("the {} of {name}", option.key());
                layers.put(option, Setting { origin, ..Setting::of_flag(option.key(), &size.to_string()) });
            }
        }
    }
    if let (None, Some(modulation)) = (layers.get(&MODULATION), modulation_of(&array.values)) {
        layers.put(&MODULATION, Setting { author: Author::Program, ..Setting::of_flag(MODULATION.key(), modulation) });
    }
    let mut settings = Settings::resolve(&layers, Command::Precode, None, &mut FileCache::default())?;
    if before_dac {
        let ChainConfig { setup, band_limit, .. } = &mut settings.chain;
        require!(
            !setup.front_end.is_driven() && band_limit.is_none(),
            "--before-dac leaves out all that follows the precoder; drop --pa, --sigma-delta and --band-limit"
        );
        // The precoder still plans for the scenario's DAC.
        setup.front_end.dac = Dac::Ideal;
    }
    let symbols = symbols_in(&array, name, &settings)?;
    settings.readings.push(stored.reading("input", "symbol,subcarrier,user"));
    settings.notes.append(&mut stored.notes);
    let is_count = |symbol: &Complex32| symbol.im == 0.0 && symbol.re >= 0.0 && symbol.re.fract() == 0.0;
    if !stored.is_complex() && symbols.iter().all(is_count) && symbols.iter().any(|symbol| *symbol != symbols[0]) {
        settings.notes.push(note::symbols_like_indices(name));
    }
    Ok((settings, symbols))
}

/// The waveform's axes: symbol, antenna, sample.
pub fn output_shape(settings: &Settings, symbols: &[Complex32]) -> Result<[usize; 3]> {
    Ok([symbol_count(settings, symbols)?, settings.setup().antennas, settings.setup().grid.symbol_samples()])
}

/// The file's symbols, checked against the scenario. Axes of length one may be missing or extra.
fn symbols_in(array: &Array, name: &str, settings: &Settings) -> Result<Vec<Complex32>> {
    let (subcarriers, users) = (settings.setup().grid.subcarriers, settings.setup().users);
    let long_axes = |shape: &[usize]| shape.iter().copied().filter(|&length| length > 1).collect::<Vec<usize>>();
    let expected = [array.values.len() / (subcarriers * users), subcarriers, users];
    let fits =
        expected[0] > 0 && with_rank(&array.shape, 3).is_some() && long_axes(&array.shape) == long_axes(&expected);
    require!(
        fits,
        "{name} has shape {:?}, and the scenario needs (symbols, {subcarriers}, {users}); match --subcarriers and --users to it",
        array.shape
    );
    let peak = array.values.iter().map(|value| value.norm()).fold(0.0, f64::max);
    require!(peak <= LARGEST_SYMBOL, "{name} holds a symbol of size {peak:e}; scale the symbols to unit mean energy");
    Ok(array.values.iter().map(|value| Complex32::new(value.re as f32, value.im as f32)).collect())
}

/// The OFDM symbols that will be precoded.
fn symbol_count(settings: &Settings, symbols: &[Complex32]) -> Result<usize> {
    let size = settings.setup().grid.subcarriers * settings.setup().users;
    require!(
        !symbols.is_empty() && symbols.len().is_multiple_of(size),
        "{} symbols do not fill whole OFDM symbols of {size}; give a multiple of that",
        symbols.len()
    );
    require!(
        symbols.iter().all(|symbol| f64::from(symbol.norm()) <= LARGEST_SYMBOL),
        "the symbols hold NaN or a huge value; scale them to unit mean energy"
    );
    Ok((symbols.len() / size).min(settings.run.symbols.map_or(usize::MAX, |most| most as usize)))
}

fn is_point(constellation: &Constellation, symbol: Complex32) -> bool {
    (symbol - constellation.points[usize::from(constellation.decide(symbol))]).norm() <= 0.02 * constellation.unit
}

/// An iterative precoder turns the last bit of a symbol into other signs, so symbols that are points but for their
/// rounding become exactly those that the mapper makes.
fn round_to_points(constellation: &Constellation, symbols: &mut [Complex32]) {
    let nearest = |symbol: Complex32| constellation.points[usize::from(constellation.decide(symbol))];
    if symbols.iter().all(|&symbol| (symbol - nearest(symbol)).norm() < 1e-6) {
        symbols.iter_mut().for_each(|symbol| *symbol = nearest(*symbol));
    }
}

fn require_constellation_points(settings: &Settings, symbols: &[Complex32]) -> Result<()> {
    let constellation = &settings.setup().constellation;
    let Some(stray) = symbols.iter().find(|&&symbol| !is_point(constellation, symbol)) else { return Ok(()) };
    Err(bad_input!(
        "{} needs constellation points, and {stray} is not one of {} at unit mean energy; set --modulation or rescale",
        settings.chain.precoder.name,
        MODULATION.kind.name_of(&constellation.modulation)
    ))
}

/// Symbol-level precoders and a uniform DAC may take their level from the scenario, and not from the symbols.
fn require_unit_energy(settings: &Settings, symbols: &[Complex32]) -> Result<()> {
    let (setup, traits, mean) = (settings.setup(), &settings.chain.precoder.traits, mean_energy(symbols));
    let expects_a_level = !traits.is_linear || setup.dac.is_uniform() || setup.holds_drive(traits);
    // A few points of a large constellation may lie far from its mean.
    let is_sample = || symbols.iter().all(|&symbol| is_point(&setup.constellation, symbol));
    require!(
        !expects_a_level || (0.5..2.0).contains(&mean) || is_sample(),
        "the symbols have a mean energy of {mean:.3}, and this scenario expects 1; divide them by {:.4}",
        mean.sqrt()
    );
    Ok(())
}

fn mean_energy(symbols: &[Complex32]) -> f64 {
    symbols.iter().map(|symbol| f64::from(symbol.norm_sqr())).sum::<f64>() / symbols.len() as f64
}

/// For `symbols` that differ in size, the smallest QAM that has them all, or else the largest. With the default, which
/// is PSK, a precoder or a drive may give each symbol a gain of its own.
fn modulation_of(symbols: &[Complex64]) -> Option<&'static str> {
    let has_all = |(_, modulation): &&(&str, Modulation)| {
        let constellation = Constellation::new(*modulation);
        symbols.iter().all(|symbol| is_point(&constellation, Complex32::new(symbol.re as f32, symbol.im as f32)))
    };
    let sizes_differ = symbols.iter().any(|symbol| (symbol.norm_sqr() / symbols[0].norm_sqr() - 1.0).abs() > 0.1);
    let mut amplitude_modulations = Modulation::NAMES.iter().filter(|(_, modulation)| !modulation.is_psk());
    let largest = amplitude_modulations.clone().next_back();
    sizes_differ.then(|| amplitude_modulations.find(has_all).or(largest))?.map(|(name, _)| *name)
}

/// `symbols` has the axes symbol, subcarrier, user. `write` gets the axes symbol, antenna, sample.
pub fn run(
    mut settings: Settings,
    mut symbols: Vec<Complex32>,
    write: &mut Writer,
    monitor: &Monitor,
) -> Result<Report> {
    settings.set_length(symbol_count(&settings, &symbols)? as u64);
    if !settings.chain.precoder.traits.serves.any_symbols {
        require_constellation_points(&settings, &symbols)?;
    }
    require_unit_energy(&settings, &symbols)?;
    round_to_points(&settings.setup().constellation, &mut symbols);
    settings.chain.input = Input::Symbols(Arc::new(symbols));
    let context = &RunContext::new(&settings, monitor)?;
    let grid = settings.setup().grid;
    let mut sink = WaveformSink {
        ramps: settings.chain.ramps(),
        time_blocks: grid.time_blocks(),
        samples: Vec::with_capacity(grid.symbol_samples()),
        write,
    };
    context.report(&context.stream(model_designs(context)?, &mut sink)).completed()
}

/// A stopped run is an error here, because part of a waveform could be taken for all of it.
pub fn into_memory(settings: Settings, symbols: Vec<Complex32>, monitor: &Monitor) -> Result<(Vec<Complex32>, Report)> {
    let length = output_shape(&settings, &symbols)?.iter().product();
    let mut waveform = Vec::new();
    require!(
        waveform.try_reserve_exact(length).is_ok(),
        "the waveform's {length} samples do not fit in memory; precode fewer symbols at a time"
    );
    let mut append = |samples: &[Complex32]| {
        waveform.extend_from_slice(samples);
        Ok(())
    };
    let report = run(settings, symbols, &mut append, monitor)?;
    if waveform.len() < length {
        return Err(failure!("the run was cancelled before the waveform was whole"));
    }
    Ok((waveform, report))
}
