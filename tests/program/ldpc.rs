//! `--code ldpc:RATE`, against Sionna's decoder.

use crate::common::*;

const WHITE_NOISE: &str = "--channel awgn --antennas 1 --users 1 --dac ideal --precoder zf --fft 256";

#[test]
fn the_block_error_rate_in_white_noise_is_within_three_tenths_of_a_db_of_sionnas() {
    let thresholds = std::fs::read_to_string(project("tests/data/vectors/ldpc_thresholds.txt")).unwrap();
    assert_eq!(thresholds.lines().count(), 8);
    for line in thresholds.lines() {
        let numbers: Vec<f64> = line.split(' ').map(|number| number.parse().unwrap()).collect();
        let [label_bits, rate, sent, snr] = numbers[..] else { panic!("{line}") };
        let modulation = if label_bits == 2.0 { "qpsk".to_owned() } else { format!("{}qam", label_bits.exp2()) };
        let span = sent / label_bits / 150.0;
        let code = format!("--modulation {modulation} --code ldpc:{rate} --codeword {span} --symbols {}", 400.0 * span);
        // No decoder is much better than Sionna's, so the lower SNR shows that errors are counted.
        let report = json(&format!("sweep {WHITE_NOISE} {code} --snr={},{}", snr + 0.3, snr - 0.6));
        assert!(number(&report, "points/0/bler") < 0.1 && number(&report, "points/1/bler") > 0.1, "{line}");
        assert_eq!(report["points"][0]["blocks"], 400);
    }
}

#[test]
fn it_mends_what_one_bit_and_fading_do_with_any_constellation_and_in_frames() {
    for link in [
        "--antennas 40 --users 19 --fft 128 --modulation bpsk --code ldpc:1/3",
        "--antennas 32 --users 3 --fft 100 --modulation 8psk --code ldpc:0.6 --frames",
        "--antennas 32 --users 2 --fft 1 --modulation 16qam --code ldpc:1/2 --precoder cascade --symbols 8192 --snr 4",
        "--antennas 4 --users 2 --fft 2048 --modulation 1024qam --code ldpc:3/4 --dac ideal --snr 33 --symbols 20",
        "--antennas 4 --users 2 --fft 64 --code ldpc:0.1 --dac ideal --snr=-3",
    ] {
        let report = json(&format!("loopback --symbols 640 {link}"));
        assert!(number(&report, "ber") > 2e-3 && number(&report, "blocks") > 5.0, "{link}: {}", report["ber"]);
        assert!(report["bler"] == 0.0 && report["coded_ber"] == 0.0, "{link}: {}", report["bler"]);
    }
}

#[test]
fn a_run_without_errors_allows_for_a_whole_failed_block() {
    let report = json(&format!("loopback {WHITE_NOISE} --code ldpc:1/2 --codeword 16 --symbols 1600"));
    assert!(report["blocks"] == 100 && report["coded_bits"] == 240_000 && report["block_errors"] == 0);
    assert_near(number(&report, "bler_interval/1"), 0.037, 0.002);
    assert!(number(&report, "coded_ber_interval/1") > 0.02 * number(&report, "bler_interval/1"));
}

#[test]
fn bad_rates_and_lengths_are_refused() {
    let folder = Folder::new();
    for code in ["ldpc", "ldpc:1", "ldpc:1/0", "ldpc:half", "2/3"] {
        folder.refuses(&format!("loopback --code {code}"), &["ldpc:RATE", "like ldpc:1/2"]);
    }
    folder.refuses("loopback --code ldpc:1/2 --fft 32 --coherence 1", &["36 bits", "too short"]);
    folder.refuses("loopback --code ldpc:1/2 --codeword 3 --frames", &["--codeword 3", "64 symbols"]);
    folder.refuses("loopback --code ldpc:1/2 --codeword 1000", &["1200000 bits"]);
}
