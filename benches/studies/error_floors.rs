//! On a link with hardly any noise, the frame receiver adds no errors of its own.

use crate::capture::*;
use crate::common::*;

const CLEAN: &str = "loopback --coherence 0 --precoder zf --dac ideal --snr 50";

#[test]
fn data_are_never_taken_for_a_tone() {
    // BPSK makes a line by chance in one frame of some hundreds, and cancelling it would cost that frame 20 dB.
    for seed in 1..=3 {
        let link = format!("--antennas 8 --users 2 --fft 128 --modulation bpsk --seed {seed}");
        let report = json(&format!("{CLEAN} {link} --frames on --symbols 90000"));
        let frames = report["frame_log"].as_array().unwrap();
        let worst = frames.iter().map(|frame| number(frame, "evm_db")).fold(f64::MIN, f64::max);
        assert!(frames.len() > 900 && worst < -50.0 && has_no_notes(&report), "{worst} {}", report["notes"]);
    }
}

#[test]
fn on_one_carrier_the_frames_own_mean_is_not_taken_for_dc_and_real_dc_goes() {
    let link = "--antennas 8 --users 2 --fft 1 --modulation 256qam";
    let known = number(&json(&format!("{CLEAN} {link} --symbols 5000")), "evm_db");
    for data in [8, 64] {
        let report = json(&format!("{CLEAN} {link} --frames on --frame-data {data} --symbols 1000000"));
        assert!(number(&report, "evm_db") < known + 1.5 && has_no_notes(&report), "{report}");
    }
    let link = format!("{link} --precoder zf --dac ideal --frames on");
    let sent = Capture::of(&link, 200_000).noisy(30.0);
    let [clean, offset] = [0.0, dbc(-5.0)].map(|dc| sent.map(|_, _, x| x + dc).decode(&link));
    assert!(has_no_notes(&offset), "{}", offset["notes"]);
    assert_near(number(&offset, "evm_db"), number(&clean, "evm_db"), 0.3);
}

#[test]
fn a_gain_that_changes_from_symbol_to_symbol_is_followed_as_well_as_if_it_were_known() {
    for link in [
        "--antennas 32 --users 2 --fft 256 --precoder cascade --modulation 256qam --snr 30",
        "--antennas 64 --users 2 --fft 256 --precoder cascade --modulation 256qam --snr 30 --seed 3",
        "--antennas 64 --users 2 --fft 256 --precoder cascade --modulation 1024qam --snr 40 --seed 5",
        "--antennas 64 --users 1 --fft 256 --precoder cascade --modulation 8psk --snr 30",
        "--antennas 16 --users 2 --fft 64 --cp 16 --precoder zf --dac ideal --pa rapp --modulation 64qam --snr 40",
    ] {
        let run = |more: &str| json(&format!("loopback --coherence 0 {link} {more}"));
        let (known, framed) = (run("--symbols 400"), run("--frames on --symbols 1500"));
        assert!(number(&framed, "evm_db") < number(&known, "evm_db") + 1.0, "{link}: {}", framed["evm_db"]);
        assert!(number(&framed, "ber") < 2.0 * number(&known, "ber") + 3e-5, "{link}: {}", framed["ber"]);
    }
}
