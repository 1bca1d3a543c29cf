//! Multi-channel SigMF recordings: `ci16_le` out, and `ci16_le` or `cf32_le` in.

use super::output::{OutputFile, partial};
use crate::error::{Result, bad_input, failure, require};
use crate::frontend::cs16::{Cs16, FULL_SCALE};
use num_complex::Complex32;
use serde_json::{Map, Value, json};
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

/// The version of the `signbeam:` fields, and of the frames and seeded data that they describe.
const FORMAT: u64 = 2;

/// Samples per channel that are interleaved at a time.
const CHUNK: usize = 4096;

/// The metadata and data paths for a name with or without a SigMF ending.
fn paths(name: &Path) -> [PathBuf; 2] {
    let has_ending = name
        .extension()
        .is_some_and(|ending| ["sigmf-meta", "sigmf-data", "sigmf"].iter().any(|known| ending == *known));
    let stem = if has_ending { name.with_extension("") } else { name.to_owned() };
    [".sigmf-meta", ".sigmf-data"].map(|ending| {
        let mut path = stem.clone().into_os_string();
        path.push(ending);
        path.into()
    })
}

#[derive(Clone, Debug)]
pub struct Description {
    pub channels: usize,
    pub rate: Option<f64>,
    pub frequency: Option<f64>,
    /// Whether the channels are the array's antennas, not what users receive.
    pub holds_antennas: bool,
    /// The scenario that made it, as a report's `config`.
    pub scenario: Map<String, Value>,
}

pub struct Recorder {
    metadata: OutputFile,
    data: OutputFile,
    channels: usize,
    interleaved: Vec<Cs16>,
    failed: bool,
}

impl Recorder {
    /// The metadata is written first, so that a full disk cannot take it away.
    pub fn create(name: &Path, description: &Description) -> Result<Recorder> {
        let [metadata, data] = paths(name);
        let (mut metadata, data) =
            (OutputFile::create(&metadata)?.useful_unfinished(), OutputFile::create(&data)?.useful_unfinished());
        let mut capture = json!({ "core:sample_start": 0 });
        description.frequency.inspect(|&frequency| capture["core:frequency"] = frequency.into());
        let document = json!({
            "global": {
                "core:datatype": "ci16_le",
                "core:version": "1.2.0",
                "core:sample_rate": description.rate,
                "core:num_channels": description.channels,
                "core:recorder": concat!("signbeam ", env!("CARGO_PKG_VERSION")),
                "core:extensions": [{ "name": "signbeam", "version": format!("{FORMAT}.0.0"), "optional": true }],
                "signbeam:format": FORMAT,
                "signbeam:channels": if description.holds_antennas { "antennas" } else { "users" },
                "signbeam:scenario": description.scenario,
            },
            "captures": [capture],
            "annotations": [],
        });
        metadata.write(format!("{document:#}\n").as_bytes())?;
        Ok(Recorder {
            metadata,
            data,
            channels: description.channels,
            interleaved: vec![Cs16::ZERO; CHUNK * description.channels],
            failed: false,
        })
    }

    /// Appends `count` samples of each channel.
    pub fn write<'a>(&mut self, count: usize, channel: impl Fn(usize) -> &'a [Cs16]) -> Result<()> {
        for first in (0..count).step_by(CHUNK) {
            let length = CHUNK.min(count - first);
            for index in 0..self.channels {
                let targets = self.interleaved[index..].iter_mut().step_by(self.channels);
                targets
                    .zip(&channel(index)[first..first + length])
                    .for_each(|(target, sample)| *target = Cs16::new(sample.re.to_le(), sample.im.to_le()));
            }
            self.data
                .write(bytemuck::cast_slice(&self.interleaved[..length * self.channels]))
                .inspect_err(|_| self.failed = true)?;
        }
        Ok(())
    }

    /// Keeps the whole samples written. After a failed run, an older recording of the same name stays, and this one
    /// gets `.partial` added to its name. Returns the metadata's path, or `None` if there was nothing to keep.
    pub fn finish(mut self, run_failed: bool) -> Result<Option<PathBuf>> {
        let length = self.data.file.metadata().map_or(0, |metadata| metadata.len());
        let whole = length - length % (self.channels * size_of::<Cs16>()) as u64;
        if whole != length {
            self.data.file.set_len(whole).map_err(|error| self.data.write_failed(&error))?;
        }
        if run_failed || self.failed {
            if whole == 0 {
                return Ok(None);
            }
            if self.data.path.is_file() {
                [self.metadata.path, self.data.path] = [&self.metadata.path, &self.data.path].map(|path| partial(path));
            }
        }
        let path = self.metadata.path.clone();
        self.data.commit().and_then(|()| self.metadata.commit()).map(|()| Some(path))
    }
}

const READ_BYTES: usize = 1 << 16;

pub struct Recording {
    pub description: Description,
    pub samples: u64,
    path: PathBuf,
    file: BufReader<File>,
    sample_bytes: usize,
    bytes: Vec<u8>,
    values: Vec<Complex32>,
}

impl Recording {
    pub fn open(name: &Path) -> Result<Recording> {
        let [metadata, path] = paths(name);
        let name = metadata.display();
        let document: Value = serde_json::from_str(&super::text::read(&metadata)?)
            .map_err(|error| bad_input!("{name} is not SigMF metadata ({error}); check the file"))?;
        let global = &document["global"];
        let format = global["signbeam:format"].as_u64().unwrap_or(FORMAT);
        require!(
            format <= FORMAT,
            "{name} has recording format {format}, and this signbeam reads up to {FORMAT}; update signbeam"
        );
        let sample_bytes = match global["core:datatype"].as_str() {
            Some("ci16_le") => 4,
            Some("cf32_le") => 8,
            _ => {
                return Err(bad_input!(
                    "{name} has core:datatype {}; convert it to ci16_le or cf32_le",
                    global["core:datatype"]
                ));
            }
        };
        let channels = global
            .get("core:num_channels")
            .map_or(Some(1), Value::as_u64)
            .filter(|channels| (1..=1024).contains(channels));
        let channels = channels.ok_or_else(|| {
            bad_input!("{name} has core:num_channels {}; it must be from 1 to 1024", global["core:num_channels"])
        })? as usize;
        let file = File::open(&path).map_err(|error| super::unreadable(&path, &error))?;
        let description = Description {
            channels,
            rate: global["core:sample_rate"].as_f64(),
            frequency: document["captures"][0]["core:frequency"].as_f64(),
            holds_antennas: global["signbeam:channels"] == "antennas",
            scenario: global["signbeam:scenario"].as_object().cloned().unwrap_or_default(),
        };
        let samples = file.metadata().map_or(0, |metadata| metadata.len()) / (channels * sample_bytes) as u64;
        Ok(Recording {
            description,
            samples,
            path,
            file: BufReader::with_capacity(READ_BYTES, file),
            sample_bytes,
            bytes: Vec::new(),
            values: Vec::new(),
        })
    }

    /// Reads up to `count` samples of each channel, and returns how many there were.
    pub fn advance(&mut self, count: usize) -> Result<usize> {
        let row = self.description.channels * self.sample_bytes;
        self.bytes.clear();
        let read = self.file.by_ref().take((count * row) as u64).read_to_end(&mut self.bytes);
        let count = read.map_err(|error| failure!("reading {} failed: {error}", self.path.display()))? / row;
        self.values.resize(count * self.description.channels, Complex32::ZERO);
        if self.sample_bytes == size_of::<Cs16>() {
            let parts = bytemuck::cast_slice_mut::<Complex32, f32>(&mut self.values).iter_mut();
            parts
                .zip(self.bytes.as_chunks().0)
                .for_each(|(part, &bytes)| *part = f32::from(i16::from_le_bytes(bytes)) / FULL_SCALE);
        } else {
            for (value, &[re, im]) in self.values.iter_mut().zip(self.bytes.as_chunks().0.as_chunks().0) {
                let read = Complex32::new(f32::from_le_bytes(re), f32::from_le_bytes(im));
                *value = if read.is_finite() { read } else { Complex32::ZERO };
            }
        }
        Ok(count)
    }

    /// A sample of the last [`Recording::advance`], with full scale at one. NaN and infinity read as zero.
    #[inline]
    pub fn sample(&self, channel: usize, index: usize) -> Complex32 {
        self.values[index * self.description.channels + channel]
    }
}
