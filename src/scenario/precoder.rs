//! The precoder's options, and the setup that it is built from.

use super::PrecoderChoice;
use super::channel::Sizes;
use super::reader::{Reader, parse_number};
use crate::channel::ChannelSource;
use crate::error::{Result, bad_input, require};
use crate::frontend::{Amplifier, Dac, FrontEndSettings};
use crate::io::{array, channel_file};
use crate::modem::{Constellation, Modulation};
use crate::precode::greedy::GreedySettings;
use crate::precode::linear::{Dither, LinearSettings};
use crate::precode::msm::MsmSettings;
use crate::precode::slp::{self, SlpSettings};
use crate::precode::{PRECODERS, Setup, is_linear};
use crate::simd::Isa;
use std::sync::Arc;

const DEFAULT_TARGET_DB: f64 = 3.0;
const MOST_DUMMY_USERS: usize = 64;

/// Options that only some precoders use.
const OWN_OPTIONS: [(&[&str], &[&str]); 7] = [
    (&["group", "dither", "antenna-power", "targets"], &["maxmin", "maxmin-joint", "zf", "wf", "mrt"]),
    (&["user-power"], &["zf", "wf", "mrt"]),
    (&["iterations"], &["maxmin", "maxmin-joint", "greedy", "magiq", "squid", "squid-fast", "msm", "slp"]),
    (&["squid-form"], &["squid"]),
    (&["exhaustive", "range", "power-limit"], &["greedy", "greedy-subcarrier"]),
    (&["msm-block", "msm-scale"], &["msm"]),
    (&["slp-penalty"], &["slp"]),
];

/// What the precoder's options depend on.
pub struct Context<'a> {
    pub sizes: Sizes,
    pub modulation: Modulation,
    pub front_end: &'a FrontEndSettings,
    pub channel: &'a ChannelSource,
    /// Whether designs come from sounded channels, whose length is not known beforehand.
    pub sounded: bool,
}

pub fn read(
    reader: &mut Reader,
    custom: Option<&PrecoderChoice>,
    context: &Context,
    notes: &mut Vec<String>,
) -> Result<(PrecoderChoice, Setup)> {
    let (Context { sizes, front_end, .. }, Sizes { antennas, users, grid }) = (context, context.sizes);
    let names: Vec<(&str, usize)> = PRECODERS.iter().enumerate().map(|(index, (name, _))| (*name, index)).collect();
    let (name, build) = PRECODERS[reader.choice("precoder", &names)?];
    let choice = custom.cloned().unwrap_or_else(|| PrecoderChoice { name: name.to_owned(), build: Arc::new(build) });
    reader.record("precoder", choice.name.clone());
    let name = choice.name.as_str();
    for (keys, _) in OWN_OPTIONS.iter().filter(|(_, owners)| !owners.contains(&name)) {
        let given = keys.iter().filter(|key| reader.given(key).is_some_and(|setting| !setting.built_in));
        notes.extend(given.map(|key| format!("--{key} has no effect on {name}.")));
    }
    require!(
        front_end.loop_order == 0 || is_linear(name) || name == "slp" || custom.is_some(),
        "{name} picks the DAC's points itself, which a ΣΔ loop would undo; use --sigma-delta 0, or a linear precoder or slp"
    );
    let dac = if front_end.loop_order > 0 { Dac::Ideal } else { front_end.dac };
    // Sixteen bits leave an error near -75 dB, which a second-order loop or a linear amplifier would show.
    let distorts = !matches!(front_end.amplifier, Some(Amplifier::Clip))
        && front_end.linear_tail < antennas
        && front_end.back_off_db <= 6.0;
    let coarse = dac != Dac::Ideal || (front_end.is_driven() && front_end.loop_order < 2 && distorts);
    let filter_gain = if let ChannelSource::Ula(ula) = context.channel { ula.filter_peak_gain() } else { 1.0 };
    let setup = Setup {
        isa: read_isa(reader)?,
        grid,
        antennas,
        users,
        constellation: Constellation::new(context.modulation),
        dac,
        taps: context.channel.taps(&grid).filter(|_| !context.sounded),
        driven: front_end.is_driven(),
        peak_limit: front_end.peak_limit(grid.envelope(antennas))?,
        iterations: reader.optional_count("iterations", 1..=100_000)?,
        short_weights: reader.choice("weight-bits", &[("auto", coarse), ("16", true), ("32", false)])?,
        squid_as_printed: reader.choice("squid-form", &[("stable", false), ("printed", true)])?,
        linear: read_linear(reader, *sizes, dac, is_linear(name))?,
        greedy: GreedySettings {
            exhaustive: reader.optional_count("exhaustive", 0..=24)?,
            range: reader.number("range", 1e-3..=10.0, 1.0)?,
            limit_each_antenna: reader.choice("power-limit", &[("total", false), ("antenna", true)])?,
        },
        msm: MsmSettings {
            block: reader.count("msm-block", 1..=128, 1)?,
            scale_per_user: reader.choice("msm-scale", &[("shared", false), ("per-user", true)])?,
        },
        slp: SlpSettings {
            penalty: reader.number("slp-penalty", 1e-4..=1e4, slp::DEFAULT_PENALTY)?,
            loop_order: front_end.loop_order,
            linear_tail: front_end.linear_tail,
            worst_distortion: front_end.worst_distortion() * filter_gain,
        },
    };
    require!(
        !setup.greedy.limit_each_antenna || (users == 1 && dac == Dac::Ideal),
        "--power-limit antenna is the paper's reference for one user; use it with --users 1 and --dac ideal"
    );
    Ok((choice, setup))
}

fn read_isa(reader: &mut Reader) -> Result<Isa> {
    let available: Vec<(&str, Isa)> = std::iter::once(("auto", Isa::best()))
        .chain(Isa::available().into_iter().map(|isa| (isa.name(), isa)))
        .collect();
    let isa = reader
        .choice("simd", &available)
        .map_err(|error| bad_input!("{error}, which are those that this processor has"))?;
    reader.record("simd", isa.name());
    Ok(isa)
}

fn read_linear(reader: &mut Reader, sizes: Sizes, dac: Dac, is_linear: bool) -> Result<LinearSettings> {
    let dither = match reader.given("dither").map(|setting| (setting, setting.text.to_lowercase())) {
        None => Dither::Off,
        Some((_, text)) if ["off", "false", "none"].contains(&text.as_str()) => Dither::Off,
        Some((_, text)) if ["auto", "on", "true"].contains(&text.as_str()) => Dither::Search,
        Some((setting, text)) => {
            let level = parse_number(&text).filter(|level| (0.0..=1e3).contains(level));
            Dither::Level(level.ok_or_else(|| setting.refuse("off, auto or a power ratio from 0 to 1000"))?)
        }
    };
    match dither {
        Dither::Level(level) => reader.record("dither", level),
        _ => reader.record("dither", if dither == Dither::Off { "off" } else { "auto" }),
    }
    let (dither, spare) = (
        if is_linear { dither } else { Dither::Off },
        sizes.antennas.saturating_sub(sizes.users).min(MOST_DUMMY_USERS),
    );
    require!(
        dither == Dither::Off || spare > 0,
        "--dither needs a null space, so more antennas than users; raise --antennas or drop it"
    );
    require!(
        dither != Dither::Search || dac != Dac::Ideal,
        "--dither auto searches by the DAC's quantization error; use it with a phase DAC and no loop"
    );
    let dummy_users = reader.count("dummy-users", spare.min(1)..=spare, spare)?;
    let power_rules = [("equal", false), ("optimal", true)];
    Ok(LinearSettings {
        targets: read_targets(reader, sizes)?.into_iter().map(|db| 10f64.powf(db / 10.0)).collect(),
        group: reader.count("group", 1..=super::limits::LARGEST_FFT, 1)?,
        dummy_users: if dither == Dither::Off { 0 } else { dummy_users },
        dither,
        optimal_user_power: reader.choice("user-power", &power_rules)?,
        optimal_antenna_power: reader.choice("antenna-power", &power_rules)?,
    })
}

/// In dB: one per user, or one per subcarrier and user.
fn read_targets(reader: &mut Reader, Sizes { users, grid, .. }: Sizes) -> Result<Vec<f64>> {
    const RANGE: std::ops::RangeInclusive<f64> = -60.0..=60.0;
    if let Some(path) = reader.given("targets").map(|setting| setting.path()).filter(|path| path.is_file()) {
        let array = array::read(&path, None, "a file of its own")?;
        let fits =
            channel_file::with_rank(&array.shape, 2) == Some(vec![grid.subcarriers, users]) || array.shape == [users];
        require!(
            fits,
            "{} has shape {:?}; --targets needs ({}, {users}): subcarrier, user",
            path.display(),
            array.shape,
            grid.subcarriers
        );
        require!(
            array.values.iter().all(|value| RANGE.contains(&value.re) && value.im == 0.0),
            "{} must hold real targets from -60 to 60 dB",
            path.display()
        );
        reader.record("targets", path.display().to_string());
        return Ok(array.values.iter().map(|value| value.re).collect());
    }
    let targets = reader
        .numbers("targets", RANGE)
        .map_err(|error| bad_input!("{error}, or a file that exists"))?
        .unwrap_or(vec![DEFAULT_TARGET_DB]);
    require!(
        [1, users].contains(&targets.len()),
        "--targets has {} values; give one, or one for each of the {users} users",
        targets.len()
    );
    reader.record("targets", targets.clone());
    Ok(targets.into_iter().cycle().take(users).collect())
}
