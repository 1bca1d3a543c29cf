//! On a link with hardly any noise, the frame receiver adds no errors of its own.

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
