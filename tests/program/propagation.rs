//! Delays, echoes beyond the prefix, and a channel that changes within a symbol.

use crate::capture::{gaussian, random};
use crate::common::*;
use num_complex::Complex64;
use std::f64::consts::{PI, TAU};

const SIZES: &str = "--fft 256 --subcarriers 150 --dac ideal --precoder zf --modulation 64qam --snr 15";

/// Saves 2 users by 8 antennas as `taps.npy` and as `response.npy`. Each user's `count` taps begin after its delay.
fn save_channel(folder: &Folder, count: usize, delays: [f64; 2]) {
    let mut random = random(count as u64);
    let taps: Vec<Complex64> = (0..16 * count).map(|_| gaussian(&mut random)).collect();
    let response = |index: usize| {
        let (link, subcarrier) = (index / 150, (index % 150) as f64);
        let frequency = subcarrier - if subcarrier < 75.0 { 75.0 } else { 74.0 };
        let phasor = |tap: usize| Complex64::cis(-TAU * frequency * (tap as f64 + delays[link / 8]) / 256.0);
        (0..count).map(|tap| taps[link * count + tap] * phasor(tap)).sum::<Complex64>()
    };
    folder.save("response.npy", &[2, 8, 150], (0..16 * 150).map(response));
    let length = count + delays[0].max(delays[1]) as usize;
    let delayed = |index: usize| {
        let (link, tap) = (index / length, (index % length).checked_sub(delays[index / length / 8] as usize));
        tap.filter(|&tap| tap < count).map_or(Complex64::ZERO, |tap| taps[link * count + tap])
    };
    folder.save("taps.npy", &[2, 8, length as u64], (0..16 * length).map(delayed));
}

const AS_TAPS: &str = "--channel taps.npy --channel-axes user,antenna,tap";
const AS_RESPONSE: &str = "--channel response.npy --channel-axes user,antenna,subcarrier";

#[test]
fn a_time_of_flight_changes_nothing() {
    let run = |delays: [f64; 2], options: &str| {
        let folder = Folder::new();
        save_channel(&folder, 4, delays);
        folder.json(&format!("loopback {SIZES} --cp 18 --symbols 600 {options}"))
    };
    let near = run([0.0; 2], AS_TAPS);
    for delays in [[30.0, 30.0], [3.0, 100.0]] {
        let far = run(delays, AS_TAPS);
        assert!(has_no_notes(&far) && number(&far, "distortion_db") < -100.0, "{}", far["notes"]);
        assert_near(number(&far, "evm_db"), number(&near, "evm_db"), 0.01);
    }
    let (near, sounded) = (run([0.0; 2], AS_RESPONSE), run([0.0; 2], &format!("{AS_RESPONSE} --frames on")));
    for delays in [[20.0, 20.0], [-12.5, 70.3], [127.0, -128.0]] {
        assert_near(number(&run(delays, AS_RESPONSE), "evm_db"), number(&near, "evm_db"), 0.01);
        let far = run(delays, &format!("{AS_RESPONSE} --frames on"));
        assert!(has_no_notes(&far), "{delays:?}: {}", far["notes"]);
        assert_near(number(&far, "evm_db"), number(&sounded, "evm_db"), 0.2);
    }
}

#[test]
fn a_response_that_outlasts_the_prefix_interferes_as_its_taps_do() {
    for (count, delays, frames) in
        [(60, [0.0, 0.0], "off"), (40, [50.0, 7.0], "off"), (100, [0.0, 0.0], "off"), (40, [0.0, 9.0], "on")]
    {
        let folder = Folder::new();
        save_channel(&folder, count, delays);
        let run = |options: String| folder.json(&format!("loopback {SIZES} --symbols 300 --frames {frames} {options}"));
        let [taps, response] = [AS_TAPS, AS_RESPONSE].map(|channel| run(format!("{channel} --cp 18")));
        assert!(has_note(&response, "short_prefix") && number(&taps, "ber") > 0.02, "{count}: {}", taps["ber"]);
        assert_near(number(&response, "evm_db"), number(&taps, "evm_db"), 0.7);
        let covered = run(AS_RESPONSE.to_owned());
        assert!(!has_note(&covered, "short_prefix") && number(&covered, "evm_db") < number(&taps, "evm_db") - 2.0);
    }
}

#[test]
fn subcarriers_that_are_unrelated_have_no_echoes() {
    let (folder, mut random) = (Folder::new(), random(1));
    folder.save("response.npy", &[2, 8, 150], (0..16 * 150).map(|_| gaussian(&mut random)));
    let report = folder.json(&format!("loopback {SIZES} --symbols 8 {AS_RESPONSE}"));
    assert!(has_no_notes(&report) && number(&report, "distortion_db") < -100.0);
}

/// The share of a Jakes channel's power that leaves its subcarrier, for a largest shift in subcarrier spacings.
fn inter_carrier_share(shift: f64) -> f64 {
    let kept = |step: u32| {
        let angle = PI * shift * (PI * (f64::from(step) + 0.5) / 1000.0).cos();
        (angle.sin() / angle).powi(2) / 1000.0
    };
    1.0 - (0..1000).map(kept).sum::<f64>()
}

#[test]
fn fast_motion_has_its_inter_carrier_interference() {
    for (doppler, channel) in [(150, "rayleigh:1"), (926, "rayleigh:1"), (926, "rayleigh:4"), (3000, "rayleigh:1")] {
        let report = json(&format!(
            "loopback --antennas 16 --users 2 --channel {channel} --precoder zf --dac ideal --fft 128 --doppler {doppler} \
             --coherence 1 --drop 2 --snr 100 --symbols 300"
        ));
        // Zero-forcing has a power gain of (M - K) / K on the mean channel, and none on its change.
        let share = inter_carrier_share(f64::from(doppler) / 15e3);
        assert_near(number(&report, "evm_db"), 10.0 * (share / (1.0 - share) / 7.0).log10(), 0.5);
    }
    Folder::new().refuses("loopback --doppler 30k", &["--doppler", "22500 Hz"]);
}

#[test]
fn the_emitted_samples_move_within_a_symbol_too() {
    // One direct path shifts the carrier, so the prefix is the end of the symbol, turned back by the same angle each time.
    let folder = Folder::new();
    folder.json(
        "tx --antennas 1 --users 1 --channel awgn --dac ideal --fft 64 --cp 16 --doppler 3k --frames off --emit users \
         --symbols 20 --output x",
    );
    let bytes = folder.read("x.sigmf-data");
    let part = |bytes: &[u8]| f64::from(i16::from_le_bytes([bytes[0], bytes[1]]));
    let samples: Vec<Complex64> = bytes.chunks(4).map(|bytes| Complex64::new(part(bytes), part(&bytes[2..]))).collect();
    let pairs = || samples.chunks(80).flat_map(|symbol| symbol[..16].iter().zip(&symbol[64..]));
    let overlap: Complex64 = pairs().map(|(early, late)| late * early.conj()).sum();
    assert_near(overlap.norm() / pairs().map(|(early, _)| early.norm_sqr()).sum::<f64>(), 1.0, 2e-3);
    assert!((0.01..=TAU * 0.2).contains(&overlap.arg().abs()), "{}", overlap.arg());
}
