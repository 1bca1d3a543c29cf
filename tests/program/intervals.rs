//! Intervals and the stopping rule, against closed forms.

use crate::common::*;
use num_complex::Complex64;
use serde_json::Value;

/// QPSK through zero-forcing to two users on a flat Rayleigh channel.
///
/// Each user's SNR is `snr / tr((H Hᴴ)⁻¹) = snr T (1 - d²) / 4`. The trace T of `H Hᴴ` is a sum of 2 M exponentials, as
/// in maximum-ratio combining, and the eigenvalues' relative distance d has the density `d² (1 - d²)^(M - 2)`.
fn zero_forcing_ber(antennas: i32, snr_db: f64) -> f64 {
    let branches = 2 * antennas;
    let combined = |per_branch: f64| {
        let wrong = (1.0 - (per_branch / (1.0 + per_branch)).sqrt()) / 2.0;
        let ways = |k: i32| (1..=k).map(|step| f64::from(branches - 1 + step) / f64::from(step)).product::<f64>();
        wrong.powi(branches) * (0..branches).map(|k| ways(k) * (1.0 - wrong).powi(k)).sum::<f64>()
    };
    let (mut sum, mut weights) = (0.0, 0.0);
    for step in 0..20_000 {
        // The steps are finest near d = 1, where the errors are.
        let root = (f64::from(step) + 0.5) / 20_000.0;
        let distance = 1.0 - root * root;
        let weight = root * distance.powi(2) * (1.0 - distance.powi(2)).powi(antennas - 2);
        sum += weight * combined(10f64.powf(snr_db / 10.0) * (1.0 - distance.powi(2)) / 8.0);
        weights += weight;
    }
    sum / weights
}

fn holds(report: &Value, truth: f64) -> bool {
    (number(report, "ber_interval/0")..=number(report, "ber_interval/1")).contains(&truth)
}

fn over_seeds(options: &str, seeds: usize) -> (Vec<Value>, Value) {
    let report = json(&format!("sweep {options} --vary seed=1:1:{seeds}"));
    (report["points"].as_array().unwrap().clone(), report)
}

const FLAT: &str = "--users 2 --fft 1 --dac ideal --precoder zf";

#[test]
fn the_default_rule_finds_zero_forcings_closed_form() {
    let levels = [(1e-2, [20.0, 8.0, 2.7], 30), (1e-3, [30.0, 12.0, 5.7], 8), (1e-4, [40.0, 15.5, 7.8], 2)];
    let (mut runs, mut held) = (0, 0);
    for (level, snrs, seeds) in levels {
        let mut ratios = Vec::new();
        for (antennas, snr) in [2, 4, 8].into_iter().zip(snrs) {
            let truth = zero_forcing_ber(antennas, snr);
            assert_near(truth / level, 1.0, 0.15);
            let (points, report) = over_seeds(&format!("{FLAT} --antennas {antennas} --snr {snr}"), seeds);
            assert_eq!(report["notes"], serde_json::json!([]));
            for point in &points {
                assert!(number(point, "ber_interval/1") < 3.5 * number(point, "ber_interval/0"), "{point}");
                ratios.push(number(point, "ber") / truth);
                held += usize::from(holds(point, truth));
            }
        }
        runs += ratios.len();
        assert_near(ratios.iter().sum::<f64>() / ratios.len() as f64, 1.0, 0.1);
    }
    assert!(held * 100 >= runs * 92, "{held} of {runs}");
}

#[test]
fn a_loopback_of_a_hundred_channels_holds_the_truth_and_says_that_it_is_short() {
    let truth = zero_forcing_ber(2, 30.0);
    assert_near(truth, 1.0e-3, 2e-5);
    let reports: Vec<Value> = (1..=100)
        .map(|seed| json(&format!("loopback {FLAT} --antennas 2 --snr 30 --symbols 12800 --seed {seed}")))
        .collect();
    assert!(reports.iter().filter(|report| holds(report, truth)).count() >= 93);
    assert!(
        reports
            .iter()
            .filter(|report| has_any_note(report, &["too_few_channels", "too_few_channels_at_points"]))
            .count()
            >= 90
    );
}

#[test]
fn a_loopback_without_a_length_follows_the_stopping_rule() {
    let (link, truth) =
        ("loopback --antennas 4 --users 2 --fft 64 --dac ideal --precoder zf", zero_forcing_ber(4, 12.0));
    let reports: Vec<Value> =
        (1..=30).map(|seed| json(&format!("{link} --channel rayleigh:1 --snr 12 --seed {seed}"))).collect();
    for report in &reports {
        assert_near((number(report, "ber") / truth).ln(), 0.0, 0.5);
        assert!(has_no_notes(report) && report["config"]["symbols"] == report["symbols"], "{}", report["notes"]);
    }
    assert!(reports.iter().filter(|report| holds(report, truth)).count() >= 27);
    assert_near(reports.iter().map(|report| number(report, "ber")).sum::<f64>() / 30.0 / truth, 1.0, 0.07);
    let [swept, fixed] = ["", "--symbols 50"].map(|length| json(&format!("{link} --snr 5 {length}")));
    assert_eq!(
        swept["bit_errors"],
        json(&format!("{} --snr 5", link.replace("loopback", "sweep")))["points"][0]["bit_errors"]
    );
    assert_eq!(fixed["symbols"], 50);
}

#[test]
fn a_run_without_errors_allows_for_the_channels_that_have_them() {
    for snr in [40.0, 46.0] {
        let (points, _) = over_seeds(&format!("{FLAT} --antennas 2 --snr {snr} --symbols 25600 --coherence 512"), 50);
        assert!(points.iter().filter(|point| point["bit_errors"] == 0).count() > 25);
        assert!(points.iter().filter(|point| holds(point, zero_forcing_ber(2, snr))).count() >= 47);
    }
}

#[test]
fn rare_bad_channels_of_a_line_array_bias_nothing() {
    const LINE: &str = "--antennas 16 --users 4 --fft 64 --precoder zf --dac ideal --channel ula --snr 25";
    let truth = number(&json(&format!("sweep {LINE} --symbols 40000 --coherence 1 --seed 0")), "points/0/ber");
    let (points, _) = over_seeds(LINE, 16);
    assert!(points.iter().filter(|point| holds(point, truth)).count() >= 14);
    assert_near(points.iter().map(|point| number(point, "ber")).sum::<f64>() / 16.0 / truth, 1.0, 0.15);

    let (short, report) = over_seeds(&format!("{LINE} --symbols 100"), 100);
    assert!(short.iter().filter(|point| holds(point, truth)).count() >= 92);
    assert!(has_any_note(&report, &["too_few_channels", "too_few_channels_at_points"]));
}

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

#[test]
fn one_drop_meets_many_errors_of_its_estimate() {
    let folder = Folder::new();
    folder.save("h.npy", &[2, 8], (0..16).map(|link: i32| Complex64::cis((link * link).into())));
    let options =
        "--channel h.npy --fft 1 --precoder zf --dac ideal --modulation 16qam --estimation-error 0.1 --snr 20";
    let truth = number(&folder.json(&format!("sweep {options} --symbols 100000 --coherence 4")), "points/0/ber");
    let reports = (1..=20).map(|seed| folder.json(&format!("loopback {options} --seed {seed}")));
    assert!(reports.filter(|report| holds(report, truth)).count() >= 18);
}
