//! The library's way in.

use crate::error::Error;
use crate::experiment::radiation::{AnglePower, Probe};
use crate::experiment::report::Report;
use crate::experiment::sweep::Shard;
use crate::experiment::{Monitor, completed, loopback, precode, profile, sweep};
use crate::pipeline::Chain;
use crate::precode::Recipe;
use crate::precode::external::{self, Precoder, Shape, TimeDomainPrecoder};
use crate::scenario::Layers;
use crate::scenario::{Command, FileCache, Settings};
use num_complex::Complex32;
use std::fmt::{Debug, Display, Formatter};
use std::path::Path;
use std::sync::Arc;

/// A set of options, by the names that the program's flags have. What is set later overrides what was set before.
///
/// An unknown name is refused at once. Values are checked together, when the scenario runs.
#[derive(Clone, Default)]
pub struct Scenario {
    layers: Layers,
    precoder: Option<Recipe>,
}

impl Scenario {
    /// Every option at its default.
    pub fn new() -> Scenario {
        Scenario::default()
    }

    /// Sets one option, as `--option value` would.
    pub fn set(mut self, option: &str, value: impl Display) -> Result<Scenario, Error> {
        let mut layer = Layers::default();
        layer.set(option, &value.to_string())?;
        self.layers.overlay(&layer);
        Ok(self)
    }

    /// Sets the options of a preset.
    pub fn with_preset(mut self, name: &str) -> Result<Scenario, Error> {
        self.layers.overlay(&Layers::from_preset(name)?);
        Ok(self)
    }

    /// Sets the options of a TOML scenario file.
    pub fn with_file(mut self, path: impl AsRef<Path>) -> Result<Scenario, Error> {
        self.layers.overlay(&Layers::from_file(path.as_ref())?);
        Ok(self)
    }

    /// Uses `precoder` in place of the one that the options name.
    pub fn with_precoder(mut self, precoder: impl Precoder) -> Scenario {
        self.precoder = Some(external::in_frequency(precoder));
        self
    }

    /// Uses `precoder` in place of the one that the options name.
    pub fn with_time_domain_precoder(mut self, precoder: impl TimeDomainPrecoder) -> Scenario {
        self.precoder = Some(external::in_time(precoder));
        self
    }

    fn resolve(&self, command: Command) -> Result<Settings, Error> {
        Settings::resolve(&self.layers, command, self.precoder.as_ref(), &mut FileCache::default())
    }

    /// The sizes, with defaults and those of a channel file filled in.
    pub fn shape(&self) -> Result<Shape, Error> {
        Ok(self.resolve(Command::Precode)?.setup.shape())
    }

    /// Runs the pipeline into a simulated channel and receiver, as `signbeam loopback` does.
    pub fn loopback(&self) -> Result<Report, Error> {
        completed(loopback::run(self.resolve(Command::Loopback { paced: false })?, &Monitor::default())?)
    }

    /// Times the pipeline without pacing, as `signbeam profile --free-run` does.
    pub fn profile(&self) -> Result<Report, Error> {
        completed(profile::run(self.resolve(Command::Profile { paced: false })?, &Monitor::default())?.0)
    }

    /// Runs a sweep, as `signbeam sweep` does, and writes no files. The results are under `points` in the report.
    pub fn sweep(&self) -> Result<Report, Error> {
        completed(sweep::run(&self.layers, self.precoder.as_ref(), Shard::WHOLE, None, &Monitor::default())?)
    }

    /// Turns `symbols` (axes: symbol, subcarrier, user) into a waveform (axes: symbol, antenna, sample, prefix first).
    pub fn precode(&self, symbols: &[Complex32]) -> Result<Vec<Complex32>, Error> {
        let settings = self.resolve(Command::Precode)?;
        let samples =
            precode::symbol_count(&settings, symbols)? * settings.setup.antennas * settings.setup.grid.symbol_samples();
        let mut waveform = Vec::with_capacity(samples);
        let mut append = |samples: &[Complex32]| {
            waveform.extend_from_slice(samples);
            Ok(())
        };
        precode::run(settings, symbols, &mut append, &Monitor::default())?;
        Ok(waveform)
    }

    /// Signal and distortion power toward each angle, in degrees from broadside, on the scenario's first channel.
    /// The array is a uniform line with the scenario's `spacing`.
    pub fn radiation(&self, degrees: &[f64]) -> Result<Vec<AnglePower>, Error> {
        let chain = Chain::new(self.resolve(Command::Precode)?)?;
        Ok(Probe::new(&chain, &Arc::new(chain.epoch(0)?), None, u64::MAX).pattern(degrees))
    }
}

impl Debug for Scenario {
    fn fmt(&self, out: &mut Formatter) -> std::fmt::Result {
        out.debug_struct("Scenario")
            .field("options", &self.layers)
            .field("precoder", &self.precoder.as_ref().map(|precoder| &precoder.name))
            .finish()
    }
}
