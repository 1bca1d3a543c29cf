//! The options of the DAC, the amplifier and the loop.

use super::Command;
use super::idle;
use super::limits::MOST_ANTENNAS;
use super::radio::FREQUENCY;
use super::waveform::Sizes;
use crate::base::Input;
use crate::base::error::{Result, require};
use crate::formats::amplifier;
use crate::frontend::{Amplifier, Dac, Drive, FrontEndSettings, MeasuredCurve, Oversampling, Rapp};
use crate::options::{
    Choice, Count, Custom, Fixed, Kind, Number, Open, OptionReader, Options, Part, Setting, Text, about,
};

pub const OPTIONS: Options = &[
    &DAC,
    &AMPLIFIER,
    &COLUMNS,
    &OVERSAMPLING,
    &LOOP_ORDER,
    &LINEAR_TAIL,
    &DRIVE,
    &BACK_OFF,
    &GAIN,
    &R_MAX,
    &SMOOTHNESS,
    &PHASE_SCALE,
    &PHASE_KNEE,
    &PHASE_EXPONENT,
];

pub static DAC: Open<Custom<Dac>> = Open {
    about: about("dac", "NAME", Part::Signal, "one-bit, phase:B, uniform:B or ideal. Up to 12 bits, or phase:inf"),
    kind: Custom { parse: parse_dac, record: |dac| dac.name().into() },
    otherwise: "one-bit; ideal with --pa",
};

pub static AMPLIFIER: Fixed<Custom<Model>> = Fixed {
    about: about(
        "pa",
        "NAME|FILE",
        Part::Signal,
        "Amplifier: none, clip, rapp, twta, or a CSV file of AM/AM and AM/PM",
    )
    .by_contents(),
    kind: Custom { parse: Model::parse, record: |model| model.name().into() },
    default: Model::None,
};

pub static COLUMNS: Open<Text> = Open {
    about: about(
        "pa-columns",
        "IN,OUT[,PHASE]",
        Part::Signal,
        "The table's columns, by name or by number from 1. A unit may follow, as in 3:rad",
    )
    .idle(&[idle::NO_AMPLIFIER_TABLE])
    .by_contents()
    .not_replayed(),
    kind: Text,
    otherwise: "by their titles",
};

/// With it, the regrowth of up to the seventh order does not fold back into the sampled band.
const USUAL_OVERSAMPLING: usize = 4;

pub static OVERSAMPLING: Open<Count> = Open {
    about: about(
        "oversampling",
        "FACTOR",
        Part::Transmitter,
        "The factor by which the signal is interpolated for the amplifiers. Above 1, a band limit acts before them",
    )
    .idle(&[idle::NO_AMPLIFIER])
    .not_replayed(),
    kind: Count(1, 16),
    otherwise: "1; 4 with both --pa and a band limit",
};

pub static LOOP_ORDER: Fixed<Count> = Fixed {
    about: about(
        "sigma-delta",
        "ORDER",
        Part::Signal,
        "Order of the spatial loop around the amplifier, or a one-bit or uniform DAC",
    ),
    kind: Count(0, 2),
    default: 0,
};

static LINEAR_TAIL: Fixed<Count> = Fixed {
    about: about("linear-tail", "ANTENNAS", Part::Signal, "Last antennas that are linear").idle(&[idle::NOT_DRIVEN]),
    kind: Count(0, MOST_ANTENNAS),
    default: 0,
};

static DRIVE: Fixed<Choice<Drive>> = Fixed {
    about: about(
        "drive",
        "RULE",
        Part::Signal,
        "Peaks at the no-overload limit, peaks at the 1 dB point, or the mean power at saturation",
    )
    .idle(&[idle::NOT_DRIVEN]),
    kind: Choice(&[("peak", Drive::Peak), ("1db", Drive::OneDb), ("average", Drive::Average)]),
    default: Drive::Peak,
};

static BACK_OFF: Fixed<Number> = Fixed {
    about: about("back-off", "DB", Part::Transmitter, "Further back-off from the drive; negative drives harder")
        .idle(&[idle::NOT_DRIVEN]),
    kind: Number(-20.0, 60.0),
    default: 0.0,
};

static GAIN: Fixed<Number> = Fixed {
    about: about("pa-gain", "RATIO", Part::Transmitter, "Voltage gain A; it only scales the reported output")
        .idle(&[idle::NO_AMPLIFIER_MODEL]),
    kind: Number(1e-3, 1e6),
    default: 16.0,
};

static R_MAX: Fixed<Number> = Fixed {
    about: about("pa-r-max", "VOLTS", Part::Transmitter, "Input r_max at which a linear amplifier would saturate")
        .idle(&[idle::NO_AMPLIFIER_MODEL]),
    kind: Number(1e-6, 1e3),
    default: Rapp::PAPER.r_max,
};

static SMOOTHNESS: Fixed<Number> = Fixed {
    about: about("pa-smoothness", "NUMBER", Part::Transmitter, "Rapp's φ: higher is a sharper knee")
        .idle(&[idle::NO_RAPP]),
    kind: Number(0.1, 1e3),
    default: Rapp::PAPER.smoothness,
};

static PHASE_SCALE: Fixed<Number> = Fixed {
    about: about(
        "pa-phase-scale",
        "NUMBER",
        Part::Transmitter,
        "Rapp's B in radians per volt^ζ. With twta, its phase in radians, and π/12 by default",
    )
    .idle(&[idle::NO_PHASE_MODEL]),
    kind: Number(-1e9, 1e9),
    default: Rapp::PAPER.phase_scale,
};

static PHASE_KNEE: Fixed<Number> = Fixed {
    about: about("pa-phase-knee", "VOLTS", Part::Transmitter, "Rapp's C").idle(&[idle::NO_RAPP]),
    kind: Number(1e-6, 1e3),
    default: Rapp::PAPER.phase_knee,
};

static PHASE_EXPONENT: Fixed<Number> = Fixed {
    about: about("pa-phase-exponent", "NUMBER", Part::Transmitter, "Rapp's ζ").idle(&[idle::NO_RAPP]),
    kind: Number(0.1, 20.0),
    default: Rapp::PAPER.phase_exponent,
};

fn parse_dac(setting: &Setting) -> Result<Dac> {
    let name = setting.text.to_lowercase();
    match name.replace(['-', '_', ' '], "").as_str() {
        "onebit" => return Ok(Dac::ONE_BIT),
        "ideal" => return Ok(Dac::Ideal),
        "phase:inf" => return Ok(Dac::Continuous),
        _ => {}
    }
    let (kind, bits) = name.split_once(':').unwrap_or_default();
    match (kind, Count(1, Dac::MOST_BITS as usize).parse(&setting.with_text(bits))) {
        ("phase", Ok(bits)) => Ok(Dac::Phase(bits as u32)),
        ("uniform", Ok(bits)) => Ok(Dac::Uniform(bits as u32)),
        _ => Err(setting.refuse("one-bit, phase:BITS or uniform:BITS with 1 to 12 bits, phase:inf or ideal")),
    }
}

/// What [`AMPLIFIER`] names.
#[derive(Clone)]
pub enum Model {
    None,
    Clip,
    Rapp,
    Twta,
    Table(Input),
}

impl Model {
    const BUILT_IN: [Model; 4] = [Model::None, Model::Clip, Model::Rapp, Model::Twta];

    pub fn built_in(name: &str) -> Option<Model> {
        Model::BUILT_IN.into_iter().find(|model| model.name().eq_ignore_ascii_case(name))
    }

    fn parse(setting: &Setting) -> Result<Model> {
        let model = Model::built_in(&setting.text).or_else(|| setting.input().map(Model::Table));
        model.ok_or_else(|| setting.refuse("none, clip, rapp, twta, or the path of a CSV file that exists"))
    }

    pub fn name(&self) -> String {
        match self {
            Model::None => "none".to_owned(),
            Model::Clip => "clip".to_owned(),
            Model::Rapp => "rapp".to_owned(),
            Model::Twta => "twta".to_owned(),
            Model::Table(input) => input.name(),
        }
    }
}

/// An amplifier as reports describe it.
#[derive(Clone, Debug)]
pub struct AmplifierLabel {
    pub name: String,
    /// These turn its normalized figures back into volts.
    pub r_max: f64,
    pub gain: f64,
}

pub fn read(
    reader: &mut OptionReader,
    command: Command,
    sizes: Sizes,
    is_band_limited: bool,
) -> Result<(FrontEndSettings, Option<AmplifierLabel>)> {
    let (amplifier, label) = read_amplifier(reader)?.unzip();
    let factor =
        reader.get_or(&OVERSAMPLING, if amplifier.is_some() && is_band_limited { USUAL_OVERSAMPLING } else { 1 })?;
    reader.observe(idle::NO_AMPLIFIER, amplifier.is_none());
    let oversampling = (factor > 1 && amplifier.is_some()).then_some(Oversampling { factor, is_band_limited });
    require!(
        oversampling.is_none() || sizes.grid.fft > 1,
        "--oversampling interpolates within an OFDM symbol, and on one carrier that has one sample; use OFDM, or drop it"
    );
    let mut settings = FrontEndSettings {
        oversampling,
        dac: reader.get_or(&DAC, if amplifier.is_some() { Dac::Ideal } else { Dac::ONE_BIT })?,
        loop_order: reader.get(&LOOP_ORDER)?,
        linear_tail: reader.get_as(&LINEAR_TAIL, &Count(0, sizes.antennas), LINEAR_TAIL.default)?,
        drive: reader.get(&DRIVE)?,
        back_off_db: reader.get(&BACK_OFF)?,
        amplifier,
    };
    if !settings.is_driven() {
        reader.observe(idle::NOT_DRIVEN, true);
        settings = FrontEndSettings { linear_tail: 0, drive: Drive::Peak, back_off_db: 0.0, ..settings };
    }
    if settings.loop_order > 0 {
        let wanted = if settings.amplifier.is_some() { Dac::Ideal } else { Dac::ONE_BIT };
        require!(
            settings.dac == wanted || (settings.dac.is_uniform() && settings.amplifier.is_none()),
            "--sigma-delta goes around one element: use --pa with --dac ideal, or --dac one-bit or uniform:B without --pa"
        );
        // A receiver only needs to know what a recording was made with.
        require!(
            !settings.may_overload() || !command.has(Part::Transmitter),
            "--sigma-delta 2 overloads around one or two bits, and does worse than the first order; use --sigma-delta 1, \
             --dac uniform:3 or finer, or an amplifier with --pa"
        );
    }
    Ok((settings, label))
}

fn read_amplifier(reader: &mut OptionReader) -> Result<Option<(Amplifier, AmplifierLabel)>> {
    let model = reader.get(&AMPLIFIER)?;
    let mut label = AmplifierLabel { name: model.name(), r_max: reader.get(&R_MAX)?, gain: reader.get(&GAIN)? };
    let usual_phase = if matches!(model, Model::Twta) { Amplifier::PAPER_TWTA_PHASE } else { PHASE_SCALE.default };
    let rapp = Rapp {
        r_max: label.r_max,
        smoothness: reader.get(&SMOOTHNESS)?,
        phase_scale: reader.get_as(&PHASE_SCALE, &PHASE_SCALE.kind, usual_phase)?,
        phase_knee: reader.get(&PHASE_KNEE)?,
        phase_exponent: reader.get(&PHASE_EXPONENT)?,
    };
    reader.observe(idle::NO_RAPP, !matches!(model, Model::Rapp));
    reader.observe(idle::NO_PHASE_MODEL, !matches!(model, Model::Rapp | Model::Twta));
    reader.observe(idle::NO_AMPLIFIER_MODEL, matches!(model, Model::None | Model::Table(_)));
    let columns = reader.optional(&COLUMNS)?;
    reader.observe(idle::NO_AMPLIFIER_TABLE, !matches!(model, Model::Table(_)));
    let amplifier = match model {
        Model::None => return Ok(None),
        Model::Clip => Amplifier::Clip,
        Model::Rapp => Amplifier::Rapp(rapp),
        Model::Twta => Amplifier::Twta { phase_scale: rapp.phase_scale },
        Model::Table(input) => {
            let measurement = amplifier::read(&input, columns.as_deref(), reader.optional(&FREQUENCY)?)?;
            if measurement.reading.frequency_hz.is_some() {
                reader.set_used(&FREQUENCY);
            }
            reader.readings.push(measurement.reading);
            reader.notes.extend(measurement.notes);
            let points = measurement.points;
            let curve = MeasuredCurve::new(&points);
            label.r_max = curve.r_max;
            label.gain = points[0].output / points[0].input;
            Amplifier::Measured(curve)
        }
    };
    Ok(Some((amplifier, label)))
}
