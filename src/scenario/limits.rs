//! Sizes beyond which a scenario is refused, before anything of that size is allocated.

use super::{Purpose, Settings};
use crate::error::{Result, require};
use crate::precode::is_linear;
use crate::system;

pub const MOST_ANTENNAS: usize = 1024;
pub const MOST_USERS: usize = 128;
pub const LARGEST_FFT: usize = 16384;
pub const MOST_TAPS: usize = 4096;

const GIB: f64 = (1u64 << 30) as f64;

/// A generous estimate of the peak, in bytes.
fn memory(settings: &Settings) -> f64 {
    let (setup, run, name) = (&settings.setup, &settings.run, settings.precoder.name.as_str());
    let [antennas, users, cores, batch] =
        [setup.antennas, setup.users, run.cores.len(), run.batch].map(|count| count as f64);
    let [slots, samples] = [setup.grid.blocks(), setup.grid.time_blocks()].map(|blocks| 16.0 * blocks as f64);
    let streams = users + setup.linear.dummy_users as f64;
    let taps = settings.channel.taps(&setup.grid).unwrap_or(0) as f64;
    let copies = if name == "maxmin-joint" || setup.linear.optimal_user_power || setup.linear.dummy_users > 0 {
        8.0
    } else {
        3.0
    };
    let extra = if matches!(name, "greedy" | "magiq") { samples * users + antennas } else { 0.0 };
    let channel = antennas * (copies * slots * streams + 3.0 * taps * users + extra) + slots * users * users;
    let channels = match settings.purpose {
        Purpose::Sweep => cores,
        _ if run.coherence > 0 || settings.frame.is_some() => 4.0,
        _ => 2.0,
    };
    let symbol = antennas * (2.0 * samples + slots) + 2.0 * slots * streams;
    let workers = cores * symbol * if is_linear(name) { 1.0 } else { 4.0 };
    let frames =
        settings.frame.map_or(0.0, |frame| 3.0 * (frame.symbols() * frame.grid.symbol_samples()) as f64 * users);
    let blind = settings.blind.map_or(0.0, |_| 128.0 * slots * users);
    8.0 * (channels * channel + (3.0 * cores + 8.0) * batch * symbol + workers + frames + blind + antennas * taps)
}

pub fn check(settings: &mut Settings) -> Result<()> {
    let (needed, available) = (memory(settings), system::memory_limit() as f64);
    require!(
        needed <= 0.8 * available,
        "this scenario needs about {:.1} GiB of memory and the machine has {:.1} GiB; lower --antennas, --users, --subcarriers or --batch",
        needed / GIB,
        available / GIB
    );
    if settings.blind.is_some() && (1..32).contains(&(settings.run.coherence * settings.setup.grid.subcarriers as u64))
    {
        settings.notes.push("A blind gain from so few values per channel is unreliable; raise --coherence.".to_owned());
    }
    Ok(())
}
