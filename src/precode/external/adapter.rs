//! Between the chain's vectors and an outside precoder's plain slices.

use super::{ChannelState, Precoder, TimeDomainPrecoder};
use crate::base::error::Result;
use crate::channel::Channel;
use crate::ofdm::{Transform, TransformScratch};
use crate::precode::{Job, Recipe, Serves, Setup, SymbolLevel, Traits};
use crate::simd::{Cf32x16, LANES, Planes, Row};
use num_complex::Complex32;
use std::sync::Arc;

/// Its author is trusted to know whether a ΣΔ loop suits it.
pub(super) const TRAITS: Traits = Traits {
    is_outside: true,
    serves: Serves { spatial_loop: true, ..Traits::SYMBOL_LEVEL.serves },
    ..Traits::SYMBOL_LEVEL
};

pub fn in_frequency(precoder: impl Precoder) -> Recipe {
    let name = precoder.name().to_owned();
    let inner = Arc::new(precoder);
    Recipe::symbol_level(&name, TRAITS, move |setup| {
        Ok(InFrequency { inner: inner.clone(), transform: Transform::new(setup.isa, setup.grid), setup })
    })
}

pub fn in_time(precoder: impl TimeDomainPrecoder) -> Recipe {
    let name = precoder.name().to_owned();
    let inner = Arc::new(precoder);
    Recipe::symbol_level(&name, TRAITS, move |setup| Ok(InTime { inner: inner.clone(), setup }))
}

pub(super) fn channel_state(setup: &Setup, channel: &Channel, noise_power: f64) -> ChannelState {
    ChannelState { shape: setup.shape(), response: channel.by_subcarrier(&setup.grid), noise_power }
}

/// From the axes symbol, block, user to symbol, subcarrier, user.
pub(super) fn plain_symbols<'a>(setup: &'a Setup, symbols: &'a [Cf32x16]) -> impl Iterator<Item = Complex32> + 'a {
    symbols.chunks_exact(setup.grid.blocks() * setup.users).flat_map(|symbol| {
        setup.grid.slots().flat_map(|slot| {
            symbol[slot / LANES * setup.users..][..setup.users].iter().map(move |lanes| lanes.get(slot % LANES))
        })
    })
}

/// `samples` has a row for each of the waveform's.
pub(super) fn put_samples(setup: &Setup, samples: &[Complex32], waveform: &mut [Cf32x16]) {
    waveform.fill(Cf32x16::ZERO);
    for (row, samples) in waveform.chunks_exact_mut(setup.grid.time_blocks()).zip(samples.chunks_exact(setup.grid.fft))
    {
        for (index, &sample) in samples.iter().enumerate() {
            row.put(index, sample);
        }
    }
}

/// What an outside precoder is given for one symbol.
struct Plain<Scratch> {
    scratch: Scratch,
    /// Axes: subcarrier, user.
    symbols: Vec<Complex32>,
    output: Vec<Complex32>,
}

impl<Scratch> Plain<Scratch> {
    fn new(setup: &Setup, scratch: Scratch, values_per_antenna: usize) -> Plain<Scratch> {
        Plain {
            scratch,
            symbols: vec![Complex32::ZERO; setup.grid.subcarriers * setup.users],
            output: vec![Complex32::ZERO; values_per_antenna * setup.antennas],
        }
    }

    /// Takes the next `symbols` (axes: block, user), and clears the output.
    fn load(&mut self, setup: &Setup, symbols: &[Cf32x16]) {
        self.symbols.clear();
        self.symbols.extend(plain_symbols(setup, symbols));
        self.output.fill(Complex32::ZERO);
    }

    /// Replaces NaN and infinity in the output by zero. Returns whether there was none.
    fn make_finite(&mut self) -> bool {
        let mut was_finite = true;
        for value in self.output.iter_mut().filter(|value| !value.is_finite()) {
            *value = Complex32::ZERO;
            was_finite = false;
        }
        was_finite
    }
}

struct InFrequency<P> {
    inner: Arc<P>,
    setup: Setup,
    transform: Transform,
}

struct FrequencyScratch<Scratch> {
    plain: Plain<Scratch>,
    spectra: Planes,
    transform: TransformScratch,
}

impl<P: Precoder> SymbolLevel for InFrequency<P> {
    type Design = P::Design;
    type Scratch = FrequencyScratch<P::Scratch>;

    fn design(&self, channel: &Channel, noise_power: f64) -> Result<P::Design> {
        self.inner.design(&channel_state(&self.setup, channel, noise_power))
    }

    fn scratch(&self) -> Self::Scratch {
        let setup = &self.setup;
        FrequencyScratch {
            plain: Plain::new(setup, self.inner.scratch(&setup.shape()), setup.grid.subcarriers),
            spectra: Planes::zeroed(setup.antennas, setup.grid.blocks()),
            transform: self.transform.scratch(),
        }
    }

    fn precode(&self, design: &P::Design, scratch: &mut Self::Scratch, job: Job) -> bool {
        let plain = &mut scratch.plain;
        plain.load(&self.setup, job.symbols);
        self.inner.precode(design, &mut plain.scratch, &plain.symbols, &mut plain.output);
        let was_finite = plain.make_finite();
        for (slot, values) in self.setup.grid.slots().zip(plain.output.chunks_exact(self.setup.antennas)) {
            for (antenna, &value) in values.iter().enumerate() {
                scratch.spectra.row_mut(antenna).put(slot, value);
            }
        }
        self.transform.ifft(&scratch.spectra, job.waveform, &mut scratch.transform);
        was_finite
    }
}

struct InTime<P> {
    inner: Arc<P>,
    setup: Setup,
}

impl<P: TimeDomainPrecoder> SymbolLevel for InTime<P> {
    type Design = P::Design;
    type Scratch = Plain<P::Scratch>;

    fn design(&self, channel: &Channel, noise_power: f64) -> Result<P::Design> {
        self.inner.design(&channel_state(&self.setup, channel, noise_power))
    }

    fn scratch(&self) -> Self::Scratch {
        Plain::new(&self.setup, self.inner.scratch(&self.setup.shape()), self.setup.grid.fft)
    }

    fn precode(&self, design: &P::Design, plain: &mut Self::Scratch, job: Job) -> bool {
        plain.load(&self.setup, job.symbols);
        self.inner.precode(design, &mut plain.scratch, &plain.symbols, &mut plain.output);
        let was_finite = plain.make_finite();
        put_samples(&self.setup, &plain.output, job.waveform);
        was_finite
    }
}
