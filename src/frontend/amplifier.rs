//! Memoryless amplifier curves in f64, and the figures derived from them.
//!
//! Inputs are in units of `r_max` and outputs in units of the saturated output `A r_max`, so `A` drops out.

use super::MeasuredCurve;
use num_complex::Complex64;

/// The modified Rapp model. Its phase is `B r^ζ / (1 + (r / C)^ζ)` radians for an input of `r` volts.
#[derive(Clone, Copy, Debug)]
pub struct Rapp {
    pub r_max: f64,
    pub smoothness: f64,
    pub phase_scale: f64,
    pub phase_knee: f64,
    pub phase_exponent: f64,
}

impl Rapp {
    pub const PAPER: Rapp =
        Rapp { r_max: 0.1187, smoothness: 1.1, phase_scale: -345.0, phase_knee: 0.17, phase_exponent: 4.0 };
}

#[derive(Clone, Debug)]
pub enum Amplifier {
    Clip,
    Rapp(Rapp),
    /// A travelling-wave tube, whose phase is `phase_scale u / (1 + u / 4)` radians at the input power `u`.
    Twta {
        phase_scale: f64,
    },
    Measured(MeasuredCurve),
}

impl Amplifier {
    pub const PAPER_TWTA_PHASE: f64 = std::f64::consts::PI / 12.0;

    /// Output over input at an input amplitude.
    pub fn gain(&self, amplitude: f64) -> Complex64 {
        match self {
            Amplifier::Clip => Complex64::from(1.0 / amplitude.max(1.0)),
            Amplifier::Rapp(rapp) => {
                let volts = amplitude * rapp.r_max;
                let phase =
                    rapp.phase_scale / (volts.powf(-rapp.phase_exponent) + rapp.phase_knee.powf(-rapp.phase_exponent));
                // Dividing by the larger of 1 and the amplitude first keeps a sharp knee from overflowing.
                let (large, exponent) = (amplitude.max(1.0), 2.0 * rapp.smoothness);
                let softening = (1.0 + (amplitude.min(1.0) / large).powf(exponent)).powf(exponent.recip());
                Complex64::from_polar(1.0 / (large * softening), phase)
            }
            Amplifier::Twta { phase_scale } => {
                let compression = 1.0 / (1.0 + amplitude * amplitude / 4.0);
                Complex64::from_polar(compression, phase_scale * amplitude * amplitude * compression)
            }
            Amplifier::Measured(curve) => curve.gain(amplitude),
        }
    }

    /// ψ: the largest distance from linear for inputs up to `r_max`.
    pub fn worst_distortion(&self) -> f64 {
        const STEPS: u32 = 2000;
        let distortion = |amplitude: f64| (self.gain(amplitude) - 1.0).norm() * amplitude;
        (1..=STEPS).map(|step| distortion(f64::from(step) / f64::from(STEPS))).fold(0.0, f64::max)
    }

    /// The lowest input at which the gain is 1 dB down.
    pub fn compression_point(&self) -> Option<f64> {
        const STEP: f64 = 0.01;
        let compressed = |amplitude: f64| self.gain(amplitude).norm() < 10f64.powf(-0.05);
        let mut high = (1..1600).map(|step| f64::from(step) * STEP).find(|&amplitude| compressed(amplitude))?;
        let mut low = high - STEP;
        for _ in 0..40 {
            let middle = (low + high) / 2.0;
            *(if compressed(middle) { &mut high } else { &mut low }) = middle;
        }
        Some(high)
    }
}
