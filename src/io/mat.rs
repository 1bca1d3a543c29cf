//! MATLAB's v5 to v7 files.
//!
//! `matfile` parses a whole file at once, inflates without a limit and gives up on classes that it does not know.
//! So the variables are listed here from their first bytes, and only the chosen one is handed to it.

use super::array::{Array, Entry, Parsed, checked_count, choose};
use flate2::read::ZlibDecoder;
use matfile::{MatFile, NumericData};
use num_complex::Complex64;
use std::io::{Read, Seek, SeekFrom};

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const COMPLEX_FLAG: u32 = 0x800;
const LOGICAL_FLAG: u32 = 0x200;

/// Enough for a variable's tag, flags, dimensions and name.
const DESCRIPTION_BYTES: u64 = 512;

fn damaged(_: impl Sized) -> String {
    "is cut off or damaged; save or copy it again".to_owned()
}

struct Reader<R> {
    file: R,
    little_endian: bool,
}

impl<R: Read + Seek> Reader<R> {
    fn word(&self, bytes: &[u8], offset: usize) -> Option<u32> {
        let word = *bytes.get(offset..)?.first_chunk()?;
        Some(if self.little_endian { u32::from_le_bytes(word) } else { u32::from_be_bytes(word) })
    }

    /// Up to `limit` bytes of the element at `offset`, inflated if need be, and where the next one starts.
    fn element(&mut self, offset: u64, limit: u64) -> Parsed<(Vec<u8>, u64)> {
        let mut bytes = vec![0; 8];
        self.file.seek(SeekFrom::Start(offset)).and_then(|_| self.file.read_exact(&mut bytes)).map_err(damaged)?;
        let (kind, size) = (self.word(&bytes, 0), u64::from(self.word(&bytes, 4).unwrap_or(0)));
        let body = self.file.by_ref().take(size);
        if kind == Some(COMPRESSED) {
            bytes.clear();
            ZlibDecoder::new(body).take(limit).read_to_end(&mut bytes).map_err(damaged)?;
            return Ok((bytes, offset + 8 + size));
        }
        body.take(limit).read_to_end(&mut bytes).map_err(damaged)?;
        Ok((bytes, offset + 8 + size.next_multiple_of(8)))
    }

    /// `None` for anything but a named numeric array.
    fn describe(&self, bytes: &[u8]) -> Option<Entry> {
        let flags = self
            .word(bytes, 16)
            .filter(|flags| NUMERIC_CLASSES.contains(&(flags & 0xff)) && flags & LOGICAL_FLAG == 0)?;
        let dimension_bytes = self.word(bytes, 28).filter(|_| self.word(bytes, 0) == Some(MATRIX))? as usize;
        let shape = (0..dimension_bytes / 4)
            .map(|axis| self.word(bytes, 32 + 4 * axis).map(u64::from))
            .collect::<Option<Vec<u64>>>()?;
        let tag = 32 + dimension_bytes.next_multiple_of(8);
        // A name of up to four bytes shares its tag.
        let (start, length) = match self.word(bytes, tag)? >> 16 {
            0 => (tag + 8, self.word(bytes, tag + 4)?),
            short => (tag + 4, short),
        };
        let name = String::from_utf8_lossy(bytes.get(start..start + length as usize)?).into_owned();
        (!name.is_empty() && !shape.contains(&0)).then_some(Entry { name, shape, complex: flags & COMPLEX_FLAG != 0 })
    }
}

pub(super) fn read(
    file: impl Read + Seek,
    length: u64,
    header: &[u8],
    variable: Option<&str>,
    option: &str,
) -> Parsed<Array> {
    let mut reader = Reader { file, little_endian: header.ends_with(b"IM") };
    let (mut entries, mut offsets, mut offset) = (Vec::new(), Vec::new(), header.len() as u64);
    while offset < length {
        let (bytes, next) = reader.element(offset, DESCRIPTION_BYTES)?;
        if let Some(entry) = reader.describe(&bytes) {
            checked_count(&entry.shape).map(drop).or_else(|fault| if next > length { Err(fault) } else { Ok(()) })?;
            entries.push(entry);
            offsets.push(offset);
        }
        if next > length.next_multiple_of(8) {
            return Err(damaged(()));
        }
        offset = next;
    }
    let chosen = choose(&entries, variable, option)?;
    let count = checked_count(&entries[chosen].shape)?;
    let (bytes, _) = reader.element(offsets[chosen], 16 * count as u64 + DESCRIPTION_BYTES)?;
    if reader.word(&bytes, 4).map(|size| size as usize + 8) != Some(bytes.len()) {
        return Err(damaged(()));
    }
    let unreadable = |_| {
        format!("holds '{}' in a form that cannot be read; save it again as double or single", entries[chosen].name)
    };
    let parsed = MatFile::parse(header.chain(bytes.as_slice())).map_err(unreadable)?;
    let array = parsed.arrays().first().ok_or_else(|| damaged(()))?;
    macro_rules! values {
        ($($class:ident)*) => {
            match array.data() {
                NumericData::Double { real, imag } => combine(real, imag.as_deref(), |part| part),
                $(NumericData::$class { real, imag } => combine(real, imag.as_deref(), |part| part as f64),)*
            }
        };
    }
    let values = values!(Single Int8 UInt8 Int16 UInt16 Int32 UInt32 Int64 UInt64);
    if values.len() != count {
        return Err(damaged(()));
    }
    Ok(Array::from_fortran_order(array.size(), values))
}

fn combine<T: Copy>(real: &[T], imaginary: Option<&[T]>, widen: impl Fn(T) -> f64) -> Vec<Complex64> {
    let imaginary = |index: usize| imaginary.and_then(|parts| parts.get(index)).map_or(0.0, |&part| widen(part));
    real.iter().enumerate().map(|(index, &part)| Complex64::new(widen(part), imaginary(index))).collect()
}
