//! MATLAB's v5 to v7 files.
//!
//! The crates for this format hold a whole file in memory, several times over. This streams each variable instead.

use super::listing::*;
use crate::formats::number::{Kind, Number};
use flate2::bufread::ZlibDecoder;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

const HEADER_BYTES: u64 = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;

const CELL: u32 = 1;
const STRUCT: u32 = 2;
const OLD_OBJECT: u32 = 3;
const SPARSE_MATRIX: u32 = 5;
const NUMERIC: std::ops::RangeInclusive<u32> = 6..=15;
const SINGLE_CLASSES: std::ops::RangeInclusive<u32> = 7..=11;
const OPAQUE: u32 = 17;
const COMPLEX_FLAG: u32 = 0x800;
const LOGICAL_FLAG: u32 = 0x200;

/// Of an array's flags, dimensions, name or field names.
const LONGEST_DESCRIPTION: u64 = 1 << 20;

/// Classes whose objects hold no numbers.
const WORDY_CLASSES: [&str; 5] = ["string", "datetime", "duration", "categorical", "function_handle_workspace"];

/// One variable's bytes, inflated if need be.
struct Stream {
    reader: Box<dyn Read + Send>,
    /// Where the variable starts in the file, and the bytes of it that were read.
    variable: u64,
    position: u64,
    is_big_endian: bool,
}

impl Read for Stream {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.reader.read(bytes).inspect(|&count| self.position += count as u64)
    }
}

struct Tag {
    kind: u32,
    bytes: u64,
    /// Where the next element starts.
    end: u64,
}

impl Stream {
    /// Returns where the next variable starts, too.
    fn open(file: &File, variable: u64, is_big_endian: bool) -> Parsed<(Stream, u64)> {
        let from = |start: u64| {
            let mut file = file.try_clone()?;
            file.seek(SeekFrom::Start(start)).map(|_| BufReader::new(file))
        };
        let stream = |reader: Box<dyn Read + Send>| Stream { reader, variable, position: 0, is_big_endian };
        let tag = stream(Box::new(from(variable).map_err(damaged)?)).tag()?;
        Ok(match tag.kind {
            COMPRESSED => {
                let inflated = ZlibDecoder::new(from(variable + 8).map_err(damaged)?.take(tag.bytes));
                (stream(Box::new(BufReader::new(inflated))), variable + 8 + tag.bytes)
            }
            _ => (stream(Box::new(from(variable).map_err(damaged)?.take(tag.end))), variable + tag.end),
        })
    }

    fn decoded(&self, word: [u8; 4]) -> u32 {
        if self.is_big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) }
    }

    fn word(&mut self) -> Parsed<u32> {
        let mut word = [0; 4];
        self.read_exact(&mut word).map_err(damaged)?;
        Ok(self.decoded(word))
    }

    fn tag(&mut self) -> Parsed<Tag> {
        let first = self.word()?;
        // Up to four bytes share a word with their tag.
        if first >> 16 != 0 {
            return Ok(Tag { kind: first & 0xffff, bytes: u64::from(first >> 16).min(4), end: self.position + 4 });
        }
        let bytes = u64::from(self.word()?);
        Ok(Tag { kind: first, bytes, end: self.position + bytes.next_multiple_of(8) })
    }

    fn skip_to(&mut self, position: u64) -> Parsed<()> {
        let count = position.checked_sub(self.position).ok_or_else(|| damaged("its parts overlap"))?;
        io::copy(&mut self.take(count), &mut io::sink()).map(drop).map_err(damaged)
    }

    fn description(&mut self) -> Parsed<Vec<u8>> {
        let tag = self.tag()?;
        let mut bytes = vec![0; tag.bytes.min(LONGEST_DESCRIPTION) as usize];
        self.read_exact(&mut bytes).map_err(damaged)?;
        self.skip_to(tag.end).map(|()| bytes)
    }

    fn words(&mut self) -> Parsed<Vec<usize>> {
        Ok(self.description()?.as_chunks().0.iter().map(|&word| self.decoded(word) as usize).collect())
    }

    /// MATLAB stores the values of any class in the smallest type that holds them.
    fn values(&mut self, count: usize, parts: Parts, take: &mut Take) -> Parsed<()> {
        let tag = self.tag()?;
        let (kind, bytes) = match tag.kind {
            1 | 3 | 5 => (Kind::Signed, 1 << (tag.kind / 2)),
            2 | 4 | 6 => (Kind::Unsigned, 1 << (tag.kind / 2 - 1)),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            _ => (Kind::Float, 0),
        };
        let number = Number::new(kind, bytes, self.is_big_endian).filter(|_| tag.bytes == (count * bytes) as u64);
        let number = number.ok_or_else(|| damaged("an array's values do not fit its shape"))?;
        number.stream(self, count, |first, values| take(first, parts, values)).map_err(damaged)?;
        self.skip_to(tag.end)
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

/// Where a member's values are.
struct Place {
    variable: u64,
    position: u64,
    count: usize,
    is_complex: bool,
}

#[derive(Default)]
struct Walk {
    listing: Listing,
    places: Vec<Place>,
}

impl Walk {
    /// Lists the array that comes next, and returns its end. A member of another has the name `path`.
    fn array(&mut self, stream: &mut Stream, path: Option<String>, depth: usize) -> Parsed<u64> {
        let Tag { kind, bytes, end } = stream.tag()?;
        if kind != MATRIX {
            return Err(damaged("a variable is no array"));
        }
        if bytes == 0 {
            return Ok(end);
        }
        let flags = stream.words()?.first().copied().unwrap_or(0) as u32;
        let class = flags & 0xff;
        let shape = if class == OPAQUE { Vec::new() } else { stream.words()? };
        let own_name = text(&stream.description()?);
        let (name, count) = (path.unwrap_or(own_name), checked_count(&shape)?);
        match class {
            // MATLAB keeps its objects' insides in a variable without a name.
            _ if name.is_empty() || count == 0 || flags & LOGICAL_FLAG != 0 => {}
            CELL | STRUCT if depth == DEEPEST => self.listing.skip(&name, "is nested too deeply; save it alone"),
            CELL | STRUCT => self.members(stream, &name, shape, class == CELL, depth)?,
            SPARSE_MATRIX => self.listing.skip(&name, SPARSE),
            OLD_OBJECT => self.listing.skip(&name, OBJECT),
            OPAQUE => {
                stream.description()?;
                if !WORDY_CLASSES.contains(&text(&stream.description()?).as_str()) {
                    self.listing.skip(&name, OBJECT);
                }
            }
            _ if NUMERIC.contains(&class) => {
                let (is_complex, is_single) = (flags & COMPLEX_FLAG != 0, SINGLE_CLASSES.contains(&class));
                if count as u64 > bytes {
                    return Err(damaged(format!("'{name}' is shorter than its shape")));
                }
                self.listing.add(Member { name, shape, is_fortran: true, is_complex, is_single })?;
                self.places.push(Place { variable: stream.variable, position: stream.position, count, is_complex });
            }
            _ => {}
        }
        Ok(end)
    }

    fn members(
        &mut self,
        stream: &mut Stream,
        name: &str,
        shape: Vec<usize>,
        is_cell: bool,
        depth: usize,
    ) -> Parsed<()> {
        let mut fields = vec![String::new()];
        if !is_cell {
            let width = stream.words()?.first().copied().unwrap_or(0).max(1);
            fields = stream.description()?.chunks(width).map(|field| format!(".{}", text(field))).collect();
        }
        let count: usize = shape.iter().product();
        self.listing.collections.insert(name.to_owned(), shape);
        for index in 0..count * fields.len() {
            let (element, field) = (index / fields.len() + 1, &fields[index % fields.len()]);
            let path = match (is_cell, count) {
                (true, _) => format!("{name}{{{element}}}"),
                (false, 1) => format!("{name}{field}"),
                (false, _) => format!("{name}({element}){field}"),
            };
            let end = self.array(stream, Some(path), depth + 1)?;
            stream.skip_to(end)?;
        }
        Ok(())
    }
}

struct Variables {
    file: File,
    is_big_endian: bool,
    places: Vec<Place>,
    /// It is kept, because the next member is mostly further on in it.
    stream: Option<Stream>,
}

impl Container for Variables {
    fn visit(&mut self, member: usize, _end: usize, take: &mut Take) -> Parsed<()> {
        let Place { variable, position, count, is_complex } = self.places[member];
        let mut stream = match self.stream.take() {
            Some(stream) if stream.variable == variable && stream.position <= position => stream,
            _ => Stream::open(&self.file, variable, self.is_big_endian)?.0,
        };
        stream.skip_to(position)?;
        stream.values(count, Parts::Real, take)?;
        if is_complex {
            stream.values(count, Parts::Imaginary, take)?;
        }
        if self.places.get(member + 1).is_some_and(|next| next.variable == variable) {
            self.stream = Some(stream);
            return Ok(());
        }
        // The checksum is tested only at the variable's end.
        stream.skip_to(u64::MAX)
    }
}

pub fn open(file: BufReader<File>, length: u64, is_big_endian: bool) -> Parsed<Opened> {
    let (file, mut next) = (file.into_inner(), HEADER_BYTES);
    let mut walk = Walk { listing: Listing::of_matlab(), ..Walk::default() };
    while next < length {
        let (mut stream, end) = Stream::open(&file, next, is_big_endian)?;
        let listed = walk.listing.collections.len();
        walk.array(&mut stream, None, 0)?;
        if end > length.next_multiple_of(8) {
            return Err(damaged("a variable ends behind the file's end"));
        }
        if walk.listing.collections.len() > listed {
            stream.skip_to(u64::MAX)?;
        }
        next = end;
    }
    Ok((walk.listing, Box::new(Variables { file, is_big_endian, places: walk.places, stream: None })))
}
