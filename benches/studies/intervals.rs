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
fn one_drop_meets_many_errors_of_its_estimate() {
    let folder = Folder::new();
    folder.save("h.npy", &[2, 8], (0..16).map(|link: i32| Complex64::cis((link * link).into())));
    let options =
        "--channel h.npy --fft 1 --precoder zf --dac ideal --modulation 16qam --estimation-error 0.1 --snr 20";
    let truth = number(&folder.json(&format!("sweep {options} --symbols 100000 --coherence 4")), "points/0/ber");
    let reports = (1..=20).map(|seed| folder.json(&format!("loopback {options} --seed {seed}")));
    assert!(reports.filter(|report| holds(report, truth)).count() >= 18);
}
