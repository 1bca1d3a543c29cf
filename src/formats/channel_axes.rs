//! What the axes of a channel's array mean.

use super::array::StoredArray;
use crate::base::error::{Result, bad_input, require};

const AXES: [&str; 6] = ["drop", "tap", "subcarrier", "user", "antenna", "part"];
pub const DROP: usize = 0;
pub const TAP: usize = 1;
pub const SUBCARRIER: usize = 2;
pub const USER: usize = 3;
pub const ANTENNA: usize = 4;
pub const PART: usize = 5;

/// A file's first axis of three that is longer than this is more likely drops or subcarriers than taps.
const MOST_LIKELY_TAPS: usize = 16;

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

pub struct Axes {
    /// Each one's meaning and length. Those longer than one are the array's, in its order.
    pub named: Vec<(usize, usize)>,
}

impl Axes {
    pub fn new(array: &StoredArray, given: Option<&str>) -> Result<Axes> {
        let (name, file_shape, given) = (array.described(), array.shape(), given.map(parse_axes).transpose()?);
        if let Some(rank) = given.as_ref().map(Vec::len).filter(|&rank| rank < file_shape.len()) {
            let reversed = |shape: &[usize]| shape.iter().rev().copied().collect::<Vec<usize>>();
            require!(
                with_rank(file_shape, rank) == with_rank(&reversed(file_shape), rank).map(|shape| reversed(&shape)),
                "{name} has shape {file_shape:?}, where it is unclear which axes of length one are meant; \
                 name only the longer axes in --channel-axes"
            );
        }
        let is_given = given.is_some();
        let named =
            given.map_or_else(|| default_axes(file_shape), |axes| Some((with_rank(file_shape, axes.len())?, axes)));
        let (shape, axes) = named.ok_or_else(|| {
            bad_input!(
                "{name} has shape {file_shape:?}; name each axis longer than one in --channel-axes, from {}",
                AXES.join(", ")
            )
        })?;
        let axes = Axes { named: axes.into_iter().zip(shape).collect() };
        if !is_given {
            axes.require_certain(array)?;
        }
        require!(
            !axes.has(PART) || (axes.length(PART) == 2 && !array.is_complex()),
            "{name} has shape {file_shape:?} and is {}; the axis 'part' in --channel-axes must have length 2, in a real array",
            if array.is_complex() { "complex" } else { "real" }
        );
        Ok(axes)
    }

    pub fn has(&self, axis: usize) -> bool {
        self.named.iter().any(|&(named, _)| named == axis)
    }

    pub fn length(&self, axis: usize) -> usize {
        self.named.iter().find(|&&(named, _)| named == axis).map_or(1, |&(_, length)| length)
    }

    /// As `--channel-axes` would give them.
    pub fn text(&self) -> String {
        self.named.iter().map(|&(axis, _)| AXES[axis]).collect::<Vec<&str>>().join(",")
    }

    /// Refuses these default axes for an `array` whose shape does not settle them.
    fn require_certain(&self, array: &StoredArray) -> Result<()> {
        let (name, shape) = (array.described(), array.shape());
        let long_axes = shape.iter().filter(|&&length| length > 1).count();
        let is_open = long_axes > 2 || (shape.len() == 3 && self.length(TAP) > MOST_LIKELY_TAPS);
        let sizes: Vec<String> = self.named.iter().map(|&(axis, length)| format!("{} {length}", AXES[axis])).collect();
        require!(
            array.is_in_memory || !is_open,
            "{name} has shape {shape:?}, which does not say what its axes are; name them in order, from {}. \
             For {}, give --channel-axes {}",
            AXES.join(", "),
            sizes.join(" × "),
            self.text()
        );
        let [users, antennas] = [USER, ANTENNA].map(|axis| self.length(axis));
        require!(
            users <= antennas,
            "{name} has shape {shape:?}, which as {} gives more users ({users}) than antennas ({antennas}); say its axes with --channel-axes",
            self.text()
        );
        Ok(())
    }
}
