//! Keeps the wanted part of an array's values as they stream past, in the order in which it is wanted.

use super::StoredArray;
use super::listing::Parts;
use crate::base::error::{Result, bad_input, require};
use crate::base::system;
use crate::channel::Numbers;

/// The share of the remaining memory that a file may take. The run needs the rest.
const MOST_OF_MEMORY: f64 = 0.7;

/// What is kept of an axis: its first entries, so many numbers apart. An imaginary part follows its real one.
#[derive(Clone, Copy, Debug)]
pub struct Kept {
    pub length: usize,
    pub stride: usize,
}

pub(super) trait Float: Copy {
    fn of(value: f64) -> Self;
}

impl Float for f32 {
    fn of(value: f64) -> f32 {
        value as f32
    }
}

impl Float for f64 {
    fn of(value: f64) -> f64 {
        value
    }
}

/// The bytes that a file may take now.
pub(super) fn room() -> u64 {
    (MOST_OF_MEMORY * crate::base::host::memory_limit().saturating_sub(system::resident_bytes()) as f64) as u64
}

/// An axis of a member.
#[derive(Clone, Copy)]
struct Axis {
    length: usize,
    kept: Kept,
    /// From one entry to the next, were the whole array in C order.
    flat_stride: usize,
}

/// Where the value at `place` goes, and its flat index, unless it is left out. The fastest of the `axes` is first.
fn locate(axes: &[Axis], mut place: usize) -> Option<(usize, usize)> {
    let (mut target, mut flat) = (0, 0);
    for axis in axes {
        let index = place % axis.length;
        if index >= axis.kept.length {
            return None;
        }
        (target, flat, place) =
            (target + index * axis.kept.stride, flat + index * axis.flat_stride, place / axis.length);
    }
    (place == 0).then_some((target, flat))
}

impl StoredArray {
    /// The `count` numbers that `kept` lays out, which has an entry for each axis.
    pub fn gather(&mut self, kept: &[Kept], count: usize, advice: &str) -> Result<Numbers> {
        let is_single = self.pick.pieces.iter().all(|piece| self.members[piece.member].is_single);
        let bytes = count as u64 * if is_single { 4 } else { 8 };
        let [needed, room_mib] = [bytes.div_ceil(1 << 20), room() >> 20];
        require!(
            bytes <= room(),
            "the part of {} in use takes {needed} MiB, and the memory has room for {room_mib} MiB; {advice}",
            self.name
        );
        Ok(if is_single {
            let mut numbers = vec![0.0; count];
            self.gather_into(kept, &mut numbers).map(|()| Numbers::Single(numbers))?
        } else {
            let mut numbers = vec![0.0; count];
            self.gather_into(kept, &mut numbers).map(|()| Numbers::Double(numbers))?
        })
    }

    pub(super) fn gather_into<T: Float>(&mut self, kept: &[Kept], numbers: &mut [T]) -> Result<()> {
        let (shape, is_complex) = (&self.pick.shape, self.pick.is_complex);
        let axis = |axis: usize| Axis {
            length: shape[axis],
            kept: kept[axis],
            flat_stride: shape[axis + 1..].iter().product(),
        };
        let cells: Vec<Axis> = (0..self.pick.stacked_axes).map(axis).collect();
        let mut broken = None;
        for piece in &self.pick.pieces {
            let Some((cell_target, cell_flat)) = locate(&cells, piece.cell) else { continue };
            let mut axes: Vec<Axis> = (cells.len()..shape.len()).map(axis).filter(|axis| axis.length > 1).collect();
            if !self.members[piece.member].is_fortran {
                axes.reverse();
            }
            let end = axes.split_last().map_or(1, |(slowest, others)| {
                slowest.kept.length * others.iter().map(|axis| axis.length).product::<usize>()
            });
            let single = Axis { length: 1, kept: Kept { length: 1, stride: 0 }, flat_stride: 0 };
            let (fastest, slower) = axes.split_first().unwrap_or((&single, &[]));
            let mut take = |mut place: usize, parts: Parts, mut values: &[f64]| {
                let width = if parts == Parts::Both { 2 } else { 1 };
                let part = usize::from(parts == Parts::Imaginary || piece.is_imaginary);
                while values.len() >= width {
                    let first = place % fastest.length;
                    let (row, rest) = values.split_at(width * (fastest.length - first).min(values.len() / width));
                    if let Some((target, flat)) = locate(slower, place / fastest.length) {
                        for (index, value) in (first..fastest.kept.length).zip(row.chunks_exact(width)) {
                            let target = cell_target + target + index * fastest.kept.stride + part;
                            numbers[target] = T::of(value[0]);
                            if width == 2 && is_complex {
                                numbers[target + 1] = T::of(value[1]);
                            }
                            if !(value[0].is_finite() && value[width - 1].is_finite()) {
                                broken.get_or_insert(cell_flat + flat + index * fastest.flat_stride);
                            }
                        }
                    }
                    (place, values) = (place + row.len() / width, rest);
                }
            };
            self.container.visit(piece.member, end, &mut take).map_err(|cause| bad_input!("{} {cause}", self.name))?;
        }
        let refusal = |at: usize| {
            bad_input!("{} holds NaN or infinity at flat index {at}; remove or replace such values", self.name)
        };
        broken.map(refusal).map_or(Ok(()), Err)
    }
}
