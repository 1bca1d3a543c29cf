//! The noise, what the precoder knows of the channel, and the simulated receiver.

use super::idle;
use crate::base::error::Result;
use crate::base::{Diagnostic, note};
use crate::modem::BlindLaw;
use crate::options::{Choice, Fixed, Number, OptionReader, Options, Part, about};
use crate::precode::linear::predict;
use crate::precode::{Setup, Traits};

pub const OPTIONS: Options = &[&SNR, &ESTIMATION_ERROR, &RECEIVER_GAIN, &PREDICT];

/// A prediction that takes more arcsines than this is left out unless it is asked for.
const CHEAP_PREDICTION: usize = 1 << 21;

/// A blind gain needs at least this many received values on one channel.
const FEWEST_BLIND_VALUES: u64 = 32;

pub static SNR: Fixed<Number> = Fixed {
    about: about(
        "snr",
        "DB",
        Part::SimulatedAir,
        "Signal-to-noise ratio. It is the total transmit power per subcarrier over one user's noise",
    ),
    kind: Number(-100.0, 300.0),
    default: 10.0,
};

pub static ESTIMATION_ERROR: Fixed<Number> = Fixed {
    about: about(
        "estimation-error",
        "SHARE",
        Part::ModelCsi,
        "Share of the channel estimate's power that is error, 0 to 1",
    )
    .idle(&[idle::SOUNDED]),
    kind: Number(0.0, 1.0),
    default: 0.0,
};

static RECEIVER_GAIN: Fixed<Choice<GainRule>> = Fixed {
    about: about(
        "receiver-gain",
        "RULE",
        Part::SimulatedReceiver,
        "How the receiver finds its gain; blind takes the rule that suits the precoder",
    )
    .idle(&[idle::SOUNDED]),
    kind: Choice(&[
        ("known", GainRule::Known),
        ("blind", GainRule::SuitedBlind),
        ("blind-power", GainRule::Blind(BlindLaw::Power)),
        ("blind-magnitude", GainRule::Blind(BlindLaw::Magnitude)),
    ]),
    default: GainRule::Known,
};

static PREDICT: Fixed<Choice<Option<bool>>> = Fixed {
    about: about(
        "predict",
        "RULE",
        Part::SimulatedReceiver,
        "Predict SQINR and rates of linear precoders by the arcsine law; auto does when it is cheap",
    )
    .idle(&[idle::SOUNDED, idle::NO_CLOSED_FORM]),
    kind: Choice(&[("auto", None), ("on", Some(true)), ("off", Some(false))]),
    default: None,
};

#[derive(Clone, Copy, PartialEq)]
enum GainRule {
    Known,
    SuitedBlind,
    Blind(BlindLaw),
}

#[derive(Clone, Copy)]
pub struct SimulationSettings {
    pub snr_db: f64,
    pub estimation_error: f64,
    /// `None` for a receiver that is told its gain.
    pub blind: Option<BlindLaw>,
    pub predicts_rates: bool,
}

impl SimulationSettings {
    pub fn noise_power(&self) -> f64 {
        10f64.powf(-self.snr_db / 10.0)
    }
}

/// `is_sounded` says that the channel is learnt from frames, at both ends.
pub fn read(
    reader: &mut OptionReader,
    setup: &Setup,
    traits: &Traits,
    is_sounded: bool,
    moves: bool,
) -> Result<SimulationSettings> {
    let blind = match reader.get(&RECEIVER_GAIN)? {
        GainRule::Known => None,
        GainRule::SuitedBlind => Some(traits.gain.blind),
        GainRule::Blind(law) => Some(law),
    };
    reader.observe(idle::SOUNDED, is_sounded);
    let can_predict = traits.is_linear && !setup.front_end.is_driven() && !setup.dac.is_uniform() && !moves;
    reader.observe(idle::NO_CLOSED_FORM, !can_predict);
    let is_cheap = predict::cost(setup.antennas, &setup.grid, setup.dac) <= CHEAP_PREDICTION;
    Ok(SimulationSettings {
        snr_db: reader.get(&SNR)?,
        estimation_error: reader.get(&ESTIMATION_ERROR)?,
        predicts_rates: reader.get(&PREDICT)?.unwrap_or(is_cheap) && can_predict,
        blind,
    })
}

/// Where the receiver's gain, and not the precoder, may set the BER.
pub fn notes_on_gain(
    simulation: &SimulationSettings,
    setup: &Setup,
    traits: &Traits,
    coherence: u64,
) -> Vec<Diagnostic> {
    let mut notes = Vec::new();
    let is_blind = simulation.blind.is_some();
    let values_per_channel = coherence.saturating_mul(setup.grid.subcarriers as u64);
    if is_blind && (1..FEWEST_BLIND_VALUES).contains(&values_per_channel) {
        notes.push(note::blind_gain_from_few_values());
    }
    let law = setup.behind_front_end(traits);
    let needs_gain = !setup.constellation.modulation.is_psk();
    if needs_gain && !law.can_be_followed_on(setup.grid.subcarriers) {
        notes.push(note::scale_not_learnable());
    } else if needs_gain && is_blind && law.varies_by_symbol && law.varies_by_subcarrier {
        notes.push(note::blind_gain_rough());
    }
    notes
}
