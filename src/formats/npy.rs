//! Writes NumPy's `.npy`.

use npyz::WriterBuilder;
use num_complex::Complex32;
use std::io::Write;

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
