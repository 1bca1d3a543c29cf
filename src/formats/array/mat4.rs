//! MATLAB's v4 files: matrices one after the other, each behind five words and its name.

use super::listing::*;
use crate::formats::number::{Kind, Number};
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};

const HEADER_BYTES: usize = 20;
const LONGEST_NAME: usize = 256;
const TEXT: usize = 1;
const SPARSE_MATRIX: usize = 2;

struct Header {
    number: Number,
    class: usize,
    shape: [usize; 2],
    is_complex: bool,
    name_bytes: usize,
}

/// The first word has the decimal digits of the byte order, a zero, the precision and the class.
fn parse(bytes: &[u8]) -> Option<Header> {
    [false, true].into_iter().find_map(|is_big_endian| {
        let word = |word: &[u8; 4]| if is_big_endian { u32::from_be_bytes(*word) } else { u32::from_le_bytes(*word) };
        let words = bytes.as_chunks().0.first_chunk::<5>()?.each_ref().map(|bytes| word(bytes) as usize);
        let [digits, rows, columns, imaginary, name_bytes] = words;
        let precisions = [
            (Kind::Float, 8),
            (Kind::Float, 4),
            (Kind::Signed, 4),
            (Kind::Signed, 2),
            (Kind::Unsigned, 2),
            (Kind::Unsigned, 1),
        ];
        let &(kind, bytes) = precisions.get(digits / 10 % 10)?;
        let is_sound = digits / 100 == 10 * usize::from(is_big_endian)
            && digits % 10 <= SPARSE_MATRIX
            && imaginary <= 1
            && (2..=LONGEST_NAME).contains(&name_bytes);
        let number = Number::new(kind, bytes, is_big_endian).filter(|_| is_sound)?;
        Some(Header { number, class: digits % 10, shape: [rows, columns], is_complex: imaginary == 1, name_bytes })
    })
}

pub fn is_header(start: &[u8]) -> bool {
    parse(start).is_some() && start.get(HEADER_BYTES).is_some_and(u8::is_ascii_graphic)
}

struct Matrices {
    file: BufReader<File>,
    /// Each with the start of its values.
    members: Vec<(Header, u64)>,
}

impl Container for Matrices {
    fn visit(&mut self, member: usize, _end: usize, take: &mut Take) -> Parsed<()> {
        let (Header { number, shape, is_complex, .. }, start) = &self.members[member];
        self.file.seek(SeekFrom::Start(*start)).map_err(damaged)?;
        for parts in [Parts::Real, Parts::Imaginary].into_iter().take(1 + usize::from(*is_complex)) {
            number
                .stream(&mut self.file, shape[0] * shape[1], |first, values| take(first, parts, values))
                .map_err(damaged)?;
        }
        Ok(())
    }
}

pub fn open(mut file: BufReader<File>, length: u64) -> Parsed<Opened> {
    let (mut listing, mut members, mut next) = (Listing::of_matlab(), Vec::new(), 0);
    while next < length {
        let mut bytes = [0; HEADER_BYTES];
        file.seek(SeekFrom::Start(next)).and_then(|_| file.read_exact(&mut bytes)).map_err(damaged)?;
        let header = parse(&bytes).ok_or_else(|| damaged("a matrix has no header"))?;
        let mut name = vec![0; header.name_bytes];
        file.read_exact(&mut name).map_err(damaged)?;
        let name = String::from_utf8_lossy(&name).trim_end_matches('\0').to_owned();
        let Header { number, class, shape, is_complex, name_bytes } = header;
        let start = next + (HEADER_BYTES + name_bytes) as u64;
        next = start + (checked_count(&shape)? * number.bytes * (1 + usize::from(is_complex))) as u64;
        if next > length {
            return Err(damaged(format!("'{name}' ends behind the file's end")));
        }
        match class {
            TEXT => {}
            SPARSE_MATRIX => listing.skip(&name, SPARSE),
            _ => {
                let member =
                    Member { name, shape: shape.to_vec(), is_fortran: true, is_complex, is_single: number.is_single() };
                members.extend(listing.add(member)?.then_some((header, start)));
            }
        }
    }
    Ok((listing, Box::new(Matrices { file, members })))
}
