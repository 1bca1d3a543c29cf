//! Precoders written outside the crate, on plain slices.

use super::{Job, KnownGain, Setup, SymbolLevel};
use crate::channel::Channel;
use crate::error::{Error, Result};
use crate::ofdm::{Transform, TransformScratch};
use crate::simd::{LANES, Lanes, Planes, Row};
use num_complex::Complex32;
use std::sync::Arc;

/// A precoder of your own. Give it to [`Scenario::with_precoder`](crate::Scenario::with_precoder).
///
/// The chain maps the symbols before it, and runs the IFFT and the DAC after it. A receiver with a known gain fits
/// one per user and OFDM symbol.
pub trait Precoder: Send + Sync + 'static {
    /// Whatever depends on the channel alone, such as weights.
    type Design: Send + Sync + 'static;
    /// One thread's working memory.
    type Scratch: Send + 'static;

    /// The name that reports give it.
    fn name(&self) -> &str;

    /// Runs once per channel, off the hot path. It may allocate.
    fn design(&self, channel: &ChannelState) -> std::result::Result<Self::Design, Error>;

    /// Makes one thread's working memory, before the run.
    fn scratch(&self, shape: &Shape) -> Self::Scratch;

    /// Runs on the hot path for each OFDM symbol, so it should not allocate, lock or print.
    ///
    /// `symbols` has the axes subcarrier, user. `spectrum` has the axes subcarrier, antenna, and arrives zeroed.
    /// With an ideal DAC, its mean energy per subcarrier should be one.
    fn precode(
        &self,
        design: &Self::Design,
        scratch: &mut Self::Scratch,
        symbols: &[Complex32],
        spectrum: &mut [Complex32],
    );
}

/// The sizes of a scenario.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shape {
    /// Transmit antennas.
    pub antennas: usize,
    /// Single-antenna users.
    pub users: usize,
    /// The FFT size.
    pub fft: usize,
    /// Occupied subcarriers.
    pub subcarriers: usize,
    /// Samples in the cyclic prefix.
    pub prefix: usize,
}

/// What the transmitter knows of one channel.
#[derive(Debug)]
#[non_exhaustive]
pub struct ChannelState {
    /// The scenario's sizes.
    pub shape: Shape,
    /// `H` in `y = H x + w`. Axes: subcarrier (lowest frequency first), user, antenna.
    pub response: Vec<Complex32>,
    /// The power of `w` at each user and subcarrier.
    pub noise_power: f64,
}

impl Setup {
    pub fn shape(&self) -> Shape {
        let crate::ofdm::Grid { fft, subcarriers, prefix } = self.grid;
        Shape { antennas: self.antennas, users: self.users, fft, subcarriers, prefix }
    }
}

pub struct Adapter<P> {
    inner: Arc<P>,
    setup: Setup,
    transform: Transform,
}

pub struct Scratch<P: Precoder> {
    inner: P::Scratch,
    symbols: Vec<Complex32>,
    spectrum: Vec<Complex32>,
    spectra: Planes,
    transform: TransformScratch,
}

impl<P> Adapter<P> {
    pub fn new(inner: Arc<P>, setup: Setup) -> Adapter<P> {
        Adapter { inner, transform: Transform::new(setup.isa, setup.grid), setup }
    }
}

impl<P: Precoder> SymbolLevel for Adapter<P> {
    type Plan = P::Design;
    type Scratch = Scratch<P>;

    fn known_gain(&self) -> KnownGain {
        KnownGain::Fitted
    }

    fn plan(&self, channel: &Channel, noise_power: f64) -> Result<P::Design> {
        self.inner.design(&ChannelState {
            shape: self.setup.shape(),
            response: channel.by_subcarrier(&self.setup.grid),
            noise_power,
        })
    }

    fn scratch(&self) -> Scratch<P> {
        let shape = self.setup.shape();
        Scratch {
            inner: self.inner.scratch(&shape),
            symbols: vec![Complex32::ZERO; shape.subcarriers * shape.users],
            spectrum: vec![Complex32::ZERO; shape.subcarriers * shape.antennas],
            spectra: Planes::zeroed(shape.antennas, self.setup.grid.blocks()),
            transform: self.transform.scratch(),
        }
    }

    fn precode(&self, plan: &P::Design, scratch: &mut Scratch<P>, job: Job) -> bool {
        let Setup { grid, users, antennas, .. } = self.setup;
        for (slot, symbols) in grid.slots().zip(scratch.symbols.chunks_exact_mut(users)) {
            let block: &[Lanes] = &job.symbols[slot / LANES * users..];
            symbols.iter_mut().zip(block).for_each(|(symbol, lanes)| *symbol = lanes.get(slot % LANES));
        }
        scratch.spectrum.fill(Complex32::ZERO);
        self.inner.precode(plan, &mut scratch.inner, &scratch.symbols, &mut scratch.spectrum);
        let mut finite = true;
        for (slot, values) in grid.slots().zip(scratch.spectrum.chunks_exact(antennas)) {
            for (antenna, &value) in values.iter().enumerate() {
                finite &= value.is_finite();
                scratch.spectra.row_mut(antenna).put(slot, if value.is_finite() { value } else { Complex32::ZERO });
            }
        }
        self.transform.synthesize(&scratch.spectra, job.waveform, &mut scratch.transform);
        finite
    }
}
