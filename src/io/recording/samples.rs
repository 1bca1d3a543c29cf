//! A recording's samples, wherever its file has them.

use super::datatype::Datatype;
use super::{Description, RawOptions, has_sigmf_ending, paths, raw, sigmf, with_ending};
use crate::error::{Result, bad_input, failure};
use crate::io::{Reading, unreadable};
use num_complex::Complex32;
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

const READ_BYTES: usize = 1 << 16;

/// Where a recording's samples are, and what they are.
pub(super) struct Layout {
    pub path: PathBuf,
    pub description: Description,
    pub datatype: Datatype,
    /// The bytes of the file that hold samples. Only the last may end within one.
    pub stretches: Vec<Range<u64>>,
    pub notes: Vec<String>,
}

pub struct Recording {
    pub description: Description,
    pub samples: u64,
    pub reading: Reading,
    /// Whether floats so far have passed one, so that one is no converter's limit.
    pub exceeds_full_scale: bool,
    notes: Vec<String>,
    path: PathBuf,
    file: BufReader<File>,
    datatype: Datatype,
    stretches: std::vec::IntoIter<Range<u64>>,
    bytes_left_in_stretch: u64,
    bytes: Vec<u8>,
    scratch: Vec<f64>,
    values: Vec<Complex32>,
    broken_values: u64,
}

fn layout(name: &Path, options: &RawOptions) -> Result<Layout> {
    let ([metadata, data], archive) = (paths(name), with_ending(name, ".sigmf"));
    let is_raw = name.is_file() && (options.format.is_some() || !has_sigmf_ending(name));
    // An archive that is named outright wins over a pair of files beside it.
    let mut layout = match () {
        _ if name == archive && archive.is_file() => sigmf::of_archive(&archive)?,
        _ if metadata.exists() => sigmf::of_pair(&metadata, &data)?,
        _ if is_raw => match sigmf::describing(name) {
            Some(metadata) => sigmf::of_pair(&metadata, name)?,
            None => return raw::layout(name, options),
        },
        _ if archive.is_file() => sigmf::of_archive(&archive)?,
        _ if data.is_file() => {
            let (data, metadata) = (data.display(), metadata.display());
            return Err(bad_input!(
                "{data} has no {metadata} beside it; copy that too, or give --input {data} --input-format"
            ));
        }
        _ if name.is_dir() => return Err(bad_input!("{} is a folder; name a recording in it", name.display())),
        _ if name.exists() => {
            return Err(bad_input!("{} is a pipe or a device; save it to a file first", name.display()));
        }
        _ => {
            return Err(bad_input!(
                "cannot read {}: there is no such file, nor {}; check the path",
                name.display(),
                metadata.display()
            ));
        }
    };
    let is_idle = options.format.is_some() || options.channels.is_some();
    layout.notes.extend(
        is_idle.then(|| "--input-format and --input-channels have no effect beside SigMF metadata.".to_owned()),
    );
    Ok(layout)
}

impl Recording {
    pub fn open(name: &Path, options: &RawOptions) -> Result<Recording> {
        let Layout { path, description, datatype, stretches, mut notes } = layout(name, options)?;
        let file = File::open(&path).map_err(|error| unreadable(&path, &error))?;
        let bytes: u64 = stretches.iter().map(|stretch| stretch.end - stretch.start).sum();
        let row = (description.channels * datatype.bytes()) as u64;
        if !bytes.is_multiple_of(row) {
            notes.push(format!("{} ends within a sample, so it is cut off or has another type.", path.display()));
        }
        let reading = Reading {
            option: "input".to_owned(),
            file: path.display().to_string(),
            datatype: Some(datatype.name()),
            shape: Some(vec![(bytes / row) as usize, description.channels]),
            axes: Some("sample,channel".to_owned()),
            ..Reading::default()
        };
        Ok(Recording {
            description,
            samples: bytes / row,
            reading,
            exceeds_full_scale: false,
            notes,
            path,
            file: BufReader::with_capacity(READ_BYTES, file),
            datatype,
            stretches: stretches.into_iter(),
            bytes_left_in_stretch: 0,
            bytes: Vec::new(),
            scratch: Vec::new(),
            values: Vec::new(),
            broken_values: 0,
        })
    }

    /// On what was guessed, and on the samples so far.
    pub fn notes(&self) -> Vec<String> {
        let (name, count) = (self.path.display(), self.broken_values);
        let broken =
            (count > 0).then(|| format!("{name} holds NaN or infinity in {count} samples, which count as zero."));
        self.notes.iter().cloned().chain(broken).collect()
    }

    fn read_bytes(&mut self, count: usize) -> std::io::Result<()> {
        self.bytes.clear();
        while self.bytes.len() < count {
            if self.bytes_left_in_stretch == 0 {
                let Some(stretch) = self.stretches.next() else { break };
                self.file.seek(SeekFrom::Start(stretch.start))?;
                self.bytes_left_in_stretch = stretch.end - stretch.start;
            }
            let wanted = self.bytes_left_in_stretch.min((count - self.bytes.len()) as u64);
            self.file.by_ref().take(wanted).read_to_end(&mut self.bytes)?;
            self.bytes_left_in_stretch -= wanted;
        }
        Ok(())
    }

    /// Reads up to `count` samples of each channel, and returns how many there were.
    pub fn advance(&mut self, count: usize) -> Result<usize> {
        let row = self.description.channels * self.datatype.bytes();
        self.read_bytes(count * row).map_err(|error| failure!("reading {} failed: {error}", self.path.display()))?;
        let count = self.bytes.len() / row;
        self.values.resize(count * self.description.channels, Complex32::ZERO);
        self.datatype.decode(&self.bytes, bytemuck::cast_slice_mut(&mut self.values), &mut self.scratch);
        if self.datatype.is_float() {
            for value in self.values.iter_mut().filter(|value| !value.is_finite()) {
                *value = Complex32::ZERO;
                self.broken_values += 1;
            }
            self.exceeds_full_scale |= self.values.iter().any(|value| value.re.abs().max(value.im.abs()) > 1.01);
        }
        Ok(count)
    }

    /// Samples of the last [`Recording::advance`], with full scale at one. NaN and infinity read as zero.
    #[inline]
    pub fn of_channel(&self, channel: usize, range: Range<usize>) -> impl Iterator<Item = Complex32> {
        let channels = self.description.channels;
        self.values[range.start * channels..range.end * channels].chunks_exact(channels).map(move |row| row[channel])
    }
}
