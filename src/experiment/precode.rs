//! `precode`: a user's own symbols through the stages, to a waveform.

use super::report::Report;
use super::{Monitor, completed, stream_scenario};
use crate::error::{Result, bad_input, require};
use crate::io::array::Array;
use crate::io::channel_file::with_rank;
use crate::pipeline::{Block, Chain, Output, Sink};
use crate::scenario::Settings;
use crate::simd::Row;
use num_complex::Complex32;

/// Symbols this far from unit size would leave the range of f32 on the way.
const LARGEST_SYMBOL: f64 = 1e9;

/// Takes one antenna's samples of one symbol, prefix first.
pub type Writer<'a> = dyn FnMut(&[Complex32]) -> Result<()> + Send + 'a;

struct WaveformSink<'a> {
    chain: &'a Chain,
    samples: Vec<Complex32>,
    write: &'a mut Writer<'a>,
}

impl Sink for WaveformSink<'_> {
    fn output(&self) -> Output {
        Output::Float
    }

    fn consume(&mut self, block: &Block) -> Result<()> {
        let setup = self.chain.setup();
        let (fft, prefix) = (setup.grid.fft, setup.grid.prefix);
        for row in block.samples.chunks_exact(setup.grid.time_blocks()).take(block.ticket.count * setup.antennas) {
            self.samples
                .iter_mut()
                .zip((fft - prefix..fft).chain(0..fft))
                .for_each(|(sample, index)| *sample = row.at(index));
            (self.write)(&self.samples)?;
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
    let (subcarriers, users) = (settings.setup.grid.subcarriers, settings.setup.users);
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
    let size = settings.setup.grid.subcarriers * settings.setup.users;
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

/// `symbols` has the axes symbol, subcarrier, user. `write` gets the axes symbol, antenna, sample.
pub fn run<'a>(
    mut settings: Settings,
    symbols: &[Complex32],
    write: &'a mut Writer<'a>,
    monitor: &Monitor,
) -> Result<Report> {
    let count = symbol_count(&settings, symbols)?;
    (settings.run.symbols, settings.run.wall_limit) = (Some(count as u64), None);
    settings.config.insert("symbols".to_owned(), count.into());
    if !settings.precoder.traits.serves.any_symbols {
        let constellation = &settings.setup.constellation;
        let stray = symbols.iter().find(|&&symbol| {
            (symbol - constellation.points[usize::from(constellation.decide(symbol))]).norm()
                > 0.02 * constellation.unit
        });
        if let Some(stray) = stray {
            let (name, modulation) = (&settings.precoder.name, &settings.config["modulation"]);
            return Err(bad_input!(
                "{name} needs constellation points, and {stray} is not one of {modulation} at unit mean energy; set --modulation or rescale"
            ));
        }
    }
    let chain = Chain::new(settings)?;
    let mut write = |samples: &[Complex32]| write(samples);
    let mut sink = WaveformSink {
        chain: &chain,
        samples: vec![Complex32::ZERO; chain.setup().grid.symbol_samples()],
        write: &mut write,
    };
    completed(stream_scenario(&chain, chain.epoch(0)?, Some(symbols), &mut sink, monitor).0)
}
