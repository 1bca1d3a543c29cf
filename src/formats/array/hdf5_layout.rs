//! Whether an HDF5 dataset's numbers have the usual bit layout.
//!
//! HDF5 can hold a 12-bit integer or a bfloat16 in two bytes. `hdf5-reader` reports only the size, and skips the fields
//! that tell these from ordinary numbers. So they are looked up in the dataset's object header, as section IV.A of the
//! HDF5 file format specification lays it out.

use crate::formats::number::{Kind, Number};
use hdf5_reader::Hdf5File;

const DATATYPE: u64 = 0x03;
const CONTINUATION: u64 = 0x10;
const IS_SHARED: u8 = 0x02;

/// Limits that keep a damaged header from taking all time or memory.
const MOST_CHUNKS: usize = 1024;
const LONGEST_CHUNK: u64 = 1 << 24;

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

fn read(file: &Hdf5File, address: u64, length: u64) -> Option<Vec<u8>> {
    (length <= LONGEST_CHUNK).then(|| Some(file.storage().read_range(address, length as usize).ok()?.to_vec()))?
}

/// The flags and the body of the datatype message in the object header at `address`.
fn datatype_message(file: &Hdf5File, address: u64) -> Option<(u8, Vec<u8>)> {
    let start = read(file, address, 16)?;
    let is_version_2 = start.starts_with(b"OHDR");
    let (mut chunks, type_bytes, head_bytes) = if is_version_2 {
        let flags = start[5];
        let at = address + 6 + 16 * u64::from(flags >> 5 & 1) + 4 * u64::from(flags >> 4 & 1);
        let width = 1 << (flags & 3);
        (vec![(at + width, little_endian(&read(file, at, width)?))], 1, 4 + 2 * usize::from(flags >> 2 & 1))
    } else {
        (vec![(address + 16, little_endian(&start[8..12]))], 2, 8)
    };
    for _ in 0..MOST_CHUNKS {
        let (address, length) = chunks.pop()?;
        let chunk = read(file, address, length)?;
        let mut rest = &chunk[..];
        while let Some((head, after)) = rest.split_at_checked(head_bytes) {
            let body;
            (body, rest) = after.split_at_checked(little_endian(&head[type_bytes..][..2]) as usize)?;
            match little_endian(&head[..type_bytes]) {
                DATATYPE => return Some((head[type_bytes + 2], body.to_vec())),
                CONTINUATION => {
                    let (address, length) = body.split_at_checked(file.superblock().offset_size.into())?;
                    let length = little_endian(length.get(..file.superblock().length_size.into())?);
                    // In version 2, a chunk lies between a signature and a checksum.
                    let margin = if is_version_2 { 4 } else { 0 };
                    chunks.push((little_endian(address).checked_add(margin)?, length.checked_sub(2 * margin)?));
                }
                _ => {}
            }
        }
    }
    None
}

/// How a datatype message describes an ordinary `number`: its size, then its bit offset and precision, and for a float
/// the places of its exponent and mantissa.
fn usual_fields(number: Number) -> Vec<u8> {
    let (bytes, bits) = (number.bytes as u8, 8 * number.bytes as u8);
    let mut fields = vec![bytes, 0, 0, 0, 0, 0, bits, 0];
    if number.kind == Kind::Float {
        let exponent = [5, 8, 11][number.bytes.ilog2() as usize - 1];
        fields.extend([bits - 1 - exponent, exponent, 0, bits - 1 - exponent]);
    }
    fields
}

/// For the dataset at `address`, whose values have so many `parts` of the type `number`.
pub fn is_usual(file: &Hdf5File, address: u64, number: Number, parts: usize) -> bool {
    let message = datatype_message(file, address).and_then(|(flags, body)| {
        if flags & IS_SHARED == 0 {
            return Some(body);
        }
        // A named datatype has an object header of its own.
        let at = if *body.first()? == 1 { 8 } else { 2 };
        let named = little_endian(body.get(at..at + usize::from(file.superblock().offset_size))?);
        Some(datatype_message(file, named)?.1)
    });
    let usual = usual_fields(number);
    message.is_some_and(|message| message.windows(usual.len()).filter(|fields| *fields == usual).count() >= parts)
}
