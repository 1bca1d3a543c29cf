//! The infinite-resolution references of Sohrabi, Liu and Yu: each symbol within a total or per-antenna power limit.

use super::{FlatOptions, range};
use crate::base::error::{Result, require};
use crate::channel::Channel;
use crate::precode::linear::regularized_inverse;
use crate::precode::{DesignNotes, Job, Setup, SymbolLevel};
use crate::simd::{Cf32x16, Row};
use num_complex::Complex32;

pub struct Reference {
    setup: Setup,
    options: FlatOptions,
}

pub struct BestFirstDesign {
    /// Axes: antenna, user.
    weights: Vec<Complex32>,
    gain: f32,
}

impl Reference {
    pub(super) fn new(setup: Setup, options: FlatOptions) -> Result<Reference> {
        options.check(&setup)?;
        require!(
            setup.users <= setup.antennas,
            "greedy with an ideal DAC is zero-forcing, which serves at most {} users; lower --users",
            setup.antennas
        );
        Ok(Reference { setup, options })
    }
}

impl SymbolLevel for Reference {
    type Design = BestFirstDesign;
    type Scratch = ();

    fn notes(&self, design: &BestFirstDesign, noise_power: f64) -> DesignNotes {
        let ser = range::symbol_error_rate(&self.setup.constellation, design.gain.into(), noise_power);
        DesignNotes { predicted_ser: Some(ser), ..DesignNotes::default() }
    }

    fn design(&self, channel: &Channel, _noise_power: f64) -> Result<BestFirstDesign> {
        let (Setup { isa, users, antennas, .. }, response) = (&self.setup, channel.response());
        let (gain, inverse) =
            (range::gain(&self.setup, self.options, response), regularized_inverse(*isa, response, 1e-9));
        let total_magnitude: f32 = (0..*antennas).map(|antenna| response.at(0, 0, antenna).norm()).sum();
        let weight = |antenna: usize, user: usize| -> Complex32 {
            if self.options.limit_each_antenna {
                // Equation (15): every antenna at one amplitude, in phase at the user.
                return Complex32::from_polar(total_magnitude.max(1e-18).recip(), -response.at(0, 0, antenna).arg());
            }
            (0..*users).map(|other| response.at(0, other, antenna).conj() * inverse.at(0, other, user)).sum()
        };
        Ok(BestFirstDesign {
            weights: (0..antennas * users).map(|index| weight(index / users, index % users) * gain).collect(),
            gain,
        })
    }

    fn scratch(&self) {}

    fn precode(&self, design: &BestFirstDesign, _scratch: &mut (), job: Job) -> bool {
        job.waveform.fill(Cf32x16::ZERO);
        for (row, weights) in job.waveform.iter_mut().zip(design.weights.chunks_exact(self.setup.users)) {
            row.set(0, weights.iter().zip(job.symbols).map(|(weight, symbol)| weight * symbol.get(0)).sum());
        }
        // Under the per-antenna limit all antennas have one amplitude, so this limits each of them too.
        job.waveform.scale(job.waveform.energy().max(1.0).sqrt().recip() as f32);
        true
    }
}
