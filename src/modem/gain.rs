//! How the size of the received constellation behaves behind a precoder. The blind receiver and that of frames go by it.

/// On fewer subcarriers, a gain that changes from symbol to symbol cannot be told from the data.
pub const FEWEST_FOLLOWED_SUBCARRIERS: usize = 16;

/// A receiver that goes by its own decisions needs so many of a user's values to follow the gain of QAM closely.
pub const FEWEST_FITTED_VALUES: usize = 128;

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
    pub blind: BlindLaw,
    pub varies_by_subcarrier: bool,
    pub varies_by_symbol: bool,
    /// Whether the outermost QAM points may land anywhere beyond their thresholds.
    pub overshoots: bool,
}

impl GainLaw {
    /// One gain for each user.
    pub const FLAT: GainLaw =
        GainLaw { blind: BlindLaw::Power, varies_by_subcarrier: false, varies_by_symbol: false, overshoots: false };

    /// Whether a receiver could follow the gain. On a few subcarriers, one that changes would carry data.
    pub fn can_be_followed_on(&self, subcarriers: usize) -> bool {
        !self.varies_by_symbol || subcarriers >= FEWEST_FOLLOWED_SUBCARRIERS
    }
}
