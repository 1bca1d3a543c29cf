//! The options of the DAC, the amplifier and the loop.

use super::reader::{Reader, parse_number};
use crate::channel::ChannelSource;
use crate::error::{Result, require};
use crate::frontend::{Amplifier, Dac, Drive, FrontEndSettings, MeasuredCurve, Rapp};
use crate::io::amplifier_table;

/// What turns the amplifier's normalized figures back into volts.
#[derive(Clone, Copy, Debug)]
pub struct AmplifierScale {
    pub r_max: f64,
    pub gain: f64,
}

pub fn read(
    reader: &mut Reader,
    antennas: usize,
    channel: &ChannelSource,
    notes: &mut Vec<String>,
) -> Result<(FrontEndSettings, Option<AmplifierScale>)> {
    let (amplifier, scale) = read_amplifier(reader)?.unzip();
    let settings = FrontEndSettings {
        dac: read_dac(reader, amplifier.is_some())?,
        loop_order: reader.count("sigma-delta", 0..=2, 0)?,
        linear_tail: reader.count("linear-tail", 0..=antennas, 0)?,
        drive: reader.choice("drive", &[("peak", Drive::Peak), ("1db", Drive::OneDb), ("average", Drive::Average)])?,
        back_off_db: reader.number("back-off", -20.0..=60.0, 0.0)?,
        amplifier,
    };
    if !settings.is_driven() {
        let idle = settings.linear_tail == 0 && settings.drive == Drive::Peak && settings.back_off_db == 0.0;
        require!(
            idle,
            "--linear-tail, --drive and --back-off apply to an amplifier or a loop; add --pa or --sigma-delta"
        );
        return Ok((settings, scale));
    }
    if settings.loop_order > 0 {
        let wanted = if settings.amplifier.is_some() { Dac::Ideal } else { Dac::ONE_BIT };
        require!(
            settings.dac == wanted,
            "--sigma-delta goes around one element: use --pa with --dac ideal, or --dac one-bit without --pa"
        );
        notes.extend(loop_harm(channel));
        if settings.loop_order == 2 && settings.amplifier.is_none() {
            notes.push("A second-order loop around one bit has no input that is safe from overload; --drive peak uses half scale.".to_owned());
        }
    }
    Ok((settings, scale))
}

/// The loop scales the distortion toward a path by `|1 - e^(-jω)|`, which is a gain where ω exceeds π / 3.
fn loop_harm(channel: &ChannelSource) -> Option<String> {
    const MEND: &str = "It helps on a dense line array with users near broadside, such as --channel ula.";
    match channel {
        ChannelSource::Rayleigh { .. } => Some(format!(
            "The ΣΔ loop does harm on a Rayleigh channel: neighbouring antennas are uncorrelated, so their errors add. {MEND}"
        )),
        ChannelSource::Ula(ula) => {
            let angles = (0..32).map(|step| ula.sector * (f64::from(step) + 0.5) / 32.0);
            let gain = angles.map(|angle| 2.0 - 2.0 * ula.spatial_frequency(angle).cos()).sum::<f64>() / 32.0;
            (gain > 1.0).then(|| {
                format!(
                    "The ΣΔ loop does harm with this --spacing and --sector: it steers distortion at the users. {MEND}"
                )
            })
        }
        ChannelSource::Stored(stored) => stored.neighbours_are_unlike().then(|| {
            format!(
                "The ΣΔ loop does harm on {}: neighbouring antennas differ too much for their errors to cancel. {MEND}",
                stored.name
            )
        }),
    }
}

fn read_dac(reader: &mut Reader, has_amplifier: bool) -> Result<Dac> {
    let dac = match reader.given("dac") {
        None if has_amplifier => Dac::Ideal,
        None => Dac::ONE_BIT,
        Some(setting) => match setting.text.to_lowercase().replace(['-', '_', ' '], "").as_str() {
            "onebit" | "1bit" => Dac::ONE_BIT,
            "ideal" => Dac::Ideal,
            "phase:inf" => Dac::Continuous,
            _ => {
                let bits = setting.text.to_lowercase().strip_prefix("phase:").and_then(parse_number);
                let bits = bits.filter(|bits| bits.fract() == 0.0 && (1.0..=f64::from(Dac::MOST_BITS)).contains(bits));
                Dac::Phase(
                    bits.ok_or_else(|| setting.refuse("one-bit, phase:BITS with 1 to 12 bits, phase:inf or ideal"))?
                        as u32,
                )
            }
        },
    };
    let name = match dac {
        Dac::ONE_BIT => "one-bit".to_owned(),
        Dac::Phase(bits) => format!("phase:{bits}"),
        Dac::Continuous => "phase:inf".to_owned(),
        Dac::Ideal => "ideal".to_owned(),
    };
    reader.record("dac", name);
    Ok(dac)
}

fn read_amplifier(reader: &mut Reader) -> Result<Option<(Amplifier, AmplifierScale)>> {
    let (paper, setting) = (Rapp::PAPER, reader.given("pa"));
    let name = setting.map_or("none".to_owned(), |setting| setting.text.to_lowercase());
    let mut scale = AmplifierScale {
        r_max: reader.number("pa-r-max", 1e-6..=1e3, paper.r_max)?,
        gain: reader.number("pa-gain", 1e-3..=1e6, 16.0)?,
    };
    let rapp = Rapp {
        r_max: scale.r_max,
        smoothness: reader.number("pa-smoothness", 0.1..=1e3, paper.smoothness)?,
        phase_scale: reader.number(
            "pa-phase-scale",
            -1e9..=1e9,
            if name == "twta" { Amplifier::PAPER_TWTA_PHASE } else { paper.phase_scale },
        )?,
        phase_knee: reader.number("pa-phase-knee", 1e-6..=1e3, paper.phase_knee)?,
        phase_exponent: reader.number("pa-phase-exponent", 0.1..=20.0, paper.phase_exponent)?,
    };
    reader.record("pa", name.clone());
    let amplifier = match (name.as_str(), setting) {
        ("none", _) | (_, None) => return Ok(None),
        ("clip", _) => Amplifier::Clip,
        ("rapp", _) => Amplifier::Rapp(rapp),
        ("twta", _) => Amplifier::Twta { phase_scale: rapp.phase_scale },
        (_, Some(setting)) => {
            let path = setting.path();
            if !path.exists() {
                return Err(setting.refuse("none, clip, rapp, twta, or the path of a CSV file that exists"));
            }
            let points = amplifier_table::read(&path)?;
            let curve = MeasuredCurve::new(&points);
            scale = AmplifierScale { r_max: curve.r_max, gain: points[0].output / points[0].input };
            reader.record("pa", path.display().to_string());
            Amplifier::Measured(curve)
        }
    };
    Ok(Some((amplifier, scale)))
}
