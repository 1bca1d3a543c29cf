//! `precode`: a user's own symbols through the stages, to a waveform.

use crate::error::{Result, bad_input, require};
use crate::experiment::Monitor;
use crate::experiment::report::Report;
use crate::experiment::rig::Rig;
use crate::experiment::simulate::model_designs;
use crate::io::array::Array;
use crate::io::channel_file::with_rank;
use crate::ofdm::ramps::Ramps;
use crate::pipeline::{Batch, BatchSink, Form, Input};
use crate::receive::FEWEST_FITTED_VALUES;
use crate::scenario::Settings;
use crate::scenario::waveform::MODULATION;
use num_complex::Complex32;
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

/// The sizes that a file of symbols suggests: subcarriers and users.
pub fn sizes_in(array: &Array) -> Option<[usize; 2]> {
    match array.shape.as_slice() {
        &[_, subcarriers, users] => Some([subcarriers, users]),
        _ => None,
    }
}

/// The file's symbols, checked against the scenario. Axes of length one may be missing or extra.
pub fn symbols_in(array: &Array, name: &str, settings: &Settings) -> Result<Vec<Complex32>> {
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
pub fn symbol_count(settings: &Settings, symbols: &[Complex32]) -> Result<usize> {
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

fn require_constellation_points(settings: &Settings, symbols: &[Complex32]) -> Result<()> {
    let constellation = &settings.setup().constellation;
    let is_stray = |symbol: &&Complex32| {
        let nearest = constellation.points[usize::from(constellation.decide(**symbol))];
        (*symbol - nearest).norm() > 0.02 * constellation.unit
    };
    let Some(stray) = symbols.iter().find(is_stray) else { return Ok(()) };
    Err(bad_input!(
        "{} needs constellation points, and {stray} is not one of {} at unit mean energy; set --modulation or rescale",
        settings.chain.precoder.name,
        MODULATION.kind.name_of(&constellation.modulation)
    ))
}

/// Symbol-level precoders and a uniform DAC may take their level from the scenario, and not from the symbols.
fn note_on_levels(settings: &Settings, symbols: &[Complex32]) -> Option<String> {
    let (setup, precoder) = (settings.setup(), &settings.chain.precoder);
    let powers = || symbols.iter().map(|symbol| f64::from(symbol.norm_sqr()));
    let mean = powers().sum::<f64>() / symbols.len() as f64;
    let is_narrow = !precoder.traits.is_linear && setup.grid.subcarriers < FEWEST_FITTED_VALUES;
    if (!precoder.traits.is_linear || setup.dac.is_uniform()) && !(0.5..2.0).contains(&mean) {
        return Some(format!(
            "The symbols have a mean energy of {mean:.3}, and this scenario expects 1; rescale them."
        ));
    }
    let varies = powers().any(|power| (power / mean - 1.0).abs() > 0.1);
    (is_narrow && varies && setup.constellation.modulation.is_psk()).then(|| {
        format!(
            "The symbols differ in size, and {} is set for PSK, so its gain may change with each; give --modulation.",
            precoder.name
        )
    })
}

/// `symbols` has the axes symbol, subcarrier, user. `write` gets the axes symbol, antenna, sample.
pub fn run(mut settings: Settings, symbols: Vec<Complex32>, write: &mut Writer, monitor: &Monitor) -> Result<Report> {
    settings.set_length(symbol_count(&settings, &symbols)? as u64);
    if !settings.chain.precoder.traits.serves.any_symbols {
        require_constellation_points(&settings, &symbols)?;
    }
    settings.notes.extend(note_on_levels(&settings, &symbols));
    settings.chain.input = Input::Symbols(Arc::new(symbols));
    let rig = &Rig::new(&settings, monitor)?;
    let grid = settings.setup().grid;
    let mut sink = WaveformSink {
        ramps: settings.chain.ramps(),
        time_blocks: grid.time_blocks(),
        samples: Vec::with_capacity(grid.symbol_samples()),
        write,
    };
    rig.report(&rig.stream(model_designs(rig)?, &mut sink)).completed()
}
