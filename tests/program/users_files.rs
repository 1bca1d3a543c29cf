//! Files in the forms that people have them in. Each is read rightly, or refused with its cause.

use crate::capture::Capture;
use crate::common::*;
use num_complex::Complex64;
use serde_json::{Value, json};

const AMPLIFIER: &str = "loopback --channel ula --precoder zf --fft 128 --symbols 4 --snr 60 --pa";
const CHANNEL: &str = "loopback --symbols 4 --fft 64 --channel";

fn names_a_file(report: &Value) -> bool {
    report["notes"].to_string().contains("data/field")
}

#[test]
fn each_amplifier_table_gives_the_examples_curve() {
    let cases = [
        ("multiline-header.csv --pa-columns 1,2", 0.0200),
        ("dc-power-first.csv", 0.0201),
        ("savetxt.txt", 0.0201),
        ("phi.csv", 0.0201),
        ("phase-no-unit.csv --pa-columns Pin,Pout,Phase:rad", 0.0201),
        ("pi-po.csv", 0.0201),
        ("spaces.txt", 0.0201),
        ("title-row.csv", 0.0201),
        ("two-frequencies.csv --freq 2.1G", 0.0200),
    ];
    for (file, psi) in cases {
        let report = json(&format!("{AMPLIFIER} data/field/amp-{file}"));
        for (field, volts) in [("psi", psi), ("r_max", 0.0978), ("r_1db", 0.0675)] {
            assert_near(number(&report, &format!("amplifier/{field}")), volts, 6e-5);
        }
        assert!(!names_a_file(&report) && !has_note(&report, "idle_option"), "{file}: {}", report["notes"]);
    }
    let folder = Folder::new();
    for (file, mend) in [
        ("multiline-header", "--pa-columns"),
        ("phase-no-unit", ":rad"),
        ("two-frequencies", "--freq"),
        ("noisy-first-point", "at line 2"),
    ] {
        folder.refuses(&format!("{AMPLIFIER} data/field/amp-{file}.csv"), &[mend]);
    }
}

#[test]
fn the_report_says_which_columns_and_frequency_were_taken() {
    let options = format!("{AMPLIFIER} data/field/amp-two-frequencies.csv --freq 3.5G");
    let report = json(&options);
    let output = json!({ "number": 3, "title": "RF Output Power (dBm)", "quantity": "output", "unit": "dBm" });
    assert!(report["inputs"][0]["columns"][1] == output && report["inputs"][0]["frequency_hz"] == 3e9);
    assert!(has_note(&report, "table_far_from_carrier"));
    let gain = number(&report, "amplifier/saturated_output") / number(&report, "amplifier/r_max");
    assert_near(20.0 * gain.log10(), 23.08, 1e-3);
    let summary = String::from_utf8(Folder::new().run(&options).stdout).unwrap();
    assert!(summary.contains("output in dBm from column 3") && summary.contains("3000 MHz"));
}

#[test]
fn a_channel_is_found_in_each_container_and_the_report_says_where() {
    let cases = [
        ("struct-and-positions.mat", "chan.H", [4, 16]),
        ("cell.mat --channel-variable H_total{2} --channel-axes antenna,user", "H_total{2}", [4, 32]),
        ("split-parts.mat", "H_r,H_i", [4, 16]),
        ("int32.mat", "H", [2, 8]),
        ("plain.hdf5", "H_r,H_i", [4, 16]),
        ("python2.npy", "", [2, 8]),
        ("octave-text.mat", "H", [4, 16]),
    ];
    for (file, variable, [users, antennas]) in cases {
        let report = json(&format!("{CHANNEL} data/field/{file}"));
        assert!(report["config"]["users"] == users && report["config"]["antennas"] == antennas, "{file}");
        assert!(
            report["inputs"][0]["variable"].as_str().unwrap_or_default() == variable && !names_a_file(&report),
            "{file}"
        );
    }
}

#[test]
fn a_file_with_three_long_axes_is_refused_until_they_are_named() {
    let folder = Folder::new();
    let cases = [
        ("antenna-user-drop.mat", "[8, 8, 20]", "antenna,user,drop", 8),
        ("real-imag-first.npy", "[2, 4, 16]", "part,user,antenna", 16),
    ];
    for (file, shape, axes, antennas) in cases {
        folder.refuses(&format!("{CHANNEL} data/field/{file}"), &[shape, "--channel-axes tap,user,antenna"]);
        let told = json(&format!("{CHANNEL} data/field/{file} --channel-axes {axes}"));
        assert!(!names_a_file(&told) && told["config"]["antennas"] == antennas && told["inputs"][0]["axes"] == axes);
    }
    // Wi-Fi CSI, DeepMIMO's layout, drops of flat channels, and one user's subcarriers.
    for shape in [&[2, 3, 30][..], &[6, 1, 8, 32], &[10, 2, 8], &[52, 1, 64]] {
        folder.save(
            "h.npy",
            shape,
            (0..shape.iter().product()).map(|index: u64| Complex64::cis((index * index) as f64)),
        );
        folder.refuses(&format!("{CHANNEL} h.npy"), &[&format!("{shape:?}"), "--channel-axes"]);
    }
    let summary =
        folder.run(&format!("{CHANNEL} data/field/real-imag-first.npy --channel-axes part,user,antenna")).stdout;
    assert!(String::from_utf8(summary).unwrap().contains("real, shape [2, 4, 16], axes part,user,antenna"));
}

#[test]
fn a_refusal_names_the_true_cause_and_the_mend() {
    let cases: [(&str, &[&str]); 6] = [
        ("dict-and-positions.npz", &["pickled", "--channel-variable"]),
        ("cell.mat", &["H_total{2} [32, 4]", "--channel-variable"]),
        ("32x2048.mat", &["2048 antennas", "--channel-axes"]),
        ("sparse.mat", &["sparse", "full()"]),
        ("zip-not-npz.pt", &["PyTorch", "numpy.save"]),
        ("csi-table.csv", &["text", ".npy"]),
    ];
    cases.iter().for_each(|(file, words)| Folder::new().refuses(&format!("{CHANNEL} data/field/{file}"), words));
}

#[test]
fn headers_archives_and_raw_files_decode_as_the_plain_recording() {
    let folder = Folder::new();
    let plain = folder.json("rx --input data/field/header-bytes");
    // Some thirty errors have this standard deviation.
    assert_near(number(&plain, "ber"), 1.7e-3, 3e-4);
    for name in ["archive.sigmf", "archive"] {
        assert_eq!(folder.json(&format!("rx --input data/field/{name}"))["users"], plain["users"]);
    }
    let metadata: Value = serde_json::from_str(&folder.text("data/field/header-bytes.sigmf-meta")).unwrap();
    let scenario = metadata["global"]["signbeam:scenario"].as_object().unwrap();
    let keys = ["antennas", "users", "fft", "cp", "rate", "seed", "frame_data"];
    let options: String = keys.iter().map(|key| format!(" --{} {}", key.replace('_', "-"), scenario[*key])).collect();
    let words = folder.read("data/field/header-bytes.sigmf-data").split_off(44);
    let second_user = words.as_chunks::<8>().0.iter().flat_map(|row| row[4..].as_chunks().0);
    let floats: Vec<u8> =
        second_user.flat_map(|&word| (f32::from(i16::from_le_bytes(word)) / 32768.0).to_le_bytes()).collect();
    folder.write("both.sc16", &words);
    folder.write("usrp_samples.dat", floats);
    let both = folder.json(&format!("rx --input both.sc16 --input-channels 2{options}"));
    assert!(both["users"] == plain["users"] && both["notes"] == plain["notes"]);
    let one = folder.json(&format!("rx --input usrp_samples.dat --rx-users 1{options}"));
    folder.write(
        "loud.cf32",
        folder
            .read("usrp_samples.dat")
            .as_chunks()
            .0
            .iter()
            .flat_map(|&part| (f32::from_le_bytes(part) * 16.0).to_le_bytes())
            .collect::<Vec<u8>>(),
    );
    let loud = folder.json(&format!("rx --input loud.cf32 --rx-users 1{options}"));
    assert!(loud["bit_errors"] == one["bit_errors"] && loud["rx_clipped"] == 0);
    assert!(one["bit_errors"] == plain["users"][1]["bit_errors"] && has_note(&one, "sample_type_assumed"));
}

#[test]
fn another_sample_rate_and_raw_8_bit_samples_are_named() {
    let (link, folder) = ("--antennas 4 --users 1 --fft 128 --dac ideal --precoder zf", Folder::new());
    let sent = Capture::of(link, 400).noisy(30.0);
    let parts = |capture: &Capture| capture.0[0].iter().flat_map(|sample| [sample.re, sample.im]).collect::<Vec<f64>>();
    let faster = parts(&sent.resampled(|_| (0.0, 2.048 / 1.92 - 1.0)));
    folder.write("x.sigmf-data", faster.iter().flat_map(|&part| (part as f32).to_le_bytes()).collect::<Vec<u8>>());
    folder.write("x.sigmf-meta", r#"{"global": {"core:datatype": "cf32_le", "core:sample_rate": 2048000}}"#);
    let failed = report(&folder.run(&format!("rx --input x {link} --json")), 1);
    assert!(failed["error"].to_string().contains("sample rate is 2048000"));
    for (format, offset) in [("cu8", 127.4), ("sc8", 256.0)] {
        let bytes = parts(&sent).into_iter().map(|part| (part * 250.0 + offset).round() as u16 as u8);
        folder.write("capture.bin", bytes.collect::<Vec<u8>>());
        folder.refuses(&format!("rx --input capture.bin {link}"), &["--input-format"]);
        assert_eq!(folder.json(&format!("rx --input capture.bin {link} --input-format {format}"))["bit_errors"], 0);
    }
}

#[test]
fn values_that_seem_to_mean_something_else_get_a_note() {
    let folder = Folder::new();
    let link = |index: u32| Complex64::cis(f64::from(index).powi(2));
    folder.save(
        "guarded.npy",
        &[32, 2, 4],
        (0..256).map(|index| if index < 56 { Complex64::ZERO } else { link(index) }),
    );
    let guarded = "--channel guarded.npy --channel-axes subcarrier,user,antenna";
    assert!(has_note(&folder.json(&format!("loopback --symbols 4 {guarded}")), "empty_subcarriers"));
    assert!(!has_note(&folder.json(&format!("loopback --symbols 4 {guarded} --subcarriers 18")), "empty_subcarriers"));
    folder.save("s.npy", &[1, 18, 2], (0..36).map(link));
    assert!(has_note(&folder.json(&format!("precode {guarded} --input s.npy --output w.npy")), "bin_order_assumed"));
    let beside = |name: &str| json(&format!("{CHANNEL} data/forms/{name}"));
    assert!(has_note(&beside("offset-beside-pilots.npz --channel-axes tap,user,antenna"), "one_sided_values"));
    assert!(beside("offset-beside-pilots.npz --channel-axes tap,user,antenna")["inputs"][0]["variable"] == "h_re,h_im");
    folder.refuses(&format!("{CHANNEL} data/forms/paths.npz"), &["gain [5], angles [5]", "--channel-variable"]);
    let bits = folder.json("precode --fft 32 --input data/forms/bits.npy --output w.npy");
    assert!(has_note(&bits, "symbols_like_indices"));
}

/// A file of 400 000 drops, 8 users and 64 antennas that takes no room on the disk. Only its first drops have values.
fn write_large_channel(folder: &Folder) {
    let link = |index: u32| Complex64::cis(f64::from(index).powi(2));
    folder.save("small.npy", &[8, 8, 64], (0..8 * 512).map(link));
    let mut bytes = folder.read("small.npy");
    let shape = bytes.windows(7).position(|window| window == b"(8, 8, ").unwrap();
    let end = bytes.iter().position(|&byte| byte == b'\n').unwrap();
    bytes.splice(shape + 1..shape + 2, *b"400000");
    bytes.drain(end..end + 5);
    folder.write("large.npy", &bytes);
    let file = std::fs::File::options().append(true).open(folder.path("large.npy")).unwrap();
    file.set_len((end + 1 + 400_000 * 512 * 16) as u64).unwrap();
}

#[test]
fn memory_follows_the_drops_in_use_and_is_checked_before_reading() {
    let folder = Folder::new();
    write_large_channel(&folder);
    let limited = |options: &str| {
        let arguments = format!("loopback --channel-axes drop,user,antenna --fft 16 --coherence 1 --json {options}");
        folder.wrapped(&["sh", "-c", "ulimit -v 1000000; exec \"$0\" \"$@\""], &arguments).output().unwrap()
    };
    let [small, large] =
        ["small", "large"].map(|name| report(&limited(&format!("--channel {name}.npy --symbols 4")), 0));
    assert_eq!(small["users"], large["users"]);
    let refused = limited("--channel large.npy --symbols 400000");
    assert!(refused.status.code() == Some(2) && String::from_utf8_lossy(&refused.stderr).contains("3125 MiB"));
}
