//! The stages' shared, immutable parts, planned once from the settings.

use super::{Stage, TransformRule};
use crate::error::Result;
use crate::frontend::cs16::ENVELOPE;
use crate::frontend::{Dac, FrontEnd};
use crate::modem::{BitLayout, GainLaw, Mapper, Seeded, Source};
use crate::ofdm::frame::FrameSequences;
use crate::ofdm::{ShortTransform, Transform};
use crate::precode::{Precoding, Setup};
use crate::scenario::{Command, Settings};
use crate::simd::fixed::Product;
use num_complex::Complex32;
use std::sync::Arc;

/// Signals without a constant envelope run this much lower in CS16, which puts their RMS 12 dB under full scale.
const HEADROOM: f32 = 2.0 * std::f32::consts::SQRT_2;

pub struct Chain {
    pub settings: Settings,
    pub source: Arc<dyn Source>,
    pub mapper: Arc<Mapper>,
    pub precoder: Precoding,
    pub transform: Transform,
    /// Takes the place of the transform where only the phase of each sample counts, and that coarsely.
    pub short_transform: Option<ShortTransform>,
    pub front_end: FrontEnd,
    pub frames: Option<FrameSequences>,
    /// From the units of the signal conventions to CS16.
    pub cs16_scale: f32,
    /// Whether CS16 output is the one-bit DAC's fixed levels.
    pub writes_signs: bool,
}

impl Chain {
    pub fn new(settings: Settings) -> Result<Chain> {
        let (setup, front_end) = (&settings.setup, &settings.setup.front_end);
        let (grid, modulation) = (setup.grid, setup.constellation.modulation);
        let layout = Arc::new(BitLayout::new(grid, setup.users, modulation, settings.code));
        let precoder = settings.precoder.build(setup)?;
        let unequal = settings.precoder.traits.unequal_antennas;
        let bounded = match &front_end.amplifier {
            Some(_) => front_end.linear_tail == 0 || setup.peak_limit.is_some(),
            None => front_end.dac != Dac::Ideal && front_end.linear_tail == 0 && !unequal,
        };
        let point = front_end.dac.alphabet().first().copied().unwrap_or(Complex32::cis(std::f32::consts::FRAC_PI_4));
        let converter = FrontEnd::new(setup.isa, &grid, setup.antennas, front_end)?;
        // A user's own symbols could add up to a peak that random data never reaches.
        let is_random = settings.command != Command::Precode;
        let is_coarse = matches!(front_end.dac, Dac::Phase(..=3)) && !front_end.is_driven() && setup.short_weights;
        let is_short = is_random
            && is_coarse
            && settings.run.transform == TransformRule::Auto
            && matches!(precoder, Precoding::Linear(_));
        Ok(Chain {
            short_transform: ShortTransform::new(setup.isa, &grid).filter(|_| is_short),
            source: Arc::new(Seeded { isa: setup.isa, seed: settings.run.seed, purpose: crate::random::Purpose::Data }),
            mapper: Arc::new(Mapper::new(setup.isa, settings.run.seed, layout)),
            transform: if settings.run.transform == TransformRule::RustFft {
                Transform::by_rustfft(grid)
            } else {
                Transform::new(setup.isa, grid)
            },
            frames: settings.frame.map(|layout| FrameSequences::new(layout, point)),
            cs16_scale: ENVELOPE / setup.envelope() / if bounded { 1.0 } else { HEADROOM },
            writes_signs: converter.takes_signs() && bounded,
            front_end: converter,
            precoder,
            settings,
        })
    }

    pub fn setup(&self) -> &Setup {
        &self.settings.setup
    }

    /// A bound on the magnitudes of the seeded data and the dither.
    pub fn symbol_peak(&self) -> f32 {
        self.mapper.layout.constellation.peak().max(1.0)
    }

    /// What 16-bit weights hand to the transform.
    pub fn product(&self) -> Product {
        if self.short_transform.is_some() { Product::Short { peak: self.symbol_peak() } } else { Product::Float }
    }

    /// The users, then any dither.
    pub fn streams(&self) -> usize {
        self.setup().users + self.settings.precoder.traits.dither_streams
    }

    /// The stages before the sink. A symbol-level precoder does its own transforms.
    pub fn stages(&self) -> &'static [Stage] {
        match self.precoder {
            Precoding::Linear(_) => &[Stage::Map, Stage::Precode, Stage::Ifft, Stage::Dac],
            Precoding::SymbolLevel(_) => &[Stage::Map, Stage::Precode, Stage::Dac],
        }
    }

    pub fn gain_law(&self) -> GainLaw {
        let law = self.settings.precoder.traits.gain;
        GainLaw { varies_by_symbol: law.varies_by_symbol || self.setup().peak_limit.is_some(), ..law }
    }
}
