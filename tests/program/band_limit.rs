//! `--band-limit`, against the same steps in plain f64.

use crate::common::*;
use num_complex::{Complex32, Complex64};
use std::f64::consts::{FRAC_PI_2, TAU};

const FFT: usize = 64;
const PREFIX: usize = 12;
const RAMP: usize = 5;
const SYMBOL: usize = FFT + PREFIX;

/// One antenna's stream from its symbols, which have no prefix. Bins -19 to 19 are in use, but for DC.
fn limited(bodies: &[&[Complex32]]) -> Vec<Complex64> {
    let mut stream = vec![Complex64::ZERO; bodies.len() * SYMBOL + RAMP];
    let rise = |sample: usize| (FRAC_PI_2 * ((sample as f64 + 0.5) / RAMP as f64).min(1.0)).sin().powi(2);
    for (symbol, body) in bodies.iter().enumerate() {
        for bin in (-19..=19).filter(|&bin| bin != 0) {
            let tone = |time: f64| Complex64::cis(TAU * f64::from(bin) * time / FFT as f64);
            let terms = body.iter().enumerate().map(|(n, x)| Complex64::new(x.re.into(), x.im.into()) / tone(n as f64));
            let amplitude = terms.sum::<Complex64>() / FFT as f64;
            for sample in 0..SYMBOL + RAMP {
                let window = rise(sample) * rise(SYMBOL + RAMP - 1 - sample);
                stream[symbol * SYMBOL + sample] += amplitude * tone(sample as f64 - PREFIX as f64) * window;
            }
        }
    }
    stream
}

#[test]
fn precode_gives_the_in_band_part_with_its_ramps() {
    let folder = Folder::new();
    let point = |index: u32| Complex64::cis(TAU * (f64::from((index * index / 7) % 4) + 0.5) / 4.0);
    folder.save("s.npy", &[5, 38, 2], (0..380).map(point));
    for options in [
        "--precoder zf",
        "--precoder cascade --dac phase:3",
        "--pa rapp --sigma-delta 1 --oversampling 1",
        "--dac ideal",
    ] {
        let command = format!("precode --input s.npy --antennas 6 --fft {FFT} --cp {PREFIX} --batch 2 {options}");
        folder.json(&format!("{command} --output full.npy"));
        folder.json(&format!("{command} --output cut.npy --band-limit on --ramp {RAMP}"));
        let ((shape, full), (same_shape, cut)) = (folder.load("full.npy"), folder.load("cut.npy"));
        assert_eq!(shape, same_shape);
        for antenna in 0..6 {
            let bodies: Vec<_> = full.chunks(SYMBOL).skip(antenna).step_by(6).map(|row| &row[PREFIX..]).collect();
            for (got, expected) in cut.chunks(SYMBOL).skip(antenna).step_by(6).flatten().zip(limited(&bodies)) {
                assert!((Complex64::new(got.re.into(), got.im.into()) - expected).norm() < 1e-5, "{options}");
            }
        }
    }
}

#[test]
fn the_users_notice_nothing() {
    for link in [
        "--precoder maxmin",
        "--precoder cascade --modulation 64qam",
        "--precoder zf --dac phase:1",
        "--precoder zf --dac ideal --fft 300",
        "--precoder zf --pa rapp --sigma-delta 1 --oversampling 1",
        "--precoder greedy --frames on --symbols 300",
        "--precoder zf --channel rayleigh:10 --frames on --symbols 300",
    ] {
        let command = format!("loopback --antennas 16 --users 2 --fft 256 --cp 25 --snr 25 --symbols 60 {link}");
        let (full, cut) = (json(&command), json(&format!("{command} --band-limit on")));
        assert_near(number(&cut, "evm_db"), number(&full, "evm_db"), 0.1);
        assert!(number(&cut, "aclr_db") < -35.0 && !has_note(&cut, "echoes_in_ramp"), "{link}: {}", cut["aclr_db"]);
    }
}

#[test]
fn a_ramp_that_the_echoes_reach_into_is_named_and_costs_what_it_should() {
    let link = "--antennas 8 --users 2 --fft 64 --cp 12 --channel rayleigh:8 --precoder zf --dac ideal --snr 60 \
                --symbols 200 --coherence 20 --band-limit on";
    let [clear, harmed] = [5, 12].map(|ramp| json(&format!("loopback {link} --ramp {ramp}")));
    assert!(!has_note(&clear, "echoes_in_ramp") && number(&clear, "distortion_db") < -70.0);
    assert!(has_note(&harmed, "echoes_in_ramp") && number(&harmed, "distortion_db") > -45.0);
    let swept = json(&format!("sweep {link} --ramp 12"));
    assert_near(number(&swept, "points/0/evm_db"), number(&harmed, "evm_db"), 0.2);
}

#[test]
fn a_recording_decodes_with_its_own_ramp() {
    let folder = Folder::new();
    for emit in ["antennas", "users"] {
        let link = format!("--antennas 16 --users 2 --fft 256 --cp 24 --precoder cascade --emit {emit} --snr 25");
        let evm = |limit: &str| {
            folder.json(&format!("tx {link} --output x {limit}"));
            let report = folder.json("rx --input x");
            // A recording of the antennas has one note, which says that it passed through the channel.
            assert_eq!(report["notes"].as_array().unwrap().len(), usize::from(emit == "antennas"));
            assert_eq!(report["frames"], 4);
            number(&report, "evm_db")
        };
        assert_near(evm("--band-limit on --ramp 16"), evm(""), 0.3);
    }
}

#[test]
fn what_cannot_be_limited_is_refused() {
    let folder = Folder::new();
    folder.refuses("loopback --band-limit on --fft 1", &["--band-limit", "OFDM"]);
    folder.refuses("loopback --band-limit on --fft 64 --subcarriers 64", &["64 of 64"]);
    folder.refuses("loopback --band-limit on --cp 8 --ramp 9", &["--ramp 9", "--cp"]);
    assert!(is_idle(&json("loopback --ramp 4 --symbols 4"), "--ramp"));
}

#[cfg(feature = "soapy")]
#[test]
fn ota_decodes_it_and_a_radio_that_gets_the_full_band_is_announced() {
    use crate::radio::{array, users};
    let folder = Folder::new();
    let run = |options: &str, taps: usize| {
        let radios = format!("{} {}", array("uhd", ""), users("uhd", &format!("taps={taps}")));
        let link = "--antennas 8 --users 2 --fft 256 --rate 1.92M --precoder cascade --symbols 1000";
        let output = folder.run(&format!("ota {link} {radios} {options} --json"));
        (report(&output, 0), String::from_utf8_lossy(&output.stderr).contains("full band"))
    };
    let ((full, is_full_announced), (cut, is_cut_announced)) = (run("--band-limit off", 4), run("", 4));
    assert!(is_full_announced && !is_cut_announced && has_no_notes(&cut), "{}", cut["notes"]);
    assert_near(number(&cut, "evm_db"), number(&full, "evm_db"), 0.5);
    assert!(has_note(&run("--cp 24 --ramp 20", 12).0, "sounded_echoes_in_ramp"));
}
