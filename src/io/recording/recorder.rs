//! Writes SigMF.

use super::{Description, FORMAT, paths};
use crate::error::Result;
use crate::frontend::cs16::Cs16;
use crate::io::output::{OutputFile, partial};
use serde_json::json;
use std::path::{Path, PathBuf};

/// Samples per channel that are interleaved at a time.
const CHUNK: usize = 4096;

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
