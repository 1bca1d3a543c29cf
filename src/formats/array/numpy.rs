//! NumPy's `.npy` and `.npz`.

use super::listing::*;
use crate::formats::number::{Kind, Number};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use zip::ZipArchive;

const LONGEST_HEADER: usize = 10_000;
const MOST_BRACKETS: usize = 8;

const PICKLED: &str = "holds pickled Python objects, and loading those could run code; save the array itself";
const RECORDS: &str = "holds records, not numbers; save a plain real or complex array";

struct Values {
    member: Member,
    number: Number,
    /// The bytes that they take.
    start: u64,
    end: u64,
}

enum Content {
    Values(Values),
    /// Such as text and truth values, with why that is no array.
    Setting(String),
    /// With why it is not read.
    Unread(String),
}

/// The type of a value's parts, and whether it has two.
fn number_of(dtype: &DType) -> Option<(Number, bool)> {
    match dtype {
        DType::Plain(plain) => {
            let (kind, parts) = match plain.type_char() {
                TypeChar::Complex => (Kind::Float, 2),
                TypeChar::Float => (Kind::Float, 1),
                TypeChar::Int => (Kind::Signed, 1),
                TypeChar::Uint => (Kind::Unsigned, 1),
                _ => return None,
            };
            let number = Number::new(kind, plain.size_field() as usize / parts, plain.endianness() == Endianness::Big);
            Some((number?, parts == 2))
        }
        DType::Record(fields) => match &fields[..] {
            [real, imaginary] if are_parts(&real.name, &imaginary.name) && real.dtype == imaginary.dtype => {
                number_of(&real.dtype).filter(|(_, is_complex)| !is_complex).map(|(number, _)| (number, true))
            }
            _ => None,
        },
        DType::Array(..) => None,
    }
}

/// `npyz` allocates whatever length a header claims and recurses into any depth of brackets, so both are limited here.
fn read_header(reader: &mut impl Read, name: &str, file_length: u64) -> Parsed<Content> {
    let mut bytes = vec![0; 12];
    reader.read_exact(&mut bytes).map_err(damaged)?;
    let (start, length) = match bytes[6] {
        1 => (10, usize::from(u16::from_le_bytes([bytes[8], bytes[9]]))),
        _ => (12, u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]) as usize),
    };
    if !(2..=LONGEST_HEADER).contains(&length) {
        return Err(damaged(format!("a header of {length} bytes")));
    }
    bytes.resize(start + length, 0);
    reader.read_exact(&mut bytes[12..]).map_err(damaged)?;
    // Python 2 wrote long integers like 8L.
    for index in start + 1..bytes.len() {
        if bytes[index] == b'L' && bytes[index - 1].is_ascii_digit() {
            bytes[index] = b' ';
        }
    }
    if bytes[start..].iter().filter(|byte| b"([{".contains(byte)).count() > MOST_BRACKETS {
        return Ok(Content::Unread(RECORDS.to_owned()));
    }
    let header = NpyHeader::from_reader(bytes.as_slice()).map_err(damaged)?;
    if header.uses_pickled_array() {
        return Ok(Content::Unread(PICKLED.to_owned()));
    }
    let Some((number, is_complex)) = number_of(&header.dtype()) else {
        let why =
            format!("holds {} values; save it as complex64, complex128, float32 or float64", header.dtype().descr());
        return Ok(match header.dtype() {
            DType::Plain(plain) if matches!(plain.type_char(), TypeChar::Float | TypeChar::Complex) => {
                Content::Unread(why)
            }
            DType::Plain(_) => Content::Setting(why),
            _ => Content::Unread(RECORDS.to_owned()),
        });
    };
    let shape: Vec<usize> = header.shape().iter().map(|&length| length as usize).collect();
    let needed = (bytes.len() + checked_count(&shape)? * number.bytes * (1 + usize::from(is_complex))) as u64;
    if file_length < needed {
        return Err(format!(
            "is cut off: shape {shape:?} needs {needed} bytes and it has {file_length}; save or copy it again"
        ));
    }
    let is_fortran = header.order() == Order::Fortran;
    let member = Member { name: name.to_owned(), shape, is_fortran, is_complex, is_single: number.is_single() };
    Ok(Content::Values(Values { member, number, start: bytes.len() as u64, end: needed }))
}

impl Values {
    /// The first `count` of them. The `reader` is behind the header.
    fn stream(&self, reader: &mut dyn Read, count: usize, take: &mut Take) -> Parsed<()> {
        let (parts, width) = if self.member.is_complex { (Parts::Both, 2) } else { (Parts::Real, 1) };
        self.number.stream(reader, count * width, |first, values| take(first / width, parts, values)).map_err(damaged)
    }
}

impl Container for (BufReader<File>, Values) {
    fn visit(&mut self, _member: usize, end: usize, take: &mut Take) -> Parsed<()> {
        self.0.seek(SeekFrom::Start(self.1.start)).map_err(damaged)?;
        self.1.stream(&mut self.0, end, take)
    }
}

pub fn open(mut file: BufReader<File>, length: u64) -> Parsed<Opened> {
    match read_header(&mut file, "", length)? {
        Content::Values(values) => {
            let mut listing = Listing::of_one(values.member.clone())?;
            listing.is_followed = length > values.end;
            Ok((listing, Box::new((file, values))))
        }
        Content::Setting(why) | Content::Unread(why) => Err(why),
    }
}

struct Archive {
    zip: ZipArchive<BufReader<File>>,
    /// Each with its place in the archive.
    members: Vec<(usize, Values)>,
}

impl Container for Archive {
    fn visit(&mut self, member: usize, _end: usize, take: &mut Take) -> Parsed<()> {
        let (place, values) = &self.members[member];
        let mut reader = self.zip.by_index(*place).map_err(damaged)?;
        reader.read_exact(&mut vec![0; values.start as usize]).map_err(damaged)?;
        values.stream(&mut reader, values.member.shape.iter().product(), take)?;
        // The checksum is tested only at the end of the member.
        reader.read(&mut [0]).map(drop).map_err(damaged)
    }
}

pub fn open_archive(file: BufReader<File>) -> Parsed<Opened> {
    let mut zip = ZipArchive::new(file).map_err(damaged)?;
    let zip_length = zip.len();
    let name = |place: usize| Ok(String::from_utf8_lossy(zip.by_index_raw(place)?.name_raw()).into_owned());
    let names: Vec<String> = (0..zip_length).map(name).collect::<zip::result::ZipResult<_>>().map_err(damaged)?;
    if !names.iter().any(|name| name.ends_with(".npy")) {
        return Err("is a zip archive without .npy arrays, as PyTorch's files and spreadsheets are; load it in Python, and save the array with numpy.save".to_owned());
    }
    if ["data.npy", "shape.npy", "format.npy"].iter().all(|part| names.iter().any(|name| name == part)) {
        return Err("is one of SciPy's sparse matrices; save it with numpy.save after toarray()".to_owned());
    }
    let (mut listing, mut members) = (Listing::default(), Vec::new());
    for (place, name) in names.iter().enumerate() {
        let Some(name) = name.strip_suffix(".npy") else { continue };
        let content = match zip.by_index(place) {
            Ok(mut reader) => {
                let length = reader.size();
                read_header(&mut reader, name, length).unwrap_or_else(Content::Unread)
            }
            Err(error) => Content::Unread(format!("cannot be unpacked ({error}); save it with numpy.savez")),
        };
        match content {
            Content::Values(values) => members.extend(listing.add(values.member.clone())?.then_some((place, values))),
            Content::Setting(_) => {}
            Content::Unread(why) => listing.skip(name, why),
        }
    }
    Ok((listing, Box::new(Archive { zip, members })))
}
