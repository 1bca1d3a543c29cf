//! SigMF's metadata, beside its data or with it in an archive.

use super::datatype::Datatype;
use super::samples::{Layout, Stretch};
use super::{Description, FORMAT, MOST_CHANNELS};
use crate::base::error::{Result, bad_input, require};
use crate::base::note;
use crate::formats::checksum::sha512;
use crate::formats::{text, unreadable};
use serde_json::Value;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

const LARGEST_METADATA: u64 = 64 << 20;

/// The receiver searches each lost sample too, and more than this many would take minutes.
const MOST_LOST_SAMPLES: u64 = 1 << 32;

struct Metadata {
    name: String,
    document: Value,
}

impl Metadata {
    fn parse(name: String, text: &str) -> Result<Metadata> {
        let document: Value = serde_json::from_str(text)
            .map_err(|error| bad_input!("{name} is not SigMF metadata ({error}); check the file"))?;
        require!(document["global"].is_object(), "{name} is not SigMF metadata, as it has no 'global'; check the file");
        let format = document["global"]["signbeam:format"].as_u64().unwrap_or(FORMAT);
        require!(
            format <= FORMAT,
            "{name} has recording format {format}, and this signbeam reads up to {FORMAT}; update signbeam"
        );
        let extensions = document["global"]["core:extensions"].as_array().into_iter().flatten();
        let mut required =
            extensions.filter(|extension| extension["optional"] == false && extension["name"] != "signbeam");
        if let Some(extension) = required.next() {
            return Err(bad_input!(
                "{name} requires the SigMF extension {}, which signbeam does not know; if the samples are plain \
                 without it, set its 'optional' to true",
                extension["name"]
            ));
        }
        Ok(Metadata { name, document })
    }

    fn of_file(path: &Path) -> Result<Metadata> {
        Metadata::parse(path.display().to_string(), &text::read(path)?)
    }

    /// The name of a data file that does not follow the convention. It lies beside the metadata.
    fn dataset(&self) -> Option<&std::ffi::OsStr> {
        Path::new(self.document["global"]["core:dataset"].as_str()?).file_name()
    }

    /// Other programs write whole numbers like 44.0 too.
    fn whole(&self, object: &Value, key: &str) -> Result<Option<u64>> {
        let Some(value) = object.get(key).filter(|value| !value.is_null()) else { return Ok(None) };
        let whole = value.as_f64().filter(|number| number.fract() == 0.0 && *number >= 0.0);
        let whole = value.as_u64().or(whole.map(|number| number as u64));
        whole.map(Some).ok_or_else(|| bad_input!("{} has {key} {value}; it must be a whole number from 0", self.name))
    }

    fn datatype(&self) -> Result<Datatype> {
        let (name, given) = (&self.name, &self.document["global"]["core:datatype"]);
        let text = given.as_str().unwrap_or_default();
        require!(
            !text.starts_with('r') || Datatype::named(&text.replacen('r', "c", 1)).is_none(),
            "{name} has real samples (core:datatype {given}), and the receiver needs I and Q; record complex baseband"
        );
        Datatype::named(text)
            .ok_or_else(|| bad_input!("{name} has core:datatype {given}; SigMF's are like ci16_le and cf32_le"))
    }

    fn captures(&self) -> &[Value] {
        self.document["captures"].as_array().map_or(&[], Vec::as_slice)
    }

    /// The `data` without each capture's header and the trailing bytes. A `row` is a sample of each channel.
    fn stretches(&self, data: Range<u64>, row: u64) -> Result<Vec<Stretch>> {
        let global = &self.document["global"];
        let end = data.end.saturating_sub(self.whole(global, "core:trailing_bytes")?.unwrap_or(0)).max(data.start);
        let start_of = |capture: &Value| Ok(self.whole(capture, "core:sample_start")?.unwrap_or(0));
        let starts: Vec<u64> = self.captures().iter().map(start_of).collect::<Result<_>>()?;
        // Some programs count from the file's start although it is a later part of a recording.
        let offset = self.whole(global, "core:offset")?.filter(|offset| starts.iter().all(|start| start >= offset));
        let (mut stretches, mut byte, mut sample) = (Vec::new(), data.start, offset.unwrap_or(0));
        // By how many samples the recorder's own count, `core:global_index`, is ahead of the file's.
        let (mut lead, mut gap): (Option<i128>, u64) = (None, 0);
        for (capture, start) in self.captures().iter().zip(starts) {
            let header = self.whole(capture, "core:header_bytes")?.unwrap_or(0);
            let stated = self.whole(capture, "core:global_index")?.map(|index| i128::from(index) - i128::from(start));
            let before = lead;
            lead = stated.or(before).or(Some(0));
            let lost = lead.zip(before).map_or(0, |(now, before)| now - before);
            require!(
                (0..=MOST_LOST_SAMPLES.into()).contains(&lost),
                "{}'s core:global_index jumps by {lost} at sample {start}, which is no gap that can be filled; split the recording there",
                self.name
            );
            if header == 0 && lost == 0 {
                continue;
            }
            require!(start >= sample, "{} has captures out of order; sort them by core:sample_start", self.name);
            let stretch_end = byte.saturating_add((start - sample).saturating_mul(row)).min(end);
            stretches.push(Stretch { gap, bytes: byte..stretch_end });
            (byte, sample, gap) = (stretch_end.saturating_add(header).min(end), start, lost as u64);
        }
        stretches.push(Stretch { gap, bytes: byte..end });
        Ok(stretches)
    }

    fn holds_antennas(&self) -> Result<bool> {
        let given = &self.document["global"]["signbeam:channels"];
        match given.as_str().map(|word| word.trim().to_lowercase()).as_deref() {
            Some("antennas") => Ok(true),
            Some("users") => Ok(false),
            _ if given.is_null() => Ok(false),
            _ => Err(bad_input!("{} has signbeam:channels {given}; it must be \"antennas\" or \"users\"", self.name)),
        }
    }

    /// Refuses `data` of the file at `path` that is not what the metadata's checksum was made of.
    fn verify(&self, path: &Path, data: &Range<u64>) -> Result<()> {
        let Some(stated) = self.document["global"]["core:sha512"].as_str() else { return Ok(()) };
        let actual = sha512(path, data).map_err(|error| unreadable(path, &error))?;
        require!(
            actual.map(|byte| format!("{byte:02x}")).concat().eq_ignore_ascii_case(stated.trim()),
            "the samples in {} do not match the core:sha512 of {}; copy them again, or remove that key if you changed them",
            path.display(),
            self.name
        );
        Ok(())
    }

    fn layout(&self, path: &Path, data: Range<u64>) -> Result<Layout> {
        let (name, global) = (&self.name, &self.document["global"]);
        let (datatype, channels) = (self.datatype()?, self.whole(global, "core:num_channels")?.unwrap_or(1));
        require!(
            (1..=MOST_CHANNELS).contains(&channels),
            "{name} has core:num_channels {channels}; it must be from 1 to {MOST_CHANNELS}"
        );
        let frequencies = || self.captures().iter().filter_map(|capture| capture["core:frequency"].as_f64());
        let description = Description {
            channels: channels as usize,
            rate: global["core:sample_rate"].as_f64(),
            frequency: frequencies().next(),
            holds_antennas: self.holds_antennas()?,
            scenario: global["signbeam:scenario"].as_object().cloned().unwrap_or_default(),
        };
        let is_retuned = frequencies().any(|frequency| Some(frequency) != description.frequency);
        let retuned = is_retuned.then(|| note::several_frequencies(name));
        self.verify(path, &data)?;
        let stretches = self.stretches(data, channels * datatype.bytes() as u64)?;
        let lost: u64 = stretches.iter().map(|stretch| stretch.gap).sum();
        let gaps = (lost > 0).then(|| note::declared_gap(name, lost));
        let notes = retuned.into_iter().chain(gaps).collect();
        Ok(Layout { path: path.to_owned(), metadata: None, description, datatype, stretches, notes })
    }
}

pub fn of_pair(metadata_path: &Path, usual_data: &Path) -> Result<Layout> {
    let metadata = Metadata::of_file(metadata_path)?;
    let named = metadata.dataset().map(|name| metadata_path.with_file_name(name));
    let path = named.filter(|path| path.exists() || !usual_data.exists()).unwrap_or(usual_data.to_owned());
    require!(
        path.exists() || metadata.document["global"]["core:metadata_only"] != true,
        "{} is metadata only, without samples; get its data file",
        metadata.name
    );
    metadata.datatype()?;
    let length = path.metadata().map_err(|error| unreadable(&path, &error))?.len();
    let layout = metadata.layout(&path, 0..if path.is_file() { length } else { 0 })?;
    Ok(Layout { metadata: Some(metadata_path.to_owned()), ..layout })
}

/// The metadata beside a file of samples, if that names it as its data.
pub fn describing(samples: &Path) -> Option<PathBuf> {
    let path = samples.with_extension("sigmf-meta");
    (Metadata::of_file(&path).ok()?.dataset() == samples.file_name()).then_some(path)
}

/// The samples are read where they lie in the archive.
pub fn of_archive(path: &Path) -> Result<Layout> {
    let name = path.display();
    let file = File::open(path).map_err(|error| unreadable(path, &error))?;
    let length = file.metadata().map_or(0, |metadata| metadata.len());
    let (mut archive, mut members, mut documents) = (tar::Archive::new(file), Vec::new(), Vec::new());
    let listed = archive.entries_with_seek().and_then(|entries| {
        for entry in entries {
            let entry = entry?;
            let (member, first) = (entry.path()?.into_owned(), entry.raw_file_position());
            // macOS adds a hidden twin of each file.
            let is_hidden = member.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
            members.extend(
                entry
                    .header()
                    .entry_type()
                    .is_file()
                    .then(|| (member.clone(), first..first.saturating_add(entry.size()))),
            );
            if member.extension().is_some_and(|ending| ending == "sigmf-meta") && !is_hidden {
                let mut bytes = Vec::new();
                entry.take(LARGEST_METADATA).read_to_end(&mut bytes)?;
                documents.push((member, bytes));
            }
        }
        Ok(())
    });
    require!(
        listed.is_ok() && members.iter().all(|(_, bytes)| bytes.end <= length),
        "{name} is no whole tar archive, as a .sigmf file must be; unpack it if it is compressed, or copy it again"
    );
    let [(member, bytes)] = &documents[..] else {
        require!(!documents.is_empty(), "{name} has no .sigmf-meta in it; check the file");
        let names: Vec<String> = documents.iter().take(8).map(|(member, _)| member.display().to_string()).collect();
        return Err(bad_input!(
            "{name} holds several recordings ({}); unpack it with tar xf, and name one",
            names.join(", ")
        ));
    };
    let metadata = Metadata::parse(format!("{} in {name}", member.display()), &text::decode(bytes))?;
    let wanted =
        [metadata.dataset().map(|data| member.with_file_name(data)), Some(member.with_extension("sigmf-data"))];
    let data = wanted.iter().flatten().find_map(|wanted| members.iter().find(|(member, _)| member == wanted));
    let (_, data) = data
        .ok_or_else(|| bad_input!("{name} has no plain data file for {}; unpack it with tar xf", member.display()))?;
    metadata.layout(path, data.clone())
}
