//! Writes a recording: a SigMF pair, a SigMF archive, or the samples alone into a pipe.

use super::{Description, FORMAT, is_archive, paths};
use crate::base::error::{Result, failure};
use crate::formats::output::{IfUnfinished, InputFiles, OutputFile, OutputName, is_stream};
use crate::frontend::cs16::Cs16;
use serde_json::{Value, json};
use std::path::{Path, PathBuf};

/// Samples per channel that are interleaved at a time.
const CHUNK: usize = 4096;

pub struct Recorder {
    data: OutputFile,
    /// A pipe has no place for it.
    metadata: Option<OutputFile>,
    /// The two files are packed into it at the end, when their sizes are known.
    archive: Option<OutputName>,
    channels: usize,
    interleaved: Vec<Cs16>,
    failed: bool,
}

fn document(description: &Description) -> Value {
    let mut capture = json!({ "core:sample_start": 0 });
    description.frequency.inspect(|&frequency| capture["core:frequency"] = frequency.into());
    json!({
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
    })
}

impl Recorder {
    /// The metadata is written first, so that a full disk cannot take it away.
    pub fn create(name: &Path, description: &Description, inputs: &InputFiles) -> Result<Recorder> {
        let reserve = |path: &Path| OutputName::reserve(path, inputs);
        let (data, metadata, archive) = if is_stream(name) {
            (OutputFile::create(name, inputs)?, None, None)
        } else {
            let ([metadata, data], archive) = (paths(name), is_archive(name).then(|| reserve(name)).transpose()?);
            let rule = if archive.is_some() { IfUnfinished::KeepPartial } else { IfUnfinished::Commit };
            let [mut metadata, data] = reserve(&metadata)?.open_with(reserve(&data)?, rule)?;
            metadata.write(format!("{:#}\n", document(description)).as_bytes())?;
            (data, Some(metadata), archive)
        };
        let channels = description.channels;
        Ok(Recorder {
            data,
            metadata,
            archive,
            channels,
            interleaved: vec![Cs16::ZERO; CHUNK * channels],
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
    /// keeps its partial name. Returns the path to give `rx`, or `None` if there was nothing to keep.
    pub fn finish(self, run_failed: bool) -> Result<Option<PathBuf>> {
        let Recorder { data, metadata, archive, channels, failed, .. } = self;
        let Some(metadata) = metadata else { return data.commit().map(Some) };
        let length = data.file.metadata().map_or(0, |file| file.len());
        let whole = length - length % (channels * size_of::<Cs16>()) as u64;
        if whole != length {
            // If this fails, a reader still leaves the broken sample out.
            let _ = data.file.set_len(whole);
        }
        let has_failed = run_failed || failed;
        if has_failed && whole == 0 {
            return Ok(None);
        }
        if has_failed && (archive.is_some() || data.would_replace() || metadata.would_replace()) {
            data.keep_partial();
            return Ok(Some(metadata.keep_partial()));
        }
        if let Some(archive) = archive {
            return pack(archive, [&metadata, &data]).map(Some).map_err(|error| {
                data.keep_partial();
                failure!("{error}; the recording is kept as {}", metadata.keep_partial().display())
            });
        }
        match data.commit() {
            Ok(_) => metadata.commit().map(Some),
            Err(error) => Err(failure!("{error}, with {}", metadata.keep_partial().display())),
        }
    }
}

/// SigMF's archive is a tar file with the pair in a folder of the recording's name.
fn pack(name: OutputName, pair: [&OutputFile; 2]) -> Result<PathBuf> {
    let archive = name.open(IfUnfinished::Remove)?;
    let folder = Path::new(archive.path.file_stem().unwrap_or_default());
    let mut builder = tar::Builder::new(&archive.file);
    builder.sparse(false);
    let append = |(member, name): (&OutputFile, PathBuf)| builder.append_path_with_name(member.present_path(), name);
    let packed = pair.into_iter().zip(paths(&folder.join(folder))).try_for_each(append).and_then(|()| builder.finish());
    drop(builder);
    packed.map_err(|error| archive.write_failed(&error))?;
    archive.commit()
}
