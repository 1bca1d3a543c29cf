//! Text files in the encodings that editors, spreadsheets and Windows save.

use crate::base::error::{Result, require};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::io::Read;
use std::path::Path;

const LARGEST_TEXT: u64 = 64 << 20;

/// The file's text with Unix line ends.
pub fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).map_err(|error| super::unreadable(path, &error))?;
    file.take(LARGEST_TEXT + 1).read_to_end(&mut bytes).map_err(|error| super::unreadable(path, &error))?;
    require!(
        bytes.len() as u64 <= LARGEST_TEXT,
        "{} is over 64 MiB, too large for a text file of this kind; check the path",
        path.display()
    );
    Ok(decode(&bytes))
}

/// For the program's own files, which may be of any size.
pub fn read_any_length(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).map_err(|error| super::unreadable(path, &error))?;
    Ok(if bytes.starts_with(b"{\"") {
        String::from_utf8(bytes).unwrap_or_else(|error| decode(error.as_bytes()))
    } else {
        decode(&bytes)
    })
}

pub fn decode(bytes: &[u8]) -> String {
    // Without a byte-order mark, UTF-16 shows by the zero byte of each ASCII character.
    let zeros = |first: usize| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let unmarked: &'static Encoding = match std::str::from_utf8(bytes) {
        _ if 4 * zeros(1) > bytes.len() => UTF_16LE,
        _ if 4 * zeros(0) > bytes.len() => UTF_16BE,
        Ok(_) => UTF_8,
        Err(_) => WINDOWS_1252,
    };
    let text = unmarked.decode(bytes).0.replace("\r\n", "\n").replace('\r', "\n");
    text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').to_owned()
}
