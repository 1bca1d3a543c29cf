//! What a run counts as one draw, and how it shows few errors. `benches/studies` holds the intervals to closed forms.

use crate::common::*;
use num_complex::Complex64;
use serde_json::Value;

const FLAT: &str = "--users 2 --fft 1 --dac ideal --precoder zf";

#[test]
fn frames_on_one_channel_are_one_cluster() {
    let options = "--antennas 8 --users 2 --fft 64 --snr 5 --frames --symbols 1800";
    let width = |coherence: u32| {
        let report = json(&format!("loopback {options} --coherence {coherence}"));
        number(&report, "ber_interval/1") / number(&report, "ber")
    };
    assert!(width(0) < 1.2 && width(900) > 2.0);
}

#[test]
fn a_healthy_run_has_a_narrow_interval_and_no_note() {
    // The channels of the last differ widely, but none comes near an error.
    let clean = format!("{FLAT} --antennas 2 --snr 100");
    for options in ["", "--preset lab", "--dac ideal --snr 30", "--preset lab --frames --dac ideal --snr 30", &clean] {
        let report = json(&format!("loopback {options}"));
        assert_eq!(report["notes"], serde_json::json!([]), "{options}");
        assert!(report["bit_errors"] == 0 || number(&report, "ber_interval/1") < 2.0 * number(&report, "ber"));
    }
}

/// Twenty drops of one link, from the strongest to the weakest. Returns the options and the mean BER.
fn fading_file(folder: &Folder) -> (&'static str, f64) {
    let amplitudes = || (0..20).map(|drop| 1.0 - 0.04 * f64::from(drop));
    folder.save("h.npy", &[20, 1, 1, 1], amplitudes().map(Complex64::from));
    let ber = amplitudes().map(|amplitude| 0.5 * libm::erfc(amplitude * 2f64.sqrt())).sum::<f64>() / 20.0;
    ("--channel h.npy --channel-gain raw --fft 64 --dac ideal --precoder zf --snr 6.0206", ber)
}

#[test]
fn a_file_is_used_in_whole_passes() {
    let folder = Folder::new();
    let (file, truth) = fading_file(&folder);
    let check = |report: &Value, point: &Value| {
        assert_eq!(number(point, "symbols") % (20.0 * number(report, "config/coherence")), 0.0);
        assert_near(number(point, "ber") / truth, 1.0, 0.04);
        assert_eq!(report["notes"], serde_json::json!([]));
    };
    for length in ["", "--errors 100000", "--max-symbols 1010", "--symbols 2180"] {
        let report = folder.json(&format!("sweep {file} {length}"));
        check(&report, &report["points"][0]);
    }
    for length in ["", "--symbols 2020", "--code 1/2"] {
        let report = folder.json(&format!("loopback {file} {length}"));
        check(&report, &report);
    }
    for index in 0..4 {
        folder.json(&format!("sweep {file} --shard {index}/4 --output s{index}"));
    }
    let merged = folder.json("merge s0 s1 s2 s3 --output all");
    check(&merged, &merged["points"][0]);
    for command in ["sweep", "loopback"] {
        assert!(has_note(&folder.json(&format!("{command} {file} --symbols 110")), "unfinished_pass"));
    }
}

#[test]
fn a_plot_marks_the_points_that_rest_on_few_errors() {
    let folder = Folder::new();
    folder.save("one.npy", &[1, 1], [1.0.into()]);
    let hollow_marks = |snrs: &str| {
        let options = "--channel one.npy --fft 64 --dac ideal --symbols 1000";
        let report = folder.json(&format!("sweep {options} --snr {snrs} --output out{snrs}"));
        let errors = curve(&report, "maxmin").into_iter().map(|point| number(point, "bit_errors"));
        let plot = folder.text(&format!("out{snrs}/ber.svg"));
        let marks = plot.lines().filter(|line| line.starts_with("<circle") && line.contains("#FFFFFF")).count();
        assert_eq!(marks, errors.filter(|errors| (1.0..10.0).contains(errors)).count());
        assert_eq!(plot.contains("too few errors"), marks > 0);
        marks
    };
    assert!(hollow_marks("0,5") == 0 && hollow_marks("5,11.8,20") == 1);
}
