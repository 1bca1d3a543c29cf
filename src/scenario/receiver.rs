//! The noise, what the precoder knows of the channel, and the simulated receiver.

use crate::error::Result;
use crate::io::options::{Choice, Fixed, Number, OptionReader, Options, Part, about};
use crate::modem::BlindLaw;
use crate::precode::linear::predict;
use crate::precode::{Setup, Traits};

pub const OPTIONS: Options = &[&SNR, &ESTIMATION_ERROR, &RECEIVER_GAIN, &PREDICT];

/// A prediction that takes more arcsines than this is left out unless it is asked for.
const CHEAP_PREDICTION: usize = 1 << 21;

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
        Part::ModelKnowledge,
        "Share of the channel estimate's power that is error, 0 to 1",
    ),
    kind: Number(0.0, 1.0),
    default: 0.0,
};

static RECEIVER_GAIN: Fixed<Choice<GainRule>> = Fixed {
    about: about(
        "receiver-gain",
        "RULE",
        Part::SimulatedReceiver,
        "How the receiver finds its gain; blind takes the rule that suits the precoder",
    ),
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
    ),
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
pub fn read(reader: &mut OptionReader, setup: &Setup, traits: &Traits, is_sounded: bool) -> Result<SimulationSettings> {
    let blind = match reader.get(&RECEIVER_GAIN)? {
        GainRule::Known => None,
        GainRule::SuitedBlind => Some(traits.gain.blind),
        GainRule::Blind(law) => Some(law),
    };
    if is_sounded {
        reader.set_idle(&[&ESTIMATION_ERROR, &RECEIVER_GAIN, &PREDICT], "with frames");
    }
    let can_predict = traits.is_linear && !setup.front_end.is_driven();
    if !can_predict {
        reader.set_idle(&[&PREDICT], "except on a linear precoder with no amplifier or loop");
    }
    let is_cheap = predict::cost(setup.antennas, &setup.grid, setup.dac) <= CHEAP_PREDICTION;
    Ok(SimulationSettings {
        snr_db: reader.get(&SNR)?,
        estimation_error: reader.get(&ESTIMATION_ERROR)?,
        predicts_rates: reader.get(&PREDICT)?.unwrap_or(is_cheap) && can_predict,
        blind,
    })
}
