//! The number formats of a run. They are planned once, from how much distortion the front end adds anyway.

use crate::frontend::{Amplifier, Dac, FrontEndSettings};

#[derive(Clone, Copy, Debug)]
pub struct Precision {
    /// Whether linear weights have 16 bits or fewer, and are solved for in single precision where that is stable.
    /// A symbol-level precoder may then keep a large channel in 16 bits.
    pub short_weights: bool,
    pub byte_weights: ByteWeights,
    /// Whether the IFFT behind linear weights may work in 16 bits.
    pub short_ifft: bool,
    /// Whether the transforms within a symbol-level precoder may work in 16 bits.
    pub short_solver_fft: bool,
}

/// Whether the weights before the 16-bit IFFT have 8 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteWeights {
    /// Where that is possible, faster and harmless.
    Auto,
    Required,
    Never,
}

impl Precision {
    /// `dac` is the one that the precoder's output faces. `weight_bits` is the user's choice, if there is one.
    pub fn plan(front_end: &FrontEndSettings, dac: Dac, antennas: usize, weight_bits: Option<u32>) -> Precision {
        // Sixteen bits leave an error near -75 dB, which a second-order loop or a linear amplifier would show.
        let distorts = front_end.is_driven()
            && front_end.loop_order < 2
            && !matches!(front_end.amplifier, Some(Amplifier::Clip))
            && front_end.linear_tail < antennas
            && front_end.back_off_db <= 6.0
            && !matches!(front_end.dac, Dac::Uniform(5..));
        let is_coarse = !matches!(dac, Dac::Ideal | Dac::Uniform(9..));
        let is_short = weight_bits.map_or(is_coarse || distorts, |bits| bits < 32);
        let short_solver_fft = is_short && matches!(dac, Dac::Phase(..=3));
        Precision {
            short_weights: is_short,
            byte_weights: match weight_bits {
                None => ByteWeights::Auto,
                Some(8) => ByteWeights::Required,
                Some(_) => ByteWeights::Never,
            },
            short_ifft: short_solver_fft && !front_end.is_driven(),
            short_solver_fft,
        }
    }
}
