//! Precoders. Each designs once per channel, off the hot path, and then turns symbols into antenna signals.
//!
//! A linear precoder is only its weights. A symbol-level precoder implements [`SymbolLevel`]; adding one takes its
//! file and a line in [`PRECODERS`].

pub mod external;
mod frequency_step;
pub mod greedy;
pub mod linear;
pub mod msm;
pub mod slp;
pub mod squid;
mod squid_fast;

use crate::channel::{Channel, MOST_FITTED_TAPS};
use crate::error::{Result, require};
use crate::frontend::{Dac, PeakLimit};
use crate::modem::Constellation;
use crate::ofdm::Grid;
use crate::simd::{Isa, Lanes};
use linear::{Linear, Method};
use std::any::Any;

pub type Constructor = fn(Setup) -> Result<Precoder>;

pub const PRECODERS: [(&str, Constructor); 12] = [
    ("maxmin", |setup| Precoder::linear(Method::MaxMin, setup)),
    ("maxmin-joint", |setup| Precoder::linear(Method::MaxMinJoint, setup)),
    ("zf", |setup| Precoder::linear(Method::ZeroForcing, setup)),
    ("wf", |setup| Precoder::linear(Method::Wiener, setup)),
    ("mrt", |setup| Precoder::linear(Method::Matched, setup)),
    ("greedy", greedy::greedy),
    ("greedy-subcarrier", greedy::per_subcarrier),
    ("magiq", greedy::magiq),
    ("squid", |setup| Precoder::symbol_level(squid::Squid::new(setup))),
    ("squid-fast", |setup| Precoder::symbol_level(squid_fast::SquidFast::new(setup))),
    ("msm", |setup| Precoder::symbol_level(msm::Msm::new(setup))),
    ("slp", |setup| Precoder::symbol_level(slp::Slp::new(setup))),
];

/// The names in [`PRECODERS`] that are linear.
pub fn is_linear(name: &str) -> bool {
    PRECODERS[..5].iter().any(|(linear, _)| *linear == name)
}

/// All that a precoder may know of the scenario.
#[derive(Clone, Debug)]
pub struct Setup {
    pub isa: Isa,
    pub grid: Grid,
    pub antennas: usize,
    pub users: usize,
    pub constellation: Constellation,
    /// The DAC that the output faces: ideal when a ΣΔ loop shapes its error away.
    pub dac: Dac,
    /// The length of the channel, when it is known beforehand.
    pub taps: Option<usize>,
    /// Whether an amplifier or a loop follows, and the peak that its drive allows.
    pub driven: bool,
    pub peak_limit: Option<PeakLimit>,
    pub iterations: Option<usize>,
    /// Whether linear weights are kept in 16 bits.
    pub short_weights: bool,
    pub squid_as_printed: bool,
    pub linear: linear::LinearSettings,
    pub greedy: greedy::GreedySettings,
    pub msm: msm::MsmSettings,
    pub slp: slp::SlpSettings,
}

impl Setup {
    pub fn envelope(&self) -> f32 {
        self.grid.envelope(self.antennas)
    }

    /// The most taps that a channel can have within one symbol.
    fn most_taps(&self) -> usize {
        self.taps.unwrap_or(MOST_FITTED_TAPS).min(self.grid.fft)
    }
}

/// What a design has to tell the user.
#[derive(Clone, Copy, Debug, Default)]
pub struct DesignNotes {
    pub hit_iteration_limit: bool,
    /// The smallest ratio of SQINR to target, by the design's own model.
    pub target_ratio: Option<f64>,
    pub dither_level: f64,
}

impl DesignNotes {
    pub fn note_target_ratio(&mut self, ratio: f64) {
        self.target_ratio = Some(self.target_ratio.map_or(ratio, |least| least.min(ratio)));
    }
}

/// How a receiver that is told its gain learns it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KnownGain {
    /// The precoder states it.
    Declared,
    /// It is fitted to the noise-free received signal.
    Fitted,
}

/// Consecutive OFDM symbols to precode: one, or up to [`SymbolLevel::symbols_together`].
pub struct Job<'a> {
    /// Axes: symbol, block, user.
    pub symbols: &'a [Lanes],
    /// The DAC's input. Axes: symbol, antenna, time block. It arrives with arbitrary contents.
    pub waveform: &'a mut [Lanes],
    /// Each user's gain, for [`KnownGain::Declared`]. Axes: symbol, user.
    pub gains: &'a mut [f32],
}

/// A precoder that works out each symbol's samples anew.
pub trait SymbolLevel: Send + Sync + 'static {
    /// What depends on the channel alone.
    type Plan: Send + Sync + 'static;
    /// One thread's working memory. No result may depend on what an earlier symbol left in it.
    type Scratch: Send + 'static;

    fn plan(&self, channel: &Channel, noise_power: f64) -> Result<Self::Plan>;
    fn scratch(&self) -> Self::Scratch;
    /// Must not allocate. Returns false when the solver stopped at its iteration limit.
    fn precode(&self, plan: &Self::Plan, scratch: &mut Self::Scratch, job: Job) -> bool;
    fn known_gain(&self) -> KnownGain;

    fn symbols_together(&self) -> usize {
        1
    }

    /// The symbol error rate by a closed form, where the precoder has one.
    fn predicted_ser(&self, _plan: &Self::Plan, _noise_power: f64) -> Option<f64> {
        None
    }
}

pub type AnyPlan = Box<dyn Any + Send + Sync>;
pub type AnyScratch = Box<dyn Any + Send>;

/// [`SymbolLevel`] with its types erased, so that the pipeline is compiled once.
pub trait Erased: Send + Sync {
    /// The plan, and the SER that it predicts.
    fn design(&self, channel: &Channel, noise_power: f64) -> Result<(AnyPlan, Option<f64>)>;
    fn new_scratch(&self) -> AnyScratch;
    fn run(&self, plan: &AnyPlan, scratch: &mut AnyScratch, job: Job) -> bool;
    fn gain_source(&self) -> KnownGain;
    fn together(&self) -> usize;
}

impl<T: SymbolLevel> Erased for T {
    fn design(&self, channel: &Channel, noise_power: f64) -> Result<(AnyPlan, Option<f64>)> {
        let plan = self.plan(channel, noise_power)?;
        let ser = self.predicted_ser(&plan, noise_power);
        Ok((Box::new(plan), ser))
    }

    fn new_scratch(&self) -> AnyScratch {
        Box::new(self.scratch())
    }

    fn run(&self, plan: &AnyPlan, scratch: &mut AnyScratch, job: Job) -> bool {
        match (plan.downcast_ref(), scratch.downcast_mut()) {
            (Some(plan), Some(scratch)) => self.precode(plan, scratch, job),
            _ => unreachable!("a chain makes plans and scratch with its one precoder"),
        }
    }

    fn gain_source(&self) -> KnownGain {
        self.known_gain()
    }

    fn together(&self) -> usize {
        self.symbols_together()
    }
}

pub enum Precoder {
    Linear(Box<Linear>),
    SymbolLevel(Box<dyn Erased>),
}

impl Precoder {
    fn linear(method: Method, setup: Setup) -> Result<Precoder> {
        require!(
            method != Method::ZeroForcing || setup.users <= setup.antennas,
            "zero-forcing cannot serve {} users with {} antennas; lower --users, raise --antennas or use --precoder wf",
            setup.users,
            setup.antennas
        );
        Ok(Precoder::Linear(Box::new(Linear { method, setup })))
    }

    pub fn symbol_level(precoder: Result<impl SymbolLevel>) -> Result<Precoder> {
        Ok(Precoder::SymbolLevel(Box::new(precoder?)))
    }
}
