//! How the size of the received constellation behaves behind a precoder, which is all that a receiver needs of it.

/// On fewer subcarriers, a gain that changes from symbol to symbol cannot be told from the data.
pub const FEWEST_FOLLOWED_SUBCARRIERS: usize = 16;

/// A gain that is fitted to fewer of a user's values would follow their amplitudes, and so carry data.
pub const FEWEST_FITTED_VALUES: usize = 128;

/// How a receiver that is told its gain learns it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KnownGain {
    /// The precoder states it, for an amplifier that does not compress.
    Declared,
    /// The precoder states it, and has allowed for the amplifier.
    DeclaredBehindAmplifier,
    /// A factor on what the precoder states, if anything, is fitted to the noise-free received signal.
    Fitted,
}

/// How a receiver finds its gain from the received values alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlindLaw {
    /// The received power less the noise: (27) of Jacobsson et al.
    Power,
    /// The mean of `|Re| + |Im|`: (65) of Jedda et al.
    Magnitude,
    /// Where the inner QAM levels lie, for a precoder that lets the outer points overshoot far.
    InnerLevel,
}

#[derive(Clone, Copy, Debug)]
pub struct GainLaw {
    pub known: KnownGain,
    pub blind: BlindLaw,
    pub varies_by_subcarrier: bool,
    pub varies_by_symbol: bool,
    /// Whether the outermost QAM points may land anywhere beyond their thresholds.
    pub overshoots: bool,
}

impl GainLaw {
    /// One gain for each user, which the precoder does not state.
    pub const FITTED: GainLaw = GainLaw {
        known: KnownGain::Fitted,
        blind: BlindLaw::Power,
        varies_by_subcarrier: false,
        varies_by_symbol: false,
        overshoots: false,
    };

    pub const DECLARED: GainLaw = GainLaw { known: KnownGain::Declared, ..GainLaw::FITTED };
}
