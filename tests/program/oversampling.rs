//! Amplifiers that see the interpolated signal. `tests/check_leakage.py` holds their regrowth against NumPy.

use crate::common::*;
use num_complex::Complex64;
use std::f64::consts::TAU;

#[test]
fn a_limiter_acts_on_the_interpolated_symbol_as_in_plain_f64() {
    for (fft, factor, band_limit) in [(64, 4, "on"), (64, 3, "off"), (45, 2, "on"), (20, 8, "off")] {
        let folder = Folder::new();
        let point = |index: u32| Complex64::cis(TAU * (f64::from((index * index / 7) % 4) + 0.5) / 4.0);
        folder.save("s.npy", &[1, 12, 1], (0..12).map(point));
        let command = format!("precode --input s.npy --antennas 2 --fft {fft} --cp 0 --precoder zf --dac one-bit");
        folder.json(&format!("{command} --output dac.npy"));
        let amplifier = format!("--pa clip --drive average --oversampling {factor} --band-limit {band_limit} --ramp 0");
        folder.json(&format!("{command} {amplifier} --output sent.npy"));
        let ((_, from_dac), (_, sent)) = (folder.load("dac.npy"), folder.load("sent.npy"));
        // The values at `count` times in a symbol, of the `bins` of its `samples`.
        let resample = |samples: &[Complex64], bins: &[i32], count: usize| -> Vec<Complex64> {
            let tone = |bin: i32, n: usize, of: usize| Complex64::cis(TAU * f64::from(bin) * n as f64 / of as f64);
            let amplitude =
                |bin: i32| samples.iter().enumerate().map(|(n, x)| x / tone(bin, n, samples.len())).sum::<Complex64>();
            let amplitudes: Vec<Complex64> = bins.iter().map(|&bin| amplitude(bin) / samples.len() as f64).collect();
            (0..count)
                .map(|n| bins.iter().zip(&amplitudes).map(|(&bin, size)| size * tone(bin, n, count)).sum())
                .collect()
        };
        let all: Vec<i32> = (0..fft as i32).map(|bin| bin - fft as i32 / 2).collect();
        let passed: Vec<i32> =
            all.iter().copied().filter(|bin| band_limit == "off" || (1..=6).contains(&bin.abs())).collect();
        for (from_dac, sent) in from_dac.chunks(fft).zip(sent.chunks(fft)) {
            let from_dac: Vec<Complex64> = from_dac.iter().map(|x| Complex64::new(x.re.into(), x.im.into())).collect();
            let (envelope, interpolated) = (from_dac[0].norm(), resample(&from_dac, &passed, factor * fft));
            let limited: Vec<Complex64> = interpolated.iter().map(|x| x / (x.norm() / envelope).max(1.0)).collect();
            assert_ne!(limited, interpolated);
            for (got, expected) in sent.iter().zip(resample(&limited, &all, fft)) {
                assert!(
                    (Complex64::new(got.re.into(), got.im.into()) - expected).norm() < 2e-3 * envelope,
                    "{fft} {factor}"
                );
            }
        }
    }
}

#[test]
fn an_overdriven_amplifier_leaks_through_the_band_limit_by_default() {
    let run = |options: &str| json(&format!("loopback --antennas 8 --pa rapp --drive average --symbols 40 {options}"));
    let [hard, gentle] = [0, 12].map(|back_off| run(&format!("--band-limit on --back-off {back_off}")));
    assert!(hard["config"]["oversampling"] == 4 && run("")["config"]["oversampling"] == 1);
    assert!(number(&hard, "aclr_db") > -22.0 && number(&gentle, "aclr_db") < number(&hard, "aclr_db") - 12.0);
    assert!(number(&run("--band-limit on --oversampling 1"), "aclr_db") < -50.0);
    assert!(is_idle(&json("loopback --oversampling 4 --symbols 1"), "--oversampling"));
    Folder::new().refuses("loopback --fft 1 --pa clip --oversampling 4", &["--oversampling", "one carrier"]);
}

#[test]
fn a_drive_to_the_peak_keeps_a_limiter_linear_between_the_samples_and_in_a_frames_fixed_symbols() {
    for options in ["--symbols 40", "--frames on --symbols 300 --dac one-bit", "--frames on --symbols 300"] {
        let report = json(&format!("loopback --antennas 8 --precoder zf --pa clip --band-limit on --snr 40 {options}"));
        assert!(report["overloads"] == 0 && number(&report, "aclr_db") < -55.0, "{options}: {}", report["aclr_db"]);
    }
}

#[test]
fn the_loop_around_oversampled_amplifiers_still_steers_their_error_away() {
    let distortion = |options: &str| {
        let link = "--channel ula --precoder zf --pa rapp --oversampling 4 --fft 256 --coherence 2 --symbols 20";
        number(&json(&format!("loopback {link} {options}")), "distortion_db")
    };
    assert!(distortion("--sigma-delta 1 --linear-tail 1") < distortion("") - 5.0);
}
