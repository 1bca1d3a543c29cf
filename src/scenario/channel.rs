//! The sizes of the array and the waveform, and the channel, which can set their defaults.

use super::limits::{LARGEST_FFT, MOST_ANTENNAS, MOST_TAPS, MOST_USERS};
use super::reader::{Reader, parse_number};
use crate::channel::{ChannelSource, StoredChannels, Ula};
use crate::error::{Result, bad_input, require};
use crate::io::array;
use crate::io::channel_file::ChannelFile;
use crate::ofdm::Grid;
use std::collections::HashMap;
use std::sync::Arc;

#[derive(Clone, Copy)]
pub struct Sizes {
    pub antennas: usize,
    pub users: usize,
    pub grid: Grid,
}

/// Lets the points of a sweep share one reading of a file.
#[derive(Default)]
pub struct FileCache {
    files: HashMap<String, Arc<ChannelFile>>,
    cuts: HashMap<String, Arc<StoredChannels>>,
}

fn cached<T>(cache: &mut HashMap<String, Arc<T>>, key: String, make: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
    if let Some(known) = cache.get(&key) {
        return Ok(known.clone());
    }
    let made = Arc::new(make()?);
    cache.insert(key, made.clone());
    Ok(made)
}

pub fn read(reader: &mut Reader, cache: &mut FileCache, notes: &mut Vec<String>) -> Result<(Sizes, ChannelSource)> {
    let name = reader.given("channel").map(|setting| setting.text.to_lowercase());
    let is_model =
        name.as_deref().is_none_or(|name| matches!(name, "ula" | "rayleigh") || name.starts_with("rayleigh:"));
    let file = if is_model { None } else { Some(open(reader, cache)?) };
    let antennas = reader.count("antennas", 1..=MOST_ANTENNAS, file.as_ref().map_or(32, |file| file.antennas))?;
    let users =
        reader.count("users", 1..=MOST_USERS, file.as_ref().map_or((antennas / 4).clamp(1, 4), |file| file.users))?;
    let stored = file.as_ref().filter(|file| file.per_subcarrier).map(|file| file.entries);
    let fft = reader.count("fft", 1..=LARGEST_FFT, stored.map_or(1024, usize::next_power_of_two))?;
    let subcarriers =
        reader.count("subcarriers", 1..=fft, stored.unwrap_or(((fft * 75 + 128) / 256 * 2).clamp(1, fft)))?;
    let mut grid = Grid { fft, subcarriers, prefix: 0 };
    let normalize = reader.choice("channel-gain", &[("normalize", true), ("raw", false)])?;
    let ula = read_ula(reader)?;
    let source = match (&file, name.as_deref()) {
        (Some(file), _) => {
            let key = format!("{:p} {grid:?} {users} {antennas} {normalize}", Arc::as_ptr(file));
            ChannelSource::Stored(cached(&mut cache.cuts, key, || file.cut(&grid, users, antennas, normalize))?)
        }
        (None, Some("ula")) => ChannelSource::Ula(ula),
        (None, name) => ChannelSource::Rayleigh { taps: rayleigh_taps(reader, name, fft)? },
    };
    let taps = source.taps(&grid).unwrap_or(1);
    require!(
        taps <= MOST_TAPS,
        "the channel has {taps} taps, over the limit of {MOST_TAPS}; shorten it, or check --channel-axes"
    );
    let usual_prefix = if fft == 1 { 0 } else { (fft * 72).div_ceil(1024).max(taps - 1).min(fft) };
    grid.prefix = reader.count("cp", 0..=if fft == 1 { 0 } else { fft }, usual_prefix)?;
    if taps > grid.prefix + 1 {
        notes.push(format!(
            "The channel has {taps} taps and the prefix covers {}, so symbols interfere.",
            grid.prefix + 1
        ));
    }
    if let Some(file) = file.as_ref().filter(|_| taps > 32 && reader.given("channel-axes").is_none()) {
        notes.push(format!(
            "{} is read as {}, with {taps} taps. If they are subcarriers, say so with --channel-axes.",
            file.name, file.axes
        ));
    }
    let described = match &source {
        ChannelSource::Rayleigh { taps } => format!("rayleigh:{taps}"),
        ChannelSource::Ula(_) => "ula".to_owned(),
        ChannelSource::Stored(stored) => stored.name.clone(),
    };
    reader.record("channel", described);
    reader.record("channel-axes", file.map(|file| file.axes.clone()));
    reader.text("channel-variable");
    Ok((Sizes { antennas, users, grid }, source))
}

fn open(reader: &Reader, cache: &mut FileCache) -> Result<Arc<ChannelFile>> {
    let setting = reader.given("channel").ok_or_else(|| bad_input!("--channel is missing"))?;
    let path = setting.path();
    if !path.exists() {
        return Err(bad_input!(
            "{} names {}, which does not exist; give rayleigh:TAPS, ula or the path of a file",
            setting.origin,
            path.display()
        ));
    }
    let [axes, variable] =
        ["channel-axes", "channel-variable"].map(|key| reader.given(key).map(|setting| setting.text.as_str()));
    cached(&mut cache.files, format!("{path:?} {axes:?} {variable:?}"), || {
        ChannelFile::new(path.display().to_string(), array::read(&path, variable, "--channel-variable")?, axes)
    })
}

fn rayleigh_taps(reader: &Reader, name: Option<&str>, fft: usize) -> Result<usize> {
    let (Some(count), Some(setting)) = (name.and_then(|name| name.strip_prefix("rayleigh:")), reader.given("channel"))
    else {
        return Ok(fft.min(4));
    };
    let taps = parse_number(count).filter(|taps| taps.fract() == 0.0 && (1.0..=MOST_TAPS as f64).contains(taps));
    Ok(taps.ok_or_else(|| setting.refuse(&format!("rayleigh:TAPS with 1 to {MOST_TAPS} taps")))? as usize)
}

fn read_ula(reader: &mut Reader) -> Result<Ula> {
    let paper = Ula::PAPER;
    let delays = match reader.numbers("delays", 0.0..=1000.0)?.as_deref() {
        None => paper.delays,
        Some(&[only]) => (only, only),
        Some(&[shortest, longest]) if shortest <= longest => (shortest, longest),
        Some(_) => return Err(bad_input!("--delays takes the shortest and the longest delay in samples, like 5,15")),
    };
    reader.record("delays", vec![delays.0, delays.1]);
    Ok(Ula {
        paths: reader.count("paths", 1..=1024, paper.paths)?,
        spacing: reader.number("spacing", 1e-3..=100.0, paper.spacing)?,
        sector: reader.number("sector", 0.0..=90.0, paper.sector)?,
        separation: reader.optional_number("separation", 0.0..=180.0)?,
        line_of_sight: reader.switch("line-of-sight", false)?,
        roll_off: reader.number("roll-off", 0.0..=1.0, paper.roll_off)?,
        delays,
    })
}

pub fn spacing(reader: &mut Reader, channel: &ChannelSource, loop_order: usize) -> Result<f64> {
    let dense = matches!(channel, ChannelSource::Ula(_)) || loop_order > 0;
    reader.number("spacing", 1e-3..=100.0, if dense { Ula::PAPER.spacing } else { 0.5 })
}
