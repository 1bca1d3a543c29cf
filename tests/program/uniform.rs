//! `--dac uniform:B`, against Max's table and plain f64.

use crate::common::*;
use num_complex::Complex64;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// The step and the mean squared error for a Gaussian of unit variance, from 1 bit up.
const MAX: [(f64, f64); 5] =
    [(1.596, 0.3634), (0.9957, 0.1188), (0.5860, 0.03744), (0.3352, 0.01154), (0.1881, 0.00349)];

#[test]
fn the_distortion_is_that_of_maxs_table_at_each_antennas_own_level() {
    let folder = Folder::new();
    folder.save("h.npy", &[1, 3], [0.1, 1.0, 0.01].map(Complex64::from));
    for (bits, (_, error)) in (1..).zip(MAX) {
        // One user's antennas carry one signal at three levels, so their errors add as the signal does.
        let link = "--channel h.npy --precoder zf --fft 512 --subcarriers 512 --modulation 64qam --symbols 600";
        let report = folder.json(&format!("loopback {link} --dac uniform:{bits}"));
        assert_near(number(&report, "distortion_db"), 10.0 * (error / (1.0 - error)).log10(), 0.1);
        assert_near(number(&report, "back_off_db"), 0.0, 0.1);
        assert!(has_no_notes(&report) && report.get("predicted_sum_rate").is_none());
    }
}

#[test]
fn one_bit_is_the_one_bit_dac_and_many_are_an_ideal_one() {
    let evm = |options: &str| number(&json(&format!("loopback --fft 128 --snr 25 --symbols 200 {options}")), "evm_db");
    for (uniform, other) in [
        ("--dac uniform:1", "--antenna-power optimal"),
        (
            "--dac uniform:1 --precoder wf --group 4 --dither 0.1",
            "--precoder wf --group 4 --dither 0.1 --antenna-power optimal",
        ),
        ("--dac uniform:1 --sigma-delta 1 --channel ula", "--sigma-delta 1 --channel ula"),
        ("--dac uniform:10 --precoder zf --frames", "--dac ideal --precoder zf --frames"),
        ("--dac uniform:12 --pa rapp --band-limit on", "--pa rapp --band-limit on"),
    ] {
        assert_near(evm(uniform), evm(other), 0.1);
    }
}

#[test]
fn the_loop_around_it_is_that_of_plain_f64() {
    let (folder, antennas, fft) = (Folder::new(), 12, 32);
    folder.save("s.npy", &[1, 18, 2], (0..36).map(|index| Complex64::cis(TAU * f64::from(index * index) / 7.0)));
    let samples = |options: &str| -> Vec<Complex64> {
        let link = format!("--antennas {antennas} --fft {fft} --cp 0 --precoder zf --weight-bits 32");
        let report = folder.json(&format!("precode --input s.npy --output x.npy {link} {options}"));
        assert_eq!(report["overloads"], 0, "{options}");
        let envelope = (18.0 / (antennas * fft) as f64).sqrt();
        folder.load("x.npy").1.iter().map(|x| Complex64::new(x.re.into(), x.im.into()) / envelope).collect()
    };
    let wanted = samples("--dac ideal");
    let peak = wanted.iter().map(|x| x.re.abs().max(x.im.abs())).fold(0.0, f64::max);
    for (bits, order) in [(2, 1), (4, 1), (3, 2), (6, 2)] {
        let sent = samples(&format!("--dac uniform:{bits} --sigma-delta {order}"));
        let step = 2.0 * FRAC_1_SQRT_2 / f64::from((1 << bits) - 1);
        let drive = (FRAC_1_SQRT_2 - f64::from(order - 1) * step) / peak;
        for sample in 0..fft {
            let mut errors = [Complex64::ZERO; 2];
            for index in (sample..).step_by(fft).take(antennas) {
                let input = wanted[index] * drive - if order == 1 { errors[0] } else { 2.0 * errors[0] - errors[1] };
                errors = [sent[index] - input, errors[0]];
                for (part, error) in [(sent[index].re, errors[0].re), (sent[index].im, errors[0].im)] {
                    assert_near((part / step).rem_euclid(1.0), 0.5, 1e-3);
                    assert!(error.abs() < 0.51 * step && part.abs() < 0.7072, "{bits} bits, order {order}");
                }
            }
        }
    }
}

#[test]
fn what_it_cannot_serve_is_refused() {
    let folder = Folder::new();
    folder.refuses("loopback --dac uniform:0", &["uniform:BITS", "1 to 12"]);
    folder.refuses("loopback --dac uniform:3 --precoder cascade", &["uniform:3", "cascade"]);
    folder.refuses("loopback --dac uniform:3 --dither auto", &["--dither auto", "phase DAC"]);
    folder.refuses("loopback --dac uniform:3 --pa rapp --sigma-delta 1", &["one element"]);
}
