//! NumPy's `.npy` and `.npz`.

use super::array::{Array, Entry, Parsed, checked_count, choose};
use npyz::{DType, NpyFile, NpyHeader, Order, TypeChar, WriterBuilder};
use num_complex::{Complex32, Complex64};
use std::io::{Read, Seek, Write};

const LONGEST_HEADER: usize = 10_000;

fn damaged(error: impl std::fmt::Display) -> String {
    format!("is cut off or damaged ({}); save or copy it again", error.to_string().lines().next().unwrap_or_default())
}

/// The header and its length in bytes. Sizes are checked here because `npyz` trusts them.
fn read_header(reader: &mut impl Read) -> Parsed<(NpyHeader, u64)> {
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
    let text = String::from_utf8_lossy(&bytes[start..]);
    if text.matches(['(', '[', '{']).count() > 2 {
        return Err("holds records, not numbers; save a plain real or complex array".to_owned());
    }
    let numbers = text
        .split(['(', ')'])
        .nth(1)
        .unwrap_or_default()
        .split(|c: char| !c.is_ascii_digit())
        .filter(|digits| !digits.is_empty());
    checked_count(&numbers.map(|digits| digits.parse().unwrap_or(u64::MAX)).collect::<Vec<u64>>())?;
    Ok((NpyHeader::from_reader(bytes.as_slice()).map_err(damaged)?, bytes.len() as u64))
}

fn number_type(header: &NpyHeader) -> Option<(TypeChar, u64)> {
    let DType::Plain(plain) = header.dtype() else { return None };
    matches!(plain.type_char(), TypeChar::Complex | TypeChar::Float | TypeChar::Int | TypeChar::Uint)
        .then(|| (plain.type_char(), plain.size_field()))
}

/// `length` is the size of the whole file.
pub(super) fn read(mut reader: impl Read, length: u64) -> Parsed<Array> {
    let (header, header_length) = read_header(&mut reader)?;
    let unsupported =
        format!("holds {} values; save it as complex64, complex128, float32 or float64", header.dtype().descr());
    let (kind, size) = number_type(&header).ok_or_else(|| unsupported.clone())?;
    let needed = (checked_count(header.shape())? as u64).saturating_mul(size).saturating_add(header_length);
    if length < needed {
        return Err(format!(
            "is cut off: shape {:?} needs {needed} bytes and it has {length}; save or copy it again",
            header.shape()
        ));
    }
    let (shape, order): (Vec<usize>, Order) =
        (header.shape().iter().map(|&length| length as usize).collect(), header.order());
    let file = NpyFile::with_header(header, reader);
    macro_rules! values {
        ($type:ty, $convert:expr) => {
            file.data::<$type>()
                .map_err(damaged)?
                .map(|value| value.map($convert))
                .collect::<std::io::Result<Vec<Complex64>>>()
        };
        ($type:ty) => {
            values!($type, |value| Complex64::from(value as f64))
        };
    }
    let values = match (kind, size) {
        (TypeChar::Complex, 8) => values!(Complex32, |value| Complex64::new(value.re.into(), value.im.into())),
        (TypeChar::Complex, 16) => values!(Complex64, |value| value),
        (TypeChar::Float, 4) => values!(f32),
        (TypeChar::Float, 8) => values!(f64, Complex64::from),
        (TypeChar::Int, 1) => values!(i8),
        (TypeChar::Int, 2) => values!(i16),
        (TypeChar::Int, 4) => values!(i32),
        (TypeChar::Int, 8) => values!(i64),
        _ => return Err(unsupported),
    }
    .map_err(damaged)?;
    Ok(if order == Order::Fortran { Array::from_fortran_order(&shape, values) } else { Array { shape, values } })
}

pub(super) fn read_archive(reader: impl Read + Seek, variable: Option<&str>, option: &str) -> Parsed<Array> {
    let mut archive = zip::ZipArchive::new(reader).map_err(damaged)?;
    let (mut entries, mut members, mut first_fault) = (Vec::new(), Vec::new(), None);
    for index in 0..archive.len() {
        let mut member = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(member.name_raw()).trim_end_matches(".npy").to_owned();
        match read_header(&mut member) {
            Ok((header, _)) => {
                let Some((kind, _)) = number_type(&header) else { continue };
                entries.push(Entry { name, shape: header.shape().to_vec(), complex: kind == TypeChar::Complex });
                members.push(index);
            }
            // An oversized array may be the one that was meant, so it must not be passed over for a smaller one.
            Err(fault) if variable.map_or(fault.starts_with("claims"), |wanted| wanted == name) => return Err(fault),
            Err(fault) => first_fault = first_fault.or(Some(fault)),
        }
    }
    let chosen = choose(&entries, variable, option)
        .map_err(|fault| first_fault.filter(|_| entries.is_empty()).unwrap_or(fault))?;
    let mut member = archive.by_index(members[chosen]).map_err(damaged)?;
    let length = member.size();
    let array = read(std::io::BufReader::new(&mut member), length)?;
    // The checksum is tested only at the end of the member.
    member.read(&mut [0]).map_err(damaged)?;
    Ok(array)
}

/// Starts a complex64 array. Its values follow in C order, through [`write_values`].
pub fn write_header(target: &mut impl Write, shape: &[usize]) -> std::io::Result<()> {
    let (shape, mut header): (Vec<u64>, Vec<u8>) = (shape.iter().map(|&length| length as u64).collect(), Vec::new());
    // The writer is dropped without values: it takes them one at a time, which is too slow for a waveform.
    drop(npyz::WriteOptions::<Complex32>::new().default_dtype().shape(&shape).writer(&mut header).begin_nd()?);
    target.write_all(&header)
}

/// The header states this machine's byte order, so the values go out as they are.
pub fn write_values(target: &mut impl Write, values: &[Complex32]) -> std::io::Result<()> {
    target.write_all(bytemuck::cast_slice(values))
}

pub fn to_bytes(shape: &[usize], values: &[Complex32]) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    write_header(&mut bytes, shape).and_then(|()| write_values(&mut bytes, values)).map(|()| bytes)
}
