use super::*;
use crate::base::error::{Error, Result};
use crate::testing::seeded;
use num_complex::Complex32;
use proptest::prelude::*;
use serde_json::json;

const DATATYPES: [&str; 14] = [
    "cf32_le", "cf32_be", "cf64_le", "cf64_be", "ci32_le", "ci32_be", "ci16_le", "ci16_be", "cu32_le", "cu32_be",
    "cu16_le", "cu16_be", "ci8", "cu8",
];

/// `part` counts 128ths of full scale.
fn encoded(datatype: &str, part: i8) -> Vec<u8> {
    let mut bytes = match &datatype[1..3] {
        "f3" => (f32::from(part) / 128.0).to_be_bytes().to_vec(),
        "f6" => (f64::from(part) / 128.0).to_be_bytes().to_vec(),
        kind => {
            let highest = if kind.starts_with('u') { (i16::from(part) + 128) as u8 } else { part as u8 };
            [highest, 0, 0, 0][..if kind.ends_with('8') {
                1
            } else if kind.ends_with('1') {
                2
            } else {
                4
            }]
                .to_vec()
        }
    };
    if datatype.ends_with("_le") {
        bytes.reverse();
    }
    bytes
}

fn archive(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, name, *bytes).unwrap();
    }
    builder.into_inner().unwrap()
}

/// Opens the first of the `files`, and returns its samples and the codes of its notes.
fn read(files: &[(&str, &[u8])], options: &RawOptions) -> Result<(Vec<Complex32>, Vec<String>)> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
    let (mut recording, mut samples) = (Recording::open(&folder.path().join(files[0].0), options)?, Vec::new());
    while let count @ 1.. = recording.advance(7)? {
        let channels = recording.description.channels;
        for index in 0..count {
            samples.extend((0..channels).flat_map(|channel| recording.of_channel(channel, index..index + 1)));
        }
    }
    assert_eq!(samples.len(), recording.samples as usize * recording.description.channels);
    Ok((samples, recording.notes().into_iter().map(|note| note.code).collect()))
}

fn are_the_parts(samples: &[Complex32], parts: &[i8]) -> bool {
    let read = bytemuck::cast_slice::<Complex32, f32>(samples);
    read.len() == parts.len()
        && read
            .iter()
            .zip(parts)
            .all(|(read, &part)| (read * 128.0 - f32::from(part)).abs() <= 0.008 * f32::from(part).abs())
}

#[test]
fn what_cannot_be_read_is_named() {
    let metadata = |global: serde_json::Value| json!({ "global": global }).to_string().into_bytes();
    let (real, complex) =
        (metadata(json!({ "core:datatype": "ri16_le" })), metadata(json!({ "core:datatype": "ci8" })));
    let two = archive(&[("a.sigmf-meta", &complex), ("b.sigmf-meta", &complex)]);
    let one = archive(&[("a.sigmf-meta", &complex), ("a.sigmf-data", &[1; 2000])]);
    let cases: [(&str, &[u8], &str); 7] = [
        ("a.sigmf-meta", &real, "real samples"),
        ("a.sigmf-data", &[1; 8], "has no"),
        ("a.sigmf", &two, "several recordings (a.sigmf-meta, b.sigmf-meta)"),
        ("a.sigmf", &one[..2000], "no whole tar archive"),
        ("a.npy", b"\x93NUMPY\x01\0", "tofile"),
        ("a.csv", b"0.5,0.25\n", "is text"),
        ("a.cf32", &[9, 0, 250, 255, 3, 0, 4, 0], "--input-format"),
    ];
    for (name, bytes, words) in cases {
        let Err(Error::Input(message)) = read(&[(name, bytes)], &RawOptions::default()) else { panic!("{words}") };
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn sigmfs_gaps_checksum_and_required_extensions_are_heeded() {
    let read_with = |global: serde_json::Value, captures: serde_json::Value| {
        let mut document = json!({ "global": global, "captures": captures });
        document["global"]["core:datatype"] = "ci8".into();
        read(&[("a.sigmf-meta", document.to_string().as_bytes()), ("a.sigmf-data", b"abcd")], &RawOptions::default())
    };
    let captures = json!([{ "core:sample_start": 0, "core:global_index": 70 }, { "core:sample_start": 1, "core:global_index": 80 }]);
    let (samples, notes) = read_with(json!({}), captures).unwrap();
    assert!(are_the_parts(&samples, &[&[97, 98][..], &[0; 18], &[99, 100]].concat()) && notes == ["declared_gap"]);
    // From sha512sum.
    let sum = "d8022f2060ad6efd297ab73dcc5355c9b214054b0d1776a136a669d26a7d3b14f73aa0d0ebff19ee333368f0164b6419a96d\
               a49e3e481753e7e96b716bdccb6f";
    assert!(are_the_parts(&read_with(json!({ "core:sha512": sum }), json!([])).unwrap().0, &[97, 98, 99, 100]));
    let extension =
        |optional: bool| json!({ "core:extensions": [{ "name": "packed", "version": "1", "optional": optional }] });
    assert!(read_with(extension(true), json!([])).is_ok());
    for (global, words) in [
        (json!({ "core:sha512": sum.replace('d', "e") }), "core:sha512"),
        (extension(false), "packed"),
        (json!({ "signbeam:channels": "array" }), "signbeam:channels"),
    ] {
        assert!(read_with(global, json!([])).unwrap_err().to_string().contains(words), "{words}");
    }
}

#[test]
fn an_archive_is_one_whatever_its_first_name_and_words_have_any_case() {
    let metadata = json!({ "global": { "core:datatype": "ci8", "signbeam:channels": "Antennas" } }).to_string();
    let bytes = archive(&[("CDF_run/CDF_run.sigmf-meta", metadata.as_bytes()), ("CDF_run/CDF_run.sigmf-data", b"ab")]);
    let file = tempfile::Builder::new().suffix(".sigmf").tempfile().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    let recording = Recording::open(file.path(), &RawOptions::default()).unwrap();
    assert!(recording.samples == 1 && recording.description.holds_antennas);
}

#[test]
fn a_broken_sample_and_half_of_one_get_a_note() {
    let bytes = [0.5, 0.25, f32::NAN, 0.5, 0.5].map(f32::to_le_bytes).concat();
    let (samples, notes) =
        read(&[("a", &bytes)], &RawOptions { format: Some("fc32".to_owned()), channels: None }).unwrap();
    assert_eq!(samples, [Complex32::new(0.5, 0.25), Complex32::ZERO]);
    assert!(notes == ["recording_cut_off", "samples_not_finite"]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn sigmf_of_any_type_headers_and_container_gives_its_samples(
        datatype in prop::sample::select(&DATATYPES[..]), channels in 1..4usize, seed: [i8; 13], container in 0..3,
        captures in prop::collection::vec((0..9usize, 1..20usize), 1..4), trailing in 0..5usize, offset in 0..2000usize,
    ) {
        let (mut data, mut parts, mut listed) = (Vec::new(), Vec::new(), Vec::new());
        for (header, samples) in captures {
            listed.push(json!({ "core:sample_start": offset + parts.len() / 2 / channels, "core:header_bytes": header }));
            data.extend(vec![0x7f; header]);
            for _ in 0..2 * channels * samples {
                parts.push(seed[parts.len() % 13]);
                data.extend(encoded(datatype, parts[parts.len() - 1]));
            }
        }
        data.extend(vec![0x7f; trailing]);
        let global = json!({
            "core:datatype": datatype, "core:num_channels": channels, "core:trailing_bytes": trailing, "core:offset": offset,
            "core:dataset": (container == 1).then_some("a.bin"),
        });
        let metadata = json!({ "global": global, "captures": listed }).to_string().into_bytes();
        let packed = archive(&[("x/._b.sigmf-meta", b"?"), ("x/b.sigmf-data", &data), ("x/b.sigmf-meta", &metadata)]);
        let files: &[(&str, &[u8])] = match container {
            0 => &[("a.sigmf-data", &data), ("a.sigmf-meta", &metadata)],
            1 => &[("a.bin", &data), ("a.sigmf-meta", &metadata)],
            _ => &[("a.sigmf", &packed)],
        };
        let (samples, notes) = read(files, &RawOptions::default()).unwrap();
        prop_assert!(are_the_parts(&samples, &parts) && notes.is_empty());
    }

    #[test]
    fn a_raw_file_is_told_by_its_ending_or_by_its_contents_with_a_note(
        parts in prop::collection::vec(any::<i8>(), 400), zeros in 0..3000usize, is_float: bool, has_ending: bool,
    ) {
        let (datatype, ending) = if is_float { ("cf32_le", "a.cfile") } else { ("ci16_le", "a.sc16") };
        let parts = [vec![0; 2 * zeros], parts].concat();
        let bytes: Vec<u8> = parts.iter().flat_map(|&part| encoded(datatype, part)).collect();
        let (samples, notes) = read(&[(if has_ending { ending } else { "a.dat" }, &bytes)], &RawOptions::default()).unwrap();
        prop_assert!(are_the_parts(&samples, &parts));
        prop_assert_eq!(notes.iter().any(|note| note.contains("sample_type_assumed")), !has_ending);
    }

    #[test]
    fn damaged_metadata_is_read_or_refused(numbers in prop::array::uniform5(prop_oneof![0..40u64, any::<u64>()])) {
        let global = json!({ "core:datatype": "ci8", "core:trailing_bytes": numbers[0], "core:offset": numbers[1] });
        let capture = |start: u64| json!({ "core:sample_start": start, "core:header_bytes": numbers[4] });
        let metadata = json!({ "global": global, "captures": [capture(numbers[2]), capture(numbers[3])] }).to_string();
        match read(&[("a.sigmf-meta", metadata.as_bytes()), ("a.sigmf-data", &[1; 60])], &RawOptions::default()) {
            Ok((samples, _)) => prop_assert!(samples.len() <= 30),
            Err(error) => prop_assert!(matches!(error, Error::Input(_))),
        }
    }
}
