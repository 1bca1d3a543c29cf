//! Text files: UTF-8, or UTF-16 with a byte-order mark.

use crate::base::error::{Result, require};
use encoding_rs::UTF_8;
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
    Ok(decode(&std::fs::read(path).map_err(|error| super::unreadable(path, &error))?))
}

/// Bytes of another encoding become U+FFFD, which does no harm in a comment.
pub fn decode(bytes: &[u8]) -> String {
    UTF_8.decode(bytes).0.replace("\r\n", "\n").replace('\r', "\n")
}
