//! What a file is that cannot be read, so that a refusal names the true cause.

use super::{text, unreadable};
use crate::base::error::Result;
use std::io::Read;
use std::path::Path;

const FROM_PYTHON: &str = "load it in Python and save the array with numpy.save";

const SIGNATURES: [(&[u8], &str, &str); 10] = [
    (b"PK\x03\x04", "a zip archive", "unpack it first"),
    (b"\x1f\x8b\x08", "compressed with gzip", "unpack it first"),
    (b"\xfd7zXZ", "compressed with xz", "unpack it first"),
    (b"BZh", "compressed with bzip2", "unpack it first"),
    (b"7z\xbc\xaf", "a 7-Zip archive", "unpack it first"),
    (b"Rar!", "a RAR archive", "unpack it first"),
    (b"Octave-1-", "in Octave's binary format", "save it again with save -v7"),
    (b"version https://git-lfs", "only a Git LFS pointer to the data", "fetch that with git lfs pull"),
    (b"PAR1", "a Parquet table", FROM_PYTHON),
    (b"CDF", "a classic NetCDF file", FROM_PYTHON),
];

/// Enough of a file to tell what it is.
pub fn start_of(path: &Path) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(4096).read_to_end(&mut start));
    read.map(|_| start).map_err(|error| unreadable(path, &error))
}

/// What it is, and the mend.
pub fn by_signature(start: &[u8]) -> Option<(&'static str, &'static str)> {
    SIGNATURES.iter().find(|(signature, ..)| start.starts_with(signature)).map(|&(_, what, mend)| (what, mend))
}

pub fn is_text(start: &[u8]) -> bool {
    !text::decode(start).chars().any(|character| character.is_control() && !character.is_whitespace())
}

/// Of a file with this `start` that should hold an array. The text follows its name in a sentence.
pub fn what_it_is(start: &[u8], path: &Path) -> String {
    let (text, is_text, signed) = (text::decode(start), is_text(start), by_signature(start));
    let (what, mend) = match start {
        [] => ("empty", "save or copy it again"),
        [0x80, 2..=5, ..] => ("a Python pickle, which is not read because that could run code", FROM_PYTHON),
        _ if start.starts_with(b"MATLAB") || b"\x93NUMPY".starts_with(start) => {
            ("cut off or damaged in its header", "save or copy it again")
        }
        _ if is_text && signed.is_none() && text.trim_start().starts_with('<') => {
            ("a web page or XML", "download the data again")
        }
        _ if is_text && signed.is_none() => (
            "text, such as a table, and its axes and complex values cannot be told from that",
            "build the array in NumPy or MATLAB, and save it as .npy or .mat",
        ),
        _ if path.extension().is_some_and(|ending| ending == "safetensors") => ("a safetensors file", FROM_PYTHON),
        _ => signed.unwrap_or((
            "not a NumPy, MATLAB, Octave or HDF5 file",
            "if it holds raw numbers, give them a shape and save them with numpy.save",
        )),
    };
    format!("is {what}; {mend}")
}

/// Of a zip archive with these members, none of them an array.
pub fn what_archive_it_is<'a>(mut names: impl Iterator<Item = &'a String>) -> String {
    match names.find(|name| name.ends_with("data.pkl") || name.starts_with("xl/")) {
        Some(name) if name.starts_with("xl/") => format!("is a spreadsheet; {FROM_PYTHON}"),
        Some(_) => "is a PyTorch file, not a .npz; load it with torch.load, and save it with numpy.save".to_owned(),
        None => "is a zip archive without .npy arrays in it; unpack it first".to_owned(),
    }
}
