//! Numeric arrays from NumPy's, MATLAB's, Octave's and HDF5 files, told apart by their contents.
//!
//! Opening a file reads only its headers. Values then stream past, and only those that are wanted are kept.

mod choice;
mod gather;
mod hdf5;
mod hdf5_layout;
mod listing;
mod mat4;
mod mat5;
mod numpy;
mod octave;

pub use gather::Kept;

use super::{start_of, unreadable};
use crate::base::error::{Result, bad_input, require};
use crate::base::{Array, ArrayKind, Diagnostic, InMemory, Reading};
use choice::Pick;
use listing::{Container, Listing, Member, Opened, Parsed, Parts, Take};
use num_complex::Complex64;
use std::fs::File;
use std::io::BufReader;
use std::path::Path;
use std::sync::Arc;

const OTHER_FORMAT: &str = "is not a NumPy, MATLAB, Octave or HDF5 file; unpack it if it is compressed, and if it is text \
    or another format, load it in Python and save the array as .npy with numpy.save";

impl Container for Arc<dyn InMemory> {
    fn visit(&mut self, _member: usize, end: usize, take: &mut Take) -> Parsed<()> {
        const AT_A_TIME: usize = 1 << 16;
        for first in (0..end).step_by(AT_A_TIME) {
            take(first, Parts::Both, bytemuck::cast_slice(&self.values(first..end.min(first + AT_A_TIME))?));
        }
        Ok(())
    }
}

/// An array that has been chosen in a file, and not yet read.
pub struct StoredArray {
    pub name: String,
    /// On what else the file holds, and is not read.
    pub notes: Vec<Diagnostic>,
    /// Whether a caller holds it. Its axes are then the documented ones, which a file's need not be.
    pub is_in_memory: bool,
    pick: Pick,
    members: Vec<Member>,
    container: Box<dyn Container>,
}

fn opened(mut file: BufReader<File>, path: &Path, start: &[u8], length: u64) -> Parsed<Opened> {
    match start {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => numpy::open(file, length),
        [b'P', b'K', 3 | 5, ..] => numpy::open_archive(file),
        _ if start.starts_with(b"MATLAB 7.3") => hdf5::open(path, true),
        _ if hdf5::has_signature(&mut file, length) => hdf5::open(path, false),
        _ if matches!(start.get(124..128), Some(b"\0\x01IM" | b"\x01\0MI")) => {
            mat5::open(file, length, start[126] == b'M')
        }
        _ if mat4::is_header(start) => mat4::open(file, length),
        _ if octave::is_text(start) => octave::open(file),
        [] => Err("is empty; save or copy it again".to_owned()),
        _ => Err(OTHER_FORMAT.to_owned()),
    }
}

impl StoredArray {
    /// `variable` picks an array among several; `option` is the flag that sets it.
    pub fn open(path: &Path, variable: Option<&str>, option: &str) -> Result<StoredArray> {
        require!(!path.exists() || path.is_file(), "{} is a folder or a pipe; name a file", path.display());
        let start = start_of(path)?;
        let file = BufReader::new(File::open(path).map_err(|error| unreadable(path, &error))?);
        let length = file.get_ref().metadata().map_or(0, |metadata| metadata.len());
        StoredArray::chosen(path.display().to_string(), opened(file, path, &start, length), variable, option)
    }

    pub fn in_memory(name: String, array: Arc<dyn InMemory>) -> Result<StoredArray> {
        let ArrayKind { shape, is_complex, is_single } = array.kind();
        let member = Member { shape, is_complex, is_single, ..Member::default() };
        let opened = Listing::of_one(member).map(|listing| (listing, Box::new(array) as Box<dyn Container>));
        Ok(StoredArray { is_in_memory: true, ..StoredArray::chosen(name, opened, None, "")? })
    }

    fn chosen(name: String, opened: Parsed<Opened>, variable: Option<&str>, option: &str) -> Result<StoredArray> {
        let refusal = |cause: String| bad_input!("{name} {cause}");
        let (listing, container) = opened.map_err(refusal)?;
        let (pick, remarks) = choice::choose(&listing, variable, option).map_err(refusal)?;
        let notes = remarks.into_iter().map(|note| note.of_file(&name)).collect();
        Ok(StoredArray { name, notes, is_in_memory: false, pick, members: listing.members, container })
    }

    pub fn shape(&self) -> &[usize] {
        &self.pick.shape
    }

    pub fn is_complex(&self) -> bool {
        self.pick.is_complex
    }

    /// `None` in a file that holds one array without a name.
    pub fn variable(&self) -> Option<&str> {
        Some(self.pick.name.as_str()).filter(|name| !name.is_empty())
    }

    /// Begins a sentence on it.
    pub fn described(&self) -> String {
        self.variable().map_or(self.name.clone(), |variable| format!("{variable} in {}", self.name))
    }

    pub fn reading(&self, option: &str, axes: &str) -> Reading {
        Reading {
            option: option.to_owned(),
            file: self.name.clone(),
            variable: self.variable().map(str::to_owned),
            datatype: Some(if self.is_complex() { "complex" } else { "real" }.to_owned()),
            shape: Some(self.shape().to_vec()),
            axes: Some(axes.to_owned()),
            ..Reading::default()
        }
    }

    pub fn whole(&mut self) -> Result<Array> {
        let shape = self.shape().to_vec();
        let stride = |axis: usize| 2 * shape[axis + 1..].iter().product::<usize>();
        let kept: Vec<Kept> = (0..shape.len()).map(|axis| Kept { length: shape[axis], stride: stride(axis) }).collect();
        let count: usize = shape.iter().product();
        require!(
            count as u64 * 16 <= gather::room(),
            "{} has {count} values, which do not fit in memory; save a smaller part",
            self.name
        );
        let mut values = vec![Complex64::ZERO; count];
        self.gather_into::<f64>(&kept, bytemuck::cast_slice_mut(&mut values))?;
        Ok(Array { shape, values })
    }
}

#[cfg(test)]
pub fn read(path: &Path, variable: Option<&str>, option: &str) -> Result<Array> {
    StoredArray::open(path, variable, option)?.whole()
}

#[cfg(test)]
impl InMemory for Array {
    fn kind(&self) -> ArrayKind {
        let is_complex = self.values.iter().any(|value| value.im != 0.0);
        ArrayKind { shape: self.shape.clone(), is_complex, is_single: false }
    }

    fn values(&self, places: std::ops::Range<usize>) -> Parsed<Vec<Complex64>> {
        Ok(self.values[places].to_vec())
    }
}

#[cfg(test)]
impl Array {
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
}
