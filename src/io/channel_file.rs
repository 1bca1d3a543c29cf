//! A user's channel file: what its axes mean, and its drops cut to the scenario.

use super::array::Array;
use crate::channel::StoredChannels;
use crate::error::{Result, bad_input, require};
use crate::ofdm::Grid;
use num_complex::{Complex32, Complex64};

const AXES: [&str; 5] = ["drop", "tap", "subcarrier", "user", "antenna"];
const DROP: usize = 0;
const TAP: usize = 1;
const SUBCARRIER: usize = 2;
const USER: usize = 3;
const ANTENNA: usize = 4;

/// Raw gains outside this many decibels from one would leave the range of f32.
const LARGEST_RAW_GAIN_DB: f64 = 200.0;

pub struct ChannelFile {
    pub name: String,
    /// The axes as they were understood, in the file's order.
    pub axes: String,
    pub per_subcarrier: bool,
    pub entries: usize,
    pub users: usize,
    pub antennas: usize,
    /// Axes: drop, entry, user, antenna.
    values: Vec<Complex64>,
}

fn parse_axes(text: &str) -> Result<Vec<usize>> {
    let mut axes = Vec::new();
    for word in text.split([',', ' ']).filter(|word| !word.is_empty()).map(str::to_lowercase) {
        let axis = AXES.iter().position(|name| *name == word.trim_end_matches('s'));
        let axis =
            axis.ok_or_else(|| bad_input!("--channel-axes has no axis '{word}'; choose from {}", AXES.join(", ")))?;
        require!(!axes.contains(&axis), "--channel-axes names {} twice; name each axis once", AXES[axis]);
        axes.push(axis);
    }
    require!(
        !(axes.contains(&TAP) && axes.contains(&SUBCARRIER)),
        "--channel-axes names both tap and subcarrier; a file has one or the other"
    );
    Ok(axes)
}

/// The shape with `rank` axes, by dropping or adding axes of length one. The first ones are dropped first, and
/// they are added at the end, where MATLAB drops them.
pub fn with_rank(shape: &[usize], rank: usize) -> Option<Vec<usize>> {
    let mut shape = shape.to_vec();
    while shape.len() > rank {
        shape.remove(shape.iter().position(|&length| length == 1)?);
    }
    shape.resize(rank, 1);
    Some(shape)
}

/// The default axes for a shape. It is read as it stands if that makes sense, and else without its axes of length one.
fn default_axes(shape: &[usize]) -> Option<(Vec<usize>, Vec<usize>)> {
    let squeezed: Vec<usize> = shape.iter().copied().filter(|&length| length > 1).collect();
    let as_it_stands = (2..=4).contains(&shape.len())
        && shape[shape.len() - 2] <= shape[shape.len() - 1]
        && (shape[shape.len() - 1] > 1 || (shape.len() > 2 && squeezed.len() < 2));
    let shape = if as_it_stands { shape.to_vec() } else { squeezed };
    let axes = [DROP, TAP, USER, ANTENNA].get(4usize.checked_sub(shape.len())?..)?.to_vec();
    Some((shape, axes))
}

impl ChannelFile {
    pub fn new(name: String, array: Array, axes: Option<&str>) -> Result<ChannelFile> {
        let (file_shape, named) = (array.shape, axes.map(parse_axes).transpose()?);
        if let Some(rank) = named.as_ref().map(Vec::len).filter(|&rank| rank < file_shape.len()) {
            let reversed = |shape: &[usize]| shape.iter().rev().copied().collect::<Vec<usize>>();
            require!(
                with_rank(&file_shape, rank) == with_rank(&reversed(&file_shape), rank).map(|shape| reversed(&shape)),
                "{name} has shape {file_shape:?}, where it is unclear which axes of length one are meant; \
                 name only the longer axes in --channel-axes"
            );
        }
        let (shape, axes) = match named.clone() {
            Some(axes) => with_rank(&file_shape, axes.len()).map(|shape| (shape, axes)),
            None => default_axes(&file_shape),
        }
        .ok_or_else(|| {
            bad_input!(
                "{name} has shape {file_shape:?}; name each axis longer than one in --channel-axes, from {}",
                AXES.join(", ")
            )
        })?;
        let length = |axis: usize| axes.iter().position(|&named| named == axis).map_or(1, |position| shape[position]);
        let described = axes.iter().map(|&axis| AXES[axis]).collect::<Vec<&str>>().join(",");
        require!(
            named.is_some() || length(USER) <= length(ANTENNA),
            "{name} has shape {file_shape:?}, which as {described} gives more users ({}) than antennas ({}); say its axes with --channel-axes",
            length(USER),
            length(ANTENNA)
        );
        let order: Vec<usize> =
            (0..AXES.len()).filter_map(|axis| axes.iter().position(|&named| named == axis)).collect();
        Ok(ChannelFile {
            name,
            axes: described,
            per_subcarrier: axes.contains(&SUBCARRIER),
            entries: length(TAP) * length(SUBCARRIER),
            users: length(USER),
            antennas: length(ANTENNA),
            values: Array { shape: shape.clone(), values: array.values }.transposed(&order).values,
        })
    }

    /// The file's entry for each tap or occupied subcarrier.
    fn entries_for(&self, grid: &Grid) -> Result<Vec<usize>> {
        if !self.per_subcarrier || self.entries == grid.subcarriers {
            return Ok((0..self.entries).collect());
        }
        require!(
            self.entries == grid.fft,
            "{} has {} subcarriers, and the scenario has {} of {}; set --subcarriers or --fft to {1}",
            self.name,
            self.entries,
            grid.subcarriers,
            grid.fft
        );
        Ok((0..grid.subcarriers).map(|subcarrier| (grid.bin(subcarrier) + grid.fft / 2) % grid.fft).collect())
    }

    /// The first `users` and `antennas` of each drop.
    pub fn cut(&self, grid: &Grid, users: usize, antennas: usize, normalize: bool) -> Result<StoredChannels> {
        for (option, wanted, held) in [("users", users, self.users), ("antennas", antennas, self.antennas)] {
            require!(
                wanted <= held,
                "--{option} {wanted} is more than the {held} in {} (read as {}); lower it or check --channel-axes",
                self.name,
                self.axes
            );
        }
        let entries = self.entries_for(grid)?;
        let mut stored = StoredChannels {
            name: self.name.clone(),
            per_subcarrier: self.per_subcarrier,
            entries: entries.len(),
            antennas,
            drops: Vec::new(),
            normalization_db: Vec::new(),
            series: None,
        };
        for (index, drop) in self.values.chunks_exact(self.entries * self.users * self.antennas).enumerate() {
            let rows = entries
                .iter()
                .flat_map(|entry| (0..users).map(move |user| (entry * self.users + user) * self.antennas));
            let values: Vec<Complex64> = rows.flat_map(|start| &drop[start..start + antennas]).copied().collect();
            let peak = values.iter().map(|value| value.re.abs().max(value.im.abs())).fold(0.0, f64::max);
            require!(
                peak > 0.0,
                "drop {index} of {} is all zero; remove it, or check --channel-axes, --users and --antennas",
                self.name
            );
            let links = users * antennas * if self.per_subcarrier { entries.len() } else { 1 };
            let relative = (values.iter().map(|value| (value / peak).norm_sqr()).sum::<f64>() / links as f64).sqrt();
            let gain_db = 20.0 * (peak.log10() + relative.log10());
            require!(
                normalize || gain_db.abs() <= LARGEST_RAW_GAIN_DB,
                "drop {index} of {} has a gain of {gain_db:.0} dB; use --channel-gain normalize",
                self.name
            );
            let scaled = values.iter().map(|&value| if normalize { value / peak / relative } else { value });
            stored.drops.push(scaled.map(|value| Complex32::new(value.re as f32, value.im as f32)).collect());
            stored.normalization_db.extend(normalize.then_some(-gain_db));
        }
        Ok(stored)
    }
}
