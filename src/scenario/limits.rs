//! Sizes beyond which a scenario is refused, before anything of that size is allocated.

use super::{Command, Settings};
use crate::base::error::{Result, require};
use crate::base::host;
use crate::channel::{ChannelSource, Propagator, RAYS_IN_A_CLUSTER};
use crate::options::Part;
use crate::pipeline::{Placement, PlacementRule, Stage};
use crate::radio::{MOST_RECEIVE_CHANNELS, MOST_TRANSMIT_CHANNELS};
use crate::simd::LANES;
use num_complex::Complex32;

pub const MOST_ANTENNAS: usize = MOST_TRANSMIT_CHANNELS;
pub const MOST_USERS: usize = MOST_RECEIVE_CHANNELS;
pub const MOST_TAPS: usize = 4096;

/// Of the memory.
const USABLE_SHARE: f64 = 0.8;

const GIB: f64 = (1u64 << 30) as f64;

/// A generous estimate of the peak, in complex values.
fn values_held(settings: &Settings) -> f64 {
    let setup = settings.setup();
    let traits = &settings.chain.precoder.traits;
    let antennas = setup.antennas as f64;
    let users = setup.users as f64;
    let streams = users + traits.dither_streams as f64;
    let slots = (setup.grid.blocks() * LANES) as f64;
    let samples = (setup.grid.time_blocks() * LANES) as f64;
    let taps = settings.air.taps as f64;
    let cores = settings.run.cores.len() as f64;

    let designs_at_once = match settings.command {
        Command::Sweep => cores,
        _ if settings.air.design_interval() > 0 || settings.chain.frame.is_some() => 4.0,
        _ => 2.0,
    };
    let symbol = antennas * (2.0 * samples + slots) + 2.0 * slots * streams;
    let stages: &[Stage] = if traits.is_linear {
        &[Stage::Map, Stage::Precode, Stage::Ifft, Stage::Dac]
    } else {
        &[Stage::Map, Stage::Precode, Stage::Dac]
    };
    let placement = Placement::new(&settings.run, stages, settings.command.has(Part::TransmitRadio));
    // A batch holds the points and the output. The signals between them stay with a thread that runs all the stages.
    let in_batch = if placement.is_by_stage() { symbol } else { antennas * samples + slots * streams };
    let in_flight = if settings.command == Command::Sweep { cores } else { placement.batches() as f64 };
    // The report measures the signal with one more, after those are freed.
    let batches = in_flight.max(2.0) * settings.chain.batch as f64 * in_batch;
    let oversampled =
        setup.front_end.oversampling.map_or(0, |oversampling| oversampling.factor) as f64 * antennas * samples;
    let scratch = cores * (traits.memory.symbols as f64 * symbol + oversampled);
    let received_frame = settings.chain.frame.filter(|_| settings.command.has(Part::FrameReceiver));
    let frame_samples = received_frame.map_or(0, |frame| frame.symbols() * frame.grid.symbol_samples()) as f64;
    // The known gain is estimated from about 4 million values at most, which is small beside any limit.
    let blind_window = if settings.simulation.blind.is_some() { 3.0 * 128.0 * slots } else { 0.0 };
    let receivers = users * (7.0 * frame_samples + blind_window)
        + 4.0 * frame_samples
        + antennas * taps
        + cores * (Propagator::TOGETHER as f64) * (antennas + users) * slots;
    designs_at_once * values_of_a_design(settings) + batches + scratch + receivers
}

/// With its channel.
fn values_of_a_design(settings: &Settings) -> f64 {
    let (setup, traits, air) = (settings.setup(), &settings.chain.precoder.traits, &settings.air);
    let (antennas, users, slots) = (setup.antennas as f64, setup.users as f64, (setup.grid.blocks() * LANES) as f64);
    let streams = users + traits.dither_streams as f64;
    let per_antenna = traits.memory.responses as f64 * slots * streams + traits.memory.per_antenna as f64;
    let has_rays = air.motion.is_some() || matches!(air.source, ChannelSource::Clustered(_));
    let rays = if has_rays { (air.source.clusters() * RAYS_IN_A_CLUSTER) as f64 * users } else { 0.0 };
    antennas * (per_antenna + 3.0 * air.taps as f64 * users)
        + slots * users * users
        + 2.0 * rays * (antennas + LANES as f64)
}

/// How many designs a stream may make at once: one for each core, and one that waits for its turn. Those beyond the
/// first take at most half of the memory that the run leaves. A caller's own precoder sees its channels in order.
pub fn most_designers(settings: &Settings) -> usize {
    let left = USABLE_SHARE * host::memory_limit() as f64 / size_of::<Complex32>() as f64 - values_held(settings);
    // Each holds the design that it makes, and its last one.
    let affordable = 1 + (0.5 * left / (2.0 * values_of_a_design(settings))) as usize;
    let cores = settings.run.cores.len() + settings.run.spare_cores.len().min(1);
    let has_one_thread = cores == 1 || settings.run.placement == PlacementRule::Stages;
    if settings.chain.precoder.traits.is_outside || has_one_thread { 1 } else { affordable.min(cores + 1) }
}

pub fn check(settings: &Settings) -> Result<()> {
    let needed = values_held(settings) * size_of::<Complex32>() as f64;
    let available = host::memory_limit() as f64;
    require!(
        needed <= USABLE_SHARE * available,
        "this scenario needs about {:.1} GiB of memory and the machine has {:.1} GiB; lower --antennas, --users, --subcarriers or --batch",
        needed / GIB,
        available / GIB
    );
    Ok(())
}
