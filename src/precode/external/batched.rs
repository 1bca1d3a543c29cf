//! A precoder that is one function of the channel and some symbols, as a script has it. It allocates and waits.

use super::ChannelState;
use super::adapter::{TRAITS, channel_state, plain_symbols, put_samples};
use crate::base::error::Result;
use crate::channel::Channel;
use crate::precode::{Job, Recipe, Setup, SymbolLevel};
use num_complex::Complex32;
use std::sync::Arc;

pub struct Batch {
    pub channel: Arc<ChannelState>,
    /// Axes: symbol, subcarrier, user.
    pub symbols: Vec<Complex32>,
    /// Whether the front end sets the level itself, as a phase DAC and a drive to a peak do.
    pub has_free_level: bool,
}

/// Returns the axes symbol, antenna, sample. Before it returns nothing, it must have stopped the run.
type Function = dyn Fn(Batch) -> Option<Vec<Complex32>> + Send + Sync;

pub fn batched(name: &str, function: Arc<Function>) -> Recipe {
    let mut recipe = Recipe::symbol_level(name, TRAITS, move |setup| Ok(Batched { function: function.clone(), setup }));
    recipe.is_scripted = true;
    recipe
}

struct Batched {
    function: Arc<Function>,
    setup: Setup,
}

impl SymbolLevel for Batched {
    type Design = Arc<ChannelState>;
    type Scratch = ();

    fn design(&self, channel: &Channel, noise_power: f64) -> Result<Arc<ChannelState>> {
        Ok(Arc::new(channel_state(&self.setup, channel, noise_power)))
    }

    fn scratch(&self) {}

    fn precode(&self, channel: &Arc<ChannelState>, (): &mut (), job: Job) -> bool {
        let setup = &self.setup;
        let samples = (self.function)(Batch {
            channel: channel.clone(),
            symbols: plain_symbols(setup, job.symbols).collect(),
            has_free_level: setup.dac.has_constant_envelope() || setup.peak_limit.is_some(),
        });
        put_samples(setup, &samples.unwrap_or_default(), job.waveform);
        true
    }
}
