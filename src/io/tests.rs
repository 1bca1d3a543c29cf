use super::channel_file::ChannelFile;
use super::{amplifier_table, array, npy, text};
use crate::error::{Error, Result};
use crate::ofdm::Grid;
use crate::testing::seeded;
use num_complex::Complex32;
use proptest::prelude::*;
use std::path::{Path, PathBuf};

const GRID: Grid = Grid { fft: 16, subcarriers: 8, prefix: 2 };
const FILES: [&str; 5] = ["clean.npy", "stored.npz", "two-channels.npz", "plain.mat", "compressed-single.mat"];

fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/channels").join(name)
}

fn read_bytes(bytes: &[u8], variable: Option<&str>) -> Result<array::Array> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    array::read(file.path(), variable, "--channel-variable")
}

fn drops(name: &str, variable: Option<&str>, axes: Option<&str>) -> Result<Vec<Vec<Complex32>>> {
    let file = ChannelFile::new(name.to_owned(), array::read(&data(name), variable, "--channel-variable")?, axes)?;
    Ok(file.cut(&GRID, 2, 5, true)?.drops)
}

#[track_caller]
fn assert_refused<T>(result: Result<T>, words: &[&str]) {
    let Err(Error::Input(message)) = result else { panic!("it was not refused") };
    assert!(words.iter().all(|word| message.contains(word)) && !message.contains('\n'), "{message}");
}

#[test]
fn every_form_of_a_channel_reads_as_the_clean_file() {
    let clean = drops("clean.npy", None, None).unwrap();
    assert!((clean[1].iter().map(Complex32::norm_sqr).sum::<f32>() - 10.0).abs() < 1e-5);
    for name in
        ["single-big-endian-fortran.npy", "weak-with-unit-axes.npy", "stored.npz", "plain.mat", "compressed-single.mat"]
    {
        assert_eq!(drops(name, None, None).unwrap(), clean, "{name}");
    }
    assert_eq!(drops("weak-with-unit-axes.npy", None, Some("drop,tap,user,antenna")).unwrap(), clean);
    assert_eq!(drops("antenna-user-drop-tap.npy", None, Some("Antennas, users, drop, TAP")).unwrap(), clean);
    assert_eq!(drops("two-channels.npz", Some("down"), None).unwrap(), clean);
    let [real, complex] = ["real.npy", "clean.npy"].map(|name| array::read(&data(name), None, "").unwrap().values);
    assert!(real.iter().zip(complex).all(|(real, complex)| (real.re, real.im) == (complex.re, 0.0)));
}

#[test]
fn ambiguous_files_name_the_cause_and_the_option() {
    assert_refused(drops("two-channels.npz", None, None), &["down", "up", "--channel-variable"]);
    assert_refused(drops("plain.mat", Some("G"), None), &["'G'", "H [2, 3, 2, 5]"]);
    assert_refused(drops("clean.npy", None, Some("user,antenna")), &["--channel-axes", "[2, 3, 2, 5]"]);
    let tall = array::Array { shape: vec![8, 2], values: vec![1.0.into(); 16] };
    assert_refused(
        ChannelFile::new("h".to_owned(), tall, None),
        &["more users (8) than antennas (2)", "--channel-axes"],
    );
    assert_refused(read_bytes(&[b"MATLAB 7.3 MAT-file".as_slice(), &[b' '; 600]].concat(), None), &["v7.3", "'-v7'"]);
}

#[test]
fn a_file_of_all_bins_gives_its_occupied_subcarriers() {
    let bins = array::Array { shape: vec![16], values: (-8..8).map(|frequency| f64::from(frequency).into()).collect() };
    let stored = ChannelFile::new("h".to_owned(), bins, Some("subcarrier")).unwrap().cut(&GRID, 1, 1, false).unwrap();
    assert_eq!(stored.drops[0], [-4.0, -3.0, -2.0, -1.0, 1.0, 2.0, 3.0, 4.0].map(Complex32::from));
}

#[test]
fn a_huge_claim_is_refused_from_the_header() {
    for shape in ["(100000, 100000, 100)", "(99999999999999999999999, 2)", "(4294967296, 4294967296)"] {
        let header = format!("{{'descr': '<c16', 'fortran_order': False, 'shape': {shape}, }}\n");
        let bytes = [b"\x93NUMPY\x01\x00".as_slice(), &(header.len() as u16).to_le_bytes(), header.as_bytes()].concat();
        assert_refused(read_bytes(&bytes, None), &["over the limit"]);
    }
    let mut matlab = std::fs::read(data("plain.mat")).unwrap();
    let shape =
        matlab.windows(16).position(|window| window == [2, 0, 0, 0, 3, 0, 0, 0, 2, 0, 0, 0, 5, 0, 0, 0]).unwrap();
    matlab[shape + 3] = 0x7f;
    assert_refused(read_bytes(&matlab, None), &["over the limit"]);
}

const TABLE: &str = "Pin (dBm),Pout (dBm),Phase (deg)\n-30,-10,0\n-20.5,-0.75,1.5\n-10,6,9\n";

#[test]
fn amplifier_tables_read_alike_as_instruments_and_spreadsheets_save_them() {
    let clean = amplifier_table::parse(TABLE).unwrap();
    assert!(
        (clean[0].output / clean[0].input - 10.0).abs() < 1e-9 && (clean[2].phase - 9f64.to_radians()).abs() < 1e-12
    );
    let forms = [
        "Amplifier 2, measured at 25 °C\n\nPIN [dBm];POUT [dBm];PHASE [°];\n\n-30;-10;0;\n-20,5;-0,75;1,5;\n;;;\n-10;6;9;\n",
        "!CSV A.01.01\n!Source: power sweep\nBEGIN CH1_DATA\nPower(dBm),S21(DB),S21(DEG)\n-30,20,0\n-20.5,19.75,1.5\n-10,16,9\nEND\n",
        "phase\tinput\toutput\ndeg\tdBm\tdBm\n9\t-10\t6\n1.5\t−20.5\t-7.5E-1\n0\t-30\t-10\n",
        "\"Pin (dBm)\",\"Pout (dBm)\",\"AM/PM (deg)\"\n\"-30\",\"-10\",\"0\"\n\"-20,5\",\"-0,75\",\"1,5\"\n\"-10\",\"6\",\"9\"",
    ];
    for form in forms {
        for (point, clean) in amplifier_table::parse(form).unwrap().iter().zip(&clean) {
            assert!(
                (point.input - clean.input).abs()
                    + (point.output - clean.output).abs()
                    + (point.phase - clean.phase).abs()
                    < 1e-9,
                "{form}"
            );
        }
    }
    let faults = [
        (TABLE.replace("-20.5", "-35"), "not monotonic in its input: line 3"),
        (TABLE.replace(" (dBm)", ""), "no unit"),
        (TABLE.replace("-0.75", "n/a"), "line 3: 'n/a'"),
        (TABLE.replace('.', ","), "semicolons"),
    ];
    faults
        .iter()
        .for_each(|(table, words)| assert!(amplifier_table::parse(table).unwrap_err().contains(words), "{words}"));
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn a_damaged_file_is_read_or_refused_and_never_panics(file in 0..FILES.len(), changes: [(prop::sample::Index, u8); 3]) {
        let mut bytes = std::fs::read(data(FILES[file])).unwrap();
        for (place, value) in changes {
            let length = bytes.len();
            bytes[place.index(length)] = value;
        }
        match read_bytes(&bytes, (file == 2).then_some("down")) {
            Ok(array) => prop_assert_eq!(array.values.len(), array.shape.iter().product::<usize>()),
            Err(error) => prop_assert!(matches!(error, Error::Input(_))),
        }
    }

    #[test]
    fn a_cut_off_file_is_never_misread(file in 0..FILES.len(), cut: prop::sample::Index) {
        let (bytes, variable) = (std::fs::read(data(FILES[file])).unwrap(), [None, None, Some("down"), Some("H"), Some("channel_taps")][file]);
        let whole = read_bytes(&bytes, variable).unwrap();
        prop_assert!(read_bytes(&bytes[..cut.index(bytes.len())], variable).ok().is_none_or(|array| array == whole));
    }

    #[test]
    fn any_axis_order_gives_the_same_channel(order in Just(vec![0, 1, 2, 3]).prop_shuffle(), unit_axis in 0..5usize) {
        let mut shuffled = array::read(&data("clean.npy"), None, "").unwrap().transposed(&order);
        shuffled.shape.insert(unit_axis, 1);
        let bytes = npy::to_bytes(&shuffled.shape, &shuffled.values.iter().map(|&value| crate::testing::narrow(value)).collect::<Vec<_>>()).unwrap();
        let axes = order.iter().map(|&axis| ["drop", "tap", "user", "antenna"][axis]).collect::<Vec<_>>().join(",");
        let file = ChannelFile::new(String::new(), read_bytes(&bytes, None).unwrap(), Some(&axes)).unwrap();
        prop_assert_eq!(file.cut(&GRID, 2, 5, true).unwrap().drops, drops("clean.npy", None, None).unwrap());
    }

    #[test]
    fn text_survives_every_encoding(line in "[a-z]{8}[ -~µ°]{0,30}", form in 0..6usize) {
        let (saved, marked) = (format!("{line}\r\n{line}"), format!("\u{feff}{line}\r\n{line}"));
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
        let bytes = match form {
            0 => marked.into_bytes(),
            1 => utf16(&marked, u16::to_le_bytes),
            2 => utf16(&marked, u16::to_be_bytes),
            3 => utf16(&saved, u16::to_le_bytes),
            4 => encoding_rs::WINDOWS_1252.encode(&saved).0.into_owned(),
            _ => saved.into_bytes(),
        };
        prop_assert_eq!(text::decode(&bytes), format!("{line}\n{line}"));
    }

    #[test]
    fn any_text_is_a_rising_table_or_a_refusal(rows in "([-0-9,;.e\"x ]{0,12}\n){0,6}") {
        if let Ok(points) = amplifier_table::parse(&format!("in dBm,out dBm\n{rows}")) {
            prop_assert!(points.len() > 1 && points.windows(2).all(|pair| pair[0].input < pair[1].input));
        }
    }
}
