//! How long a run lasts, and how it uses the machine.

use super::Purpose;
use super::reader::Reader;
use crate::channel::ChannelSource;
use crate::error::{Result, require};
use crate::ofdm::frame::FrameLayout;
use crate::precode::{Setup, is_linear};
use std::time::Duration;

/// Beyond this a run gains little and would take a shared machine from its other users.
const MOST_DEFAULT_CORES: usize = 8;

/// Samples over all antennas that make the handing-over of a batch cheap beside its work.
const SAMPLES_PER_BATCH: usize = 1 << 15;

const LONGEST_RUN: u64 = 1 << 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlacementRule {
    Auto,
    Split,
    Stages,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransformRule {
    Auto,
    Float,
    RustFft,
}

#[derive(Clone, Debug)]
pub struct RunSettings {
    pub seed: u64,
    /// OFDM symbols to run. `None` runs until the wall-time limit or a signal.
    pub symbols: Option<u64>,
    pub wall_limit: Option<Duration>,
    pub coherence: u64,
    pub cores: Vec<usize>,
    /// The cores that the process is allowed and the stages do not use.
    pub spare_cores: Vec<usize>,
    pub placement: PlacementRule,
    pub batch: usize,
    pub deadline: Duration,
    pub priority: bool,
    pub lock_memory: bool,
    pub transform: TransformRule,
}

pub struct Context<'a> {
    pub purpose: Purpose,
    pub setup: &'a Setup,
    pub precoder: &'a str,
    pub channel: &'a ChannelSource,
    pub rate: f64,
    pub frame: Option<FrameLayout>,
    /// The OFDM symbols that a codeword would like to span.
    pub wanted_span: usize,
}

pub fn read(reader: &mut Reader, context: &Context) -> Result<RunSettings> {
    let (purpose, setup) = (context.purpose, context.setup);
    let symbol_seconds = setup.grid.symbol_samples() as f64 / context.rate;
    let on_air = purpose.is_paced() || matches!(purpose, Purpose::Tx | Purpose::Ota | Purpose::Rx);
    let (given_symbols, mut duration) =
        (reader.optional_integer("symbols", 1..=LONGEST_RUN)?, reader.optional_number("duration", 1e-6..=1e8)?);
    if given_symbols.is_none() && duration.is_none() && matches!(purpose, Purpose::Profile { .. }) {
        duration = Some(2.0);
    }
    let air_symbols = duration
        .filter(|_| on_air)
        .map(|seconds| ((seconds / symbol_seconds - 1e-6).ceil() as u64).clamp(1, LONGEST_RUN));
    let mut symbols = given_symbols.into_iter().chain(air_symbols).min();
    if symbols.is_none() && duration.is_none() && matches!(purpose, Purpose::Loopback { .. }) {
        symbols = Some(default_symbols(context));
    }
    let coherence = read_coherence(reader, context, symbols)?;
    if let Some(frame) = context.frame.filter(|_| purpose != Purpose::Tx && purpose != Purpose::Rx) {
        // The first frame of a loopback only sounds the channel.
        let fewest = if purpose.simulates() { 2 } else { 1 };
        symbols = symbols.map(|symbols| symbols.div_ceil(frame.period()).max(fewest) * frame.period());
    }
    reader.record("symbols", symbols);
    reader.record("duration", duration);
    let (cores, spare_cores) = read_cores(reader, purpose == Purpose::Ota || (on_air && coherence > 0), purpose)?;
    let together = if context.precoder == "msm" { setup.msm.block } else { 1 };
    let batch = reader.count("batch", 1..=4096, default_batch(context, symbol_seconds))?.next_multiple_of(together);
    let deadline = reader.number("deadline", 1e-7..=1e4, (4.0 * batch as f64 * symbol_seconds).clamp(1e-3, 1e4))?;
    // A paced run that cannot keep up is cut off; what it did not produce counts as missed.
    let wall_limit = duration
        .filter(|_| !on_air || purpose.is_paced())
        .map(|seconds| Duration::from_secs_f64(seconds + if on_air { 1.0 } else { 0.0 }));
    Ok(RunSettings {
        seed: reader.optional_integer("seed", 0..=u64::MAX)?.unwrap_or(1),
        placement: reader.choice(
            "placement",
            &[("auto", PlacementRule::Auto), ("split", PlacementRule::Split), ("stages", PlacementRule::Stages)],
        )?,
        priority: reader.switch("priority", false)?,
        lock_memory: reader.switch("lock-memory", false)?,
        transform: reader.choice(
            "transform",
            &[("auto", TransformRule::Auto), ("float", TransformRule::Float), ("rustfft", TransformRule::RustFft)],
        )?,
        deadline: Duration::from_secs_f64(deadline),
        symbols,
        wall_limit,
        coherence,
        cores,
        spare_cores,
        batch,
    })
    .inspect(|run| reader.record("seed", run.seed))
}

/// Enough for a few seconds at most, at the usual sizes.
fn default_symbols(context: &Context) -> u64 {
    match context.precoder {
        _ if context.setup.grid.fft == 1 => 12800,
        "slp" | "greedy-subcarrier" => 20,
        name if is_linear(name) => 2000,
        _ => 200,
    }
}

fn default_batch(context: &Context, symbol_seconds: f64) -> usize {
    let grid = &context.setup.grid;
    if !is_linear(context.precoder) && grid.fft > 1 {
        return 1;
    }
    let batch = (SAMPLES_PER_BATCH / (context.setup.antennas * grid.fft.next_multiple_of(16))).clamp(1, 128);
    // The first symbol of a batch waits for the last.
    if context.purpose.is_paced() { batch.min((250e-6 / symbol_seconds) as usize).max(1) } else { batch }
}

fn read_coherence(reader: &mut Reader, context: &Context, symbols: Option<u64>) -> Result<u64> {
    let (purpose, subcarriers) = (context.purpose, context.setup.grid.subcarriers as u64);
    let drops = context.channel.stored().map(|stored| stored.drops.len() as u64);
    // Long enough to measure a rate and a blind gain; short enough to see many channels, and each drop equally often.
    let (longest, fewest_channels) = if purpose == Purpose::Sweep {
        ((4096 / subcarriers).clamp(8, 128), 8)
    } else {
        (if subcarriers < 16 { 128 } else { 100 }, 20)
    };
    let usual = match (symbols, drops) {
        _ if !purpose.simulates() || (drops == Some(1) && purpose != Purpose::Sweep) => 0,
        _ if context.frame.is_some() => 4 * context.frame.map_or(0, |frame| frame.period()),
        (Some(symbols), Some(drops)) => symbols.div_ceil(drops * symbols.div_ceil(longest * drops)),
        (Some(symbols), None) if subcarriers >= 16 => symbols.div_ceil(fewest_channels).min(longest),
        _ => longest,
    };
    let usual = if context.frame.is_some() { usual } else { usual.next_multiple_of(context.wanted_span as u64) };
    let mut coherence = reader.optional_integer("coherence", 0..=LONGEST_RUN)?.unwrap_or(usual);
    require!(
        coherence == 0 || purpose != Purpose::Ota,
        "ota sounds the real channel, so --coherence does not apply; use --resound"
    );
    if let Some(frame) = context.frame.map(|frame| frame.period()).filter(|_| coherence > 0) {
        coherence = coherence.div_ceil(frame).max(if purpose.simulates() { 2 } else { 1 }) * frame;
    }
    reader.record("coherence", coherence);
    Ok(coherence)
}

/// The cores of the stages, and the other allowed ones. With `keep_one`, the default leaves one for work beside them.
fn read_cores(reader: &mut Reader, keep_one: bool, purpose: Purpose) -> Result<(Vec<usize>, Vec<usize>)> {
    let allowed: Vec<usize> = core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect();
    let allowed = if allowed.is_empty() { vec![0] } else { allowed };
    let cores = match reader.given("cores") {
        Some(setting) => {
            let range = |item: &str| {
                let (first, last) = item.split_once('-').unwrap_or((item, item));
                Some(first.trim().parse::<u16>().ok()?..=last.trim().parse().ok()?).filter(|range| !range.is_empty())
            };
            let ranges: Option<Vec<_>> = setting.text.split(',').map(range).collect();
            let cores: Vec<usize> = ranges
                .ok_or_else(|| setting.refuse("core numbers, like 0,1 or 2-5"))?
                .into_iter()
                .flatten()
                .map(usize::from)
                .collect();
            for (index, core) in cores.iter().enumerate() {
                require!(
                    allowed.contains(core),
                    "{} names core {core}, which this process cannot use; choose from {allowed:?}",
                    setting.origin
                );
                require!(!cores[..index].contains(core), "{} names core {core} twice; name each once", setting.origin);
            }
            cores
        }
        None => {
            // A container's processor quota can be smaller than its set of cores.
            let usable = std::thread::available_parallelism().map_or(allowed.len(), usize::from).min(allowed.len());
            let most = if purpose == Purpose::Sweep {
                usable
            } else {
                (usable - usize::from(keep_one)).clamp(1, MOST_DEFAULT_CORES)
            };
            allowed[..most].to_vec()
        }
    };
    reader.record("cores", cores.clone());
    Ok((cores.clone(), allowed.into_iter().filter(|core| !cores.contains(core)).collect()))
}
