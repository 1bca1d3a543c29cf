//! Samples without metadata, as GNU Radio's file sink and UHD's examples write them.

use super::datatype::{CF32, CI16, Datatype};
use super::samples::Layout;
use super::{Description, MOST_CHANNELS};
use crate::error::{Result, bad_input, require};
use crate::io::{foreign, unreadable};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// So many pieces of a file, spread over it, tell floats from integers.
const PIECES: u64 = 16;
const PIECE_BYTES: usize = 4096;

/// Two 16-bit integers that are read as a float are mostly outside this range.
const LIKELY_FLOATS: std::ops::Range<f32> = 1e-12..1e6;

/// What the user says of a file without metadata.
#[derive(Default)]
pub struct RawOptions {
    pub format: Option<String>,
    pub channels: Option<u64>,
}

/// `None` if it has only zeros.
fn looks_like_floats(path: &Path, length: u64) -> std::io::Result<Option<bool>> {
    let (file, mut bytes, mut words, mut likely) = (File::open(path)?, [0; PIECE_BYTES], 0, 0);
    for piece in 0..PIECES {
        let count = file.read_at(&mut bytes, length / PIECES * piece / 4 * 4)?;
        for value in
            bytes[..count].as_chunks().0.iter().map(|&word| f32::from_le_bytes(word)).filter(|&value| value != 0.0)
        {
            (words, likely) = (words + 1, likely + usize::from(LIKELY_FLOATS.contains(&value.abs())));
        }
    }
    Ok((words > 0).then_some(10 * likely >= 9 * words))
}

fn refuse_foreign(path: &Path) -> Result<()> {
    const TO_RAW: &str = "load the samples, and save them in NumPy with x.astype('complex64').tofile('x.cf32')";
    let start = foreign::start_of(path)?;
    let what_and_mend = match &start[..] {
        [] => Some(("empty", "record it again")),
        [0x93, b'N', b'U', b'M', ..] | [0x89, b'H', b'D', b'F', ..] | [b'M', b'A', b'T', b'L', b'A', b'B', ..] => {
            Some(("an array with a header, not raw samples", TO_RAW))
        }
        [b'R', b'I', b'F', b'F', ..] => Some(("a WAV file", TO_RAW)),
        [9, 7, 2, 0, ..] => {
            Some(("from GNU Radio's File Meta Sink, with headers among the samples", "use its plain File Sink"))
        }
        _ if path.extension().is_some_and(|ending| ending == "sigmf-collection") => {
            Some(("a SigMF collection", "name one of its recordings"))
        }
        _ if start.is_ascii() && foreign::is_text(&start) && !start.contains(&0) => {
            Some(("text, not raw samples", TO_RAW))
        }
        _ => foreign::by_signature(&start),
    };
    what_and_mend.map_or(Ok(()), |(what, mend)| Err(bad_input!("{} is {what}; {mend}", path.display())))
}

pub(super) fn layout(path: &Path, options: &RawOptions) -> Result<Layout> {
    let (name, channels) = (path.display(), options.channels.unwrap_or(1));
    require!((1..=MOST_CHANNELS).contains(&channels), "--input-channels is {channels}; give 1 to {MOST_CHANNELS}");
    let length = path.metadata().map_err(|error| unreadable(path, &error))?.len();
    let mut notes = Vec::new();
    let datatype = if let Some(format) = &options.format {
        Datatype::named(format).ok_or_else(|| {
            bad_input!("--input-format is '{format}'; give cf32, sc16, sc8, cu8 or another complex type of SigMF")
        })?
    } else {
        let by_ending = path.extension().and_then(|ending| Datatype::named(ending.to_str()?));
        refuse_foreign(path)?;
        let has_floats = looks_like_floats(path, length).map_err(|error| unreadable(path, &error))?;
        let by_contents = has_floats.map(|has_floats| if has_floats { CF32 } else { CI16 });
        match (by_ending, by_contents) {
            (Some(CF32), Some(CI16)) | (Some(CI16), Some(CF32)) => {
                return Err(bad_input!(
                    "{name} does not hold the type that its ending says; give --input-format cf32 or sc16"
                ));
            }
            (Some(datatype), _) => datatype,
            (None, guess) => {
                let datatype = guess.unwrap_or(CI16);
                notes.push(format!(
                    "{name} has no metadata, and its contents look like {}. --input-format can say otherwise.",
                    datatype.name()
                ));
                datatype
            }
        }
    };
    let description = Description { channels: channels as usize, ..Description::default() };
    Ok(Layout { path: path.to_owned(), description, datatype, stretches: std::iter::once(0..length).collect(), notes })
}
