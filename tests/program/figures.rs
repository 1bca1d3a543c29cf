//! Figures that a reviewer would check: the receiver's gain, rates, distortion, and the limits of precoders.

use crate::common::*;
use serde_json::Value;

fn point(options: &str) -> Value {
    json(&format!("sweep {options}"))["points"][0].clone()
}

#[test]
fn the_known_gain_carries_no_data() {
    // A constant envelope sends only the phase, so the inner and the corner points of 16-QAM arrive alike.
    let one_link = "--antennas 1 --users 1 --fft 1 --modulation 16qam --snr 40";
    for case in [
        "--dac phase:inf --precoder squid --symbols 12800",
        "--dac phase:inf --precoder squid --symbols 4000 --coherence 1",
        "--dac phase:inf --precoder squid --symbols 12800 --receiver-gain blind",
    ] {
        let point = point(&format!("{one_link} {case}"));
        assert_near(number(&point, "ber"), 0.127, 0.008);
        assert!(point["sum_rate"].as_f64().is_none_or(|rate| rate < 3.5), "{case}");
    }
}

#[test]
fn greedy_is_ahead_of_msm_with_either_gain() {
    for gain in ["known", "blind"] {
        let report = json(&format!(
            "sweep --antennas 64 --users 8 --fft 1 --modulation 16qam --snr 15 --symbols 6400 --precoder msm,greedy --receiver-gain {gain}"
        ));
        assert_near(number(curve(&report, "greedy")[0], "ber"), 8e-4, 2e-4);
        assert_near(number(curve(&report, "msm")[0], "ber"), 4e-3, 1e-3);
    }
}

#[test]
fn the_known_gain_includes_what_shrinks_the_constellation() {
    let compressed = "--modulation 64qam --pa rapp --drive average --back-off 3 --snr 50 --precoder zf";
    for case in [
        format!("{compressed} --fft 256 --symbols 200"),
        format!("{compressed} --fft 64 --symbols 400"),
        format!("{compressed} --fft 1 --symbols 2560"),
        "--fft 128 --modulation 64qam --pa twta --snr 40 --precoder maxmin --symbols 1024 --coherence 128".to_owned(),
        "--antennas 256 --users 2 --fft 1 --precoder greedy --modulation 16qam --estimation-error 0.3 --symbols 2560"
            .to_owned(),
    ] {
        let [known, blind] = ["known", "blind"].map(|gain| point(&format!("{case} --receiver-gain {gain}")));
        assert!(number(&known, "distortion_db") < number(&blind, "distortion_db") + 0.3, "{case}");
    }
}

#[test]
fn the_last_symbol_of_a_channel_gets_no_blind_gain_of_its_own() {
    let options =
        "--antennas 8 --users 1 --fft 1 --dac ideal --precoder zf --modulation 16qam --snr 40 --symbols 12900";
    assert_eq!(point(&format!("{options} --receiver-gain blind --coherence 129"))["bit_errors"], 0);
}

#[test]
fn rates_are_unbiased_at_any_sqinr() {
    let low = point("--antennas 64 --users 16 --precoder zf --snr=-20 --predict on --symbols 64");
    assert_near(number(&low, "sum_rate"), 0.44, 0.01);
    for case in [
        "--antennas 2 --users 32 --precoder mrt --dac ideal --snr 30",
        "--antennas 16 --users 4 --snr 30",
        "--antennas 16 --users 4 --precoder wf --dac ideal --estimation-error 0.5 --snr 20",
        "--antennas 4 --users 1 --precoder mrt --dac ideal --snr=-30",
    ] {
        let point = point(&format!("{case} --fft 256 --modulation 16qam --predict on --symbols 128 --coherence 8"));
        assert_near(number(&point, "sum_rate") / number(&point, "predicted_sum_rate"), 1.0, 0.015);
    }
}

#[test]
fn the_distortion_is_the_evm_without_the_noise() {
    for case in ["", "--pa rapp", "--fft 1"] {
        let at = |snr: u32| json(&format!("loopback --precoder zf --symbols 256 {case} --snr {snr}"));
        let [noisy, quiet] = [at(0), at(300)];
        assert_near(number(&noisy, "distortion_db"), number(&quiet, "evm_db"), 0.01);
        assert_near(number(&noisy, "users/1/distortion_db"), number(&quiet, "users/1/evm_db"), 0.01);
        assert!(number(&noisy, "evm_db") > number(&quiet, "evm_db") + 3.0);
    }
}

#[test]
fn leakage_and_peaks_are_those_of_the_stream() {
    let ideal = json("loopback --dac ideal --symbols 200");
    assert_near(number(&ideal, "aclr_db"), -33.0, 0.7);
    assert_near(number(&json("loopback --pa rapp --symbols 200"), "aclr_db"), -32.0, 0.7);
    // One user's matched filter on a flat channel of equal gains gives every antenna the same Gaussian signal.
    let folder = Folder::new();
    folder.save("ones.npy", &[1, 2], [1.0.into(); 2]);
    let gaussian = folder.json("loopback --channel ones.npy --dac ideal --precoder mrt");
    assert_near(number(&gaussian, "rf_papr_db"), 10.0 * 1e4f64.ln().log10(), 0.4);
}

#[test]
fn a_sweep_has_those_figures_as_columns() {
    let folder = Folder::new();
    let cell = |output: &str, title: &str| {
        let mut table = csv::Reader::from_path(folder.path(output).join("results.csv")).unwrap();
        let place = table.headers().unwrap().iter().position(|header| header == title).unwrap();
        table.records().next().unwrap().unwrap()[place].parse::<f64>().ok()
    };
    for (output, options, titles) in [
        ("ofdm", "--pa rapp --fft 256 --symbols 160 --coherence 8", &["aclr_db", "rf_papr_db", "distortion_db"][..]),
        ("flat", "--precoder greedy --fft 1 --symbols 512 --coherence 128", &["predicted_ser"]),
    ] {
        folder.json(&format!("sweep {options} --snr 5 --output {output}"));
        let single = folder.json(&format!("loopback {options} --snr 5"));
        for title in titles {
            assert_near(cell(output, title).unwrap() / number(&single, title), 1.0, 1e-6);
        }
    }
    assert!(cell("flat", "aclr_db").is_none() && cell("ofdm", "predicted_ser").is_none());
}

#[test]
fn slp_has_no_floor_behind_amplifiers() {
    let ber = |options: &str| {
        number(&point(&format!("--preset sigma-delta-slp --snr 70 --symbols 8 --precoder {options}")), "ber")
    };
    assert!(ber("slp --sigma-delta 1 --linear-tail 1 --slp-form printed") > 2e-3);
    for scheme in [
        "--sigma-delta 1 --linear-tail 1",
        "--drive 1db --linear-tail 1",
        "--sigma-delta 1 --pa twta --antennas 16 --users 3 --fft 128 --subcarriers 72 --seed 5",
    ] {
        assert!(ber(&format!("slp {scheme}")) < 4e-5, "{scheme}");
    }
}

#[test]
fn no_iteration_count_is_worse_than_the_start() {
    for size in [
        "--antennas 64 --users 8 --fft 256 --modulation 16qam --snr 10 --symbols 8",
        "--antennas 8 --users 2 --fft 64 --snr 15 --symbols 100",
        "--antennas 32 --users 4 --fft 64 --modulation 16qam --dac phase:3 --snr 20 --symbols 32",
        "--antennas 32 --users 4 --fft 64 --channel ula --snr 20 --symbols 32",
    ] {
        let start = point(&format!("{size} --precoder wf"));
        let report = json(&format!("sweep {size} --precoder squid-fast,squid,greedy,magiq --vary iterations=1:1:8,40"));
        for point in report["points"].as_array().unwrap() {
            let case = format!("{size}: {} after {}", point["precoder"], point["value"]);
            assert!(number(point, "evm_db") < number(&start, "evm_db") + 0.1, "{case}");
            assert!(point["precoder"] == "squid" || number(point, "ber") < number(&start, "ber"), "{case}");
        }
    }
}

#[test]
fn a_sweep_that_is_not_the_one_meant_says_so() {
    for (options, code) in [
        ("--channel data/channels/clean.npy --channel-axes drop,tap,user,antenna --vary separation=1,2", "idle_option"),
        ("--vary users=1,2 --users 4", "idle_option"),
        ("--vary users=1,2 --precoder zf@users=3", "repeated_point"),
    ] {
        assert!(has_note(&json(&format!("sweep --fft 16 --symbols 2 {options}")), code), "{options}");
    }
}

#[test]
fn a_floor_from_the_receivers_gain_is_named() {
    for (options, code) in [
        ("--precoder slp --fft 1", "scale_not_learnable"),
        ("--precoder mrt --fft 256 --receiver-gain blind", "blind_gain_rough"),
    ] {
        let run = |more: &str| json(&format!("loopback --antennas 4 --users 1 --pa clip --snr 60 --symbols 40 {more}"));
        assert!(has_note(&run(&format!("{options} --modulation 64qam")), code), "{options}");
        assert!(!has_note(&run(options), code) && !has_note(&run("--modulation 64qam --fft 32"), code));
    }
}

#[test]
fn a_prediction_that_the_run_contradicts_gets_a_note() {
    let greedy = "--precoder greedy --modulation 16qam --users 4";
    for (options, code, is_far) in [
        (format!("{greedy} --antennas 32 --snr 30"), "ser_prediction_off", true),
        (format!("{greedy} --antennas 256 --snr 0"), "ser_prediction_off", false),
        ("--antennas 16 --users 1 --precoder zf --snr 30".to_owned(), "rate_prediction_off", true),
        ("--antennas 64 --users 16 --precoder zf --snr 10".to_owned(), "rate_prediction_off", false),
    ] {
        for command in ["loopback", "sweep"] {
            let report = json(&format!("{command} --fft 1 --symbols 6400 {options}"));
            assert_eq!(has_note(&report, code), is_far, "{command} {options}");
        }
    }
}
