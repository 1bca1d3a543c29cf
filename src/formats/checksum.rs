//! SHA-512 of a part of a file.

use sha2::{Digest, Sha512};
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

pub fn sha512(path: &Path, bytes: &Range<u64>) -> std::io::Result<[u8; 64]> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(bytes.start))?;
    let (mut reader, mut hasher) =
        (BufReader::with_capacity(1 << 16, file.take(bytes.end - bytes.start)), Sha512::new());
    while let piece @ [_, ..] = reader.fill_buf()? {
        hasher.update(piece);
        let length = piece.len();
        reader.consume(length);
    }
    Ok(hasher.finalize().into())
}
