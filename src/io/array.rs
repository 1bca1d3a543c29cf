//! Numeric arrays from `.npy`, `.npz` and `.mat` files, told apart by their contents.

use super::{mat, npy, unreadable};
use crate::error::{Result, bad_input, require};
use num_complex::Complex64;
use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::Path;

/// Two GiB once read.
const MOST_VALUES: u64 = 1 << 27;

/// Values in C order: the last axis runs fastest.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<Complex64>,
}

/// What went wrong, to follow the file's name in a sentence.
pub(super) type Parsed<T> = std::result::Result<T, String>;

/// An array in a container, before it is read.
pub(super) struct Entry {
    pub name: String,
    pub shape: Vec<u64>,
    pub complex: bool,
}

impl Array {
    /// Refuses an array that holds nothing, or something other than numbers.
    pub(super) fn checked(self, name: &str) -> Result<Array> {
        require!(!self.values.is_empty(), "{name} is an empty array of shape {:?}; give one with data", self.shape);
        match self.values.iter().position(|value| !value.is_finite()) {
            Some(at) => {
                Err(bad_input!("{name} holds NaN or infinity at flat index {at}; remove or replace such values"))
            }
            None => Ok(self),
        }
    }

    /// Axis `i` of the result is axis `order[i]` of this array.
    pub fn transposed(&self, order: &[usize]) -> Array {
        let shape: Vec<usize> = order.iter().map(|&axis| self.shape[axis]).collect();
        let strides: Vec<usize> = order.iter().map(|&axis| self.shape[axis + 1..].iter().product()).collect();
        let source = |mut index: usize| -> usize {
            let offsets = shape.iter().zip(&strides).rev().map(|(length, stride)| {
                let position = index % length;
                index /= length;
                position * stride
            });
            offsets.sum()
        };
        Array { values: (0..self.values.len()).map(|index| self.values[source(index)]).collect(), shape }
    }

    pub(super) fn from_fortran_order(shape: &[usize], values: Vec<Complex64>) -> Array {
        Array { shape: shape.iter().rev().copied().collect(), values }
            .transposed(&(0..shape.len()).rev().collect::<Vec<usize>>())
    }
}

/// The number of values that a header claims, refused before anything is allocated for them.
pub(super) fn checked_count(shape: &[u64]) -> Parsed<usize> {
    match shape.iter().try_fold(1u64, |count, &length| count.checked_mul(length)) {
        Some(0) => Err(format!("holds an empty array of shape {shape:?}; save it again with data")),
        Some(count @ ..=MOST_VALUES) => Ok(count as usize),
        _ => Err(format!(
            "claims an array of shape {shape:?}, over the limit of {MOST_VALUES} values; save a smaller part"
        )),
    }
}

/// Picks the variable that was asked for, or the only one that could be meant.
pub(super) fn choose(entries: &[Entry], wanted: Option<&str>, option: &str) -> Parsed<usize> {
    let list = |indices: &[usize]| {
        indices
            .iter()
            .map(|&index| format!("{} {:?}", entries[index].name, entries[index].shape))
            .collect::<Vec<String>>()
            .join(", ")
    };
    let all: Vec<usize> = (0..entries.len()).collect();
    if let Some(wanted) = wanted {
        return entries
            .iter()
            .position(|entry| entry.name == wanted)
            .ok_or_else(|| format!("has no numeric array '{wanted}'; set {option} to one of: {}", list(&all)));
    }
    // Scalars and real vectors beside a channel are settings and axes.
    let long_axes = |index: usize| entries[index].shape.iter().filter(|&&length| length > 1).count();
    let likely: Vec<usize> =
        all.iter().copied().filter(|&index| long_axes(index) >= if entries[index].complex { 1 } else { 2 }).collect();
    let complex: Vec<usize> = likely.iter().copied().filter(|&index| entries[index].complex).collect();
    let vectors: Vec<usize> = all.iter().copied().filter(|&index| long_axes(index) > 0).collect();
    match [complex, likely, vectors, all].into_iter().find(|candidates| !candidates.is_empty()).as_deref() {
        Some([only]) => Ok(*only),
        Some(several) => {
            Err(format!("has several arrays that could be meant ({}); name one with {option}", list(several)))
        }
        None => Err("has no plain numeric array; save the values as one, outside any struct or cell".to_owned()),
    }
}

/// `variable` picks an array in a container; `option` is the flag that sets it.
pub fn read(path: &Path, variable: Option<&str>, option: &str) -> Result<Array> {
    let mut file = BufReader::new(File::open(path).map_err(|error| unreadable(path, &error))?);
    let mut start = Vec::new();
    file.by_ref()
        .take(128)
        .read_to_end(&mut start)
        .and_then(|_| file.rewind())
        .map_err(|error| unreadable(path, &error))?;
    let length = file.get_ref().metadata().map_or(0, |metadata| metadata.len());
    let parsed = match start.as_slice() {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => npy::read(file, length),
        [b'P', b'K', ..] => npy::read_archive(file, variable, option),
        _ if start.starts_with(b"MATLAB 7.3") || start.starts_with(b"\x89HDF") => {
            Err("is a MATLAB v7.3 (HDF5) file; load it in MATLAB and save it again with save('name.mat', 'H', '-v7')".to_owned())
        }
        [.., b'I', b'M'] | [.., b'M', b'I'] if start.len() == 128 => mat::read(file, length, &start, variable, option),
        _ => Err("is not a .npy, .npz or MATLAB v5 to v7 file, or is cut off; save it with numpy.save, or in MATLAB with -v7".to_owned()),
    };
    parsed.map_err(|cause| bad_input!("{} {cause}", path.display()))?.checked(&path.display().to_string())
}
