//! The chain against formulas.

use crate::common::*;
use std::f64::consts::PI;

fn tail(x: f64) -> f64 {
    0.5 * libm::erfc(x / 2f64.sqrt())
}

fn white_noise(options: &str) -> serde_json::Value {
    let folder = Folder::new();
    folder.save("one.npy", &[1, 1], [1.0.into()]);
    folder.json(&format!("loopback --channel one.npy --dac ideal --precoder zf {options}"))
}

/// Cho and Yoon's exact BER of Gray-labelled square QAM.
fn qam_ber(order: u32, snr: f64) -> f64 {
    let levels = order.isqrt();
    let bit = |k: u32| -> f64 {
        let term = |i: u32| {
            let place = f64::from(i << (k - 1)) / f64::from(levels);
            let weight = (-1f64).powi(place as i32) * (f64::from(1 << (k - 1)) - (place + 0.5).floor());
            2.0 * weight * tail(f64::from(2 * i + 1) * (3.0 * snr / f64::from(order - 1)).sqrt())
        };
        (0..levels - (levels >> k)).map(term).sum::<f64>() / f64::from(levels)
    };
    (1..=levels.ilog2()).map(bit).sum::<f64>() / f64::from(levels.ilog2())
}

#[test]
fn the_ideal_chain_in_white_noise_has_the_closed_form_ber() {
    let psk = |order: f64, snr: f64| 2.0 / order.log2() * tail((2.0 * snr).sqrt() * (PI / order).sin());
    let cases = [
        ("bpsk", 4.0),
        ("qpsk", 7.0),
        ("8psk", 12.0),
        ("16psk", 17.0),
        ("16qam", 14.0),
        ("64qam", 20.0),
        ("256qam", 25.0),
        ("1024qam", 31.0),
    ];
    for ((modulation, db), size) in cases
        .into_iter()
        .zip(["--symbols 1000", "--fft 1 --symbols 400000", "--fft 75 --subcarriers 75 --symbols 6000"].iter().cycle())
    {
        let snr = 10f64.powf(db / 10.0);
        let expected = match modulation {
            "bpsk" => tail((2.0 * snr).sqrt()),
            "qpsk" => qam_ber(4, snr),
            "8psk" | "16psk" => psk(modulation.trim_end_matches("psk").parse().unwrap(), snr),
            _ => qam_ber(modulation.trim_end_matches("qam").parse().unwrap(), snr),
        };
        let report = white_noise(&format!("--modulation {modulation} --snr {db} {size}"));
        assert_near(number(&report, "ber"), expected, 0.04 * expected);
        assert_near(number(&report, "evm_db"), -db, 0.05);
        assert_near(number(&report, "users/0/sqinr_db"), db, 0.1);
    }
}

#[test]
fn the_code_has_its_published_ber_and_weaker_rates_do_worse() {
    let coded = |rate: &str, symbols: u32| {
        number(&white_noise(&format!("--code {rate} --snr 3 --fft 4096 --symbols {symbols}")), "coded_ber")
    };
    assert_near(coded("1/2", 3000), 3.8e-4, 0.6e-4);
    assert!(coded("3/4", 50) > 0.01 && coded("5/6", 50) > coded("3/4", 50));
    for rate in ["1/2", "3/4", "5/6"] {
        let report = json(&format!(
            "loopback --antennas 40 --users 18 --fft 32 --dac ideal --modulation 16qam --code {rate} --snr 18 --symbols 600"
        ));
        assert!(
            number(&report, "bit_errors") > 0.0
                && number(&report, "coded_bits") > 1e5
                && report["coded_bit_errors"] == 0,
            "{rate}"
        );
    }
}

#[test]
fn matched_transmission_has_the_ber_of_rayleigh_diversity() {
    // Two branches, each at the SNR of one bit of QPSK. On one subcarrier the power is one for every channel.
    let mean = (0.5 * 10f64.powf(0.5) / (1.0 + 0.5 * 10f64.powf(0.5))).sqrt();
    let expected = ((1.0 - mean) / 2.0).powi(2) * (2.0 + mean);
    let report =
        json("sweep --antennas 2 --users 1 --fft 1 --precoder mrt --dac ideal --snr 5 --symbols 200000 --coherence 10");
    assert_near(number(&report, "points/0/ber"), expected, 0.04 * expected);
}

#[test]
fn a_short_prefix_shows_as_the_interference_that_it_should() {
    let folder = Folder::new();
    folder.save(
        "echo.npy",
        &[9, 1, 1],
        (0..9).map(|tap| match tap {
            0 => 0.1.into(),
            8 => 1.0.into(),
            _ => 0.0.into(),
        }),
    );
    let run = |prefix: u32| {
        folder.json(&format!(
            "loopback --channel echo.npy --dac ideal --precoder zf --fft 64 --subcarriers 64 --snr 200 --symbols 2000 --cp {prefix}"
        ))
    };
    assert!(number(&run(8), "evm_db") < -100.0);
    let lost = 4.0f64 / 64.0;
    // The faint first echo sets the timing, so four of the late one's 64 samples belong to the symbol before. The own
    // symbol's part spreads to other subcarriers, the other's part is added, and the gain loses their share.
    assert_near(number(&run(4), "evm_db"), 10.0 * ((2.0 * lost - lost * lost) / (1.0 - lost).powi(2)).log10(), 0.15);
    assert!(has_note(&run(4), "short_prefix"));
}

#[test]
fn estimation_error_leaks_its_share_of_the_power() {
    let report = json(
        "loopback --antennas 64 --users 8 --fft 64 --dac ideal --precoder zf --snr 200 --estimation-error 0.1 --symbols 400 --coherence 4",
    );
    // The wanted gain is (1 - e) (M - K) / K, and the error brings e of the power of the other users' beams.
    assert_near(number(&report, "evm_db"), -10.0 * (0.9f64 * 7.0 / (0.1 * 7.0 / 8.0)).log10(), 0.2);
}

#[test]
fn greedy_meets_its_closed_form_ser() {
    for options in [
        "--users 8",
        "--users 8 --dac ideal",
        "--users 1 --modulation 256qam --dac ideal --power-limit antenna --snr 6",
    ] {
        let report = json(&format!(
            "loopback --antennas 256 --fft 1 --precoder greedy --modulation 16qam --snr 2 --symbols 6400 {options}"
        ));
        let expected = number(&report, "predicted_ser");
        assert_near(number(&report, "ser"), expected, 0.15 * expected);
    }
}

#[test]
fn signal_figures_have_their_known_values() {
    let one_bit = json("loopback --antennas 64 --users 32 --symbols 20");
    assert_near(number(&one_bit, "papr_db"), 0.0, 1e-3);
    assert_near(number(&one_bit, "back_off_db"), 0.0, 1e-3);
    // The error has 1 - 2 / π of the power. Were it white, the leakage would be -6.0 dB; it leans toward the band.
    assert_near(number(&one_bit, "aclr_db"), -6.4, 0.3);
    let ideal = json("loopback --dac ideal --symbols 20");
    assert!((9.0..14.0).contains(&number(&ideal, "papr_db")));
    let clipped = json("loopback --pa clip --symbols 20 --back-off 3");
    assert_near(number(&clipped, "back_off_db") - number(&clipped, "papr_db"), 3.0, 1e-3);
}
