//! The presets against the figures of independent f64 implementations. `docs/papers.md` lists them.

use crate::common::*;
use serde_json::Value;

/// Within `share` of each expected BER, or within the sampling error of a reference that counted `bits`.
#[track_caller]
fn assert_bers(report: &Value, precoder: &str, expected: &[f64], share: f64, bits: f64) {
    for (point, expected) in curve(report, precoder).into_iter().zip(expected) {
        let own = (number(point, "ber_interval/1") - number(point, "ber_interval/0")) / 2.0;
        let sampling = if *expected < 1e-3 { own.hypot(2.0 * (expected / bits).sqrt()) } else { 0.0 };
        assert_near(number(point, "ber"), *expected, sampling.max(share * expected));
    }
}

/// The SNR at which a curve crosses `ber`.
fn crossing(points: &[&Value], ber: f64) -> f64 {
    let pair = points.windows(2).find(|pair| number(pair[1], "ber") <= ber).expect("the curve never gets there");
    let [(x0, y0), (x1, y1)] = [pair[0], pair[1]].map(|point| (number(point, "snr_db"), number(point, "ber").ln()));
    x0 + (x1 - x0) * (ber.ln() - y0) / (y1 - y0)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

#[test]
fn squid_and_zero_forcing_match_the_authors_simulator() {
    let qam = json("sweep --preset squid --symbols 12");
    assert_bers(&qam, "zf@ideal", &[9.0e-2, 1.4e-2, 7.4e-5, 0.0], 0.1, 230e3);
    assert_bers(&qam, "zf", &[1.5e-1, 7.7e-2, 3.9e-2, 2.5e-2], 0.1, 230e3);
    assert_bers(&qam, "zf@phase:3", &[1.3e-1, 5.4e-2, 1.9e-2, 8.9e-3], 0.1, 230e3);
    assert_bers(&qam, "squid", &[1.4e-1, 5.0e-2, 3.3e-3, 2.6e-5], 0.2, 230e3);
    assert_bers(&qam, "squid@phase:3", &[1.3e-1, 3.6e-2, 2.4e-3, 2.2e-5], 0.2, 230e3);
    let qpsk = json("sweep --preset squid-qpsk");
    assert_bers(&qpsk, "zf", &[1.2e-1, 5.4e-2, 3.1e-2], 0.1, 230e3);
    assert_bers(&qpsk, "squid", &[1.1e-1, 2.8e-2, 8.4e-4], 0.2, 230e3);
}

#[test]
fn squid_as_printed_diverges_where_the_stable_form_does_not() {
    let report =
        json("sweep --preset lab --precoder squid,squid@squid-form=printed --symbols 64 --receiver-gain blind");
    assert!(number(&report, "points/0/ber") < 0.01 && number(&report, "points/1/ber") > 0.3);
}

#[test]
fn the_greedy_forms_with_ofdm_match() {
    let report = json("sweep --preset greedy-ofdm --symbols 60");
    assert_bers(&report, "greedy-subcarrier", &[1.0e-1, 8.3e-2], 0.2, 1e5);
    assert_bers(&report, "zf", &[4.4e-2, 2.9e-2], 0.2, 1e5);
    assert_bers(&report, "squid", &[4.6e-3, 1.8e-4], 0.2, 1e5);
    assert_bers(&report, "greedy", &[5.0e-3, 5.6e-5], 0.2, 1e5);
}

#[test]
fn greedy_is_two_decibels_behind_infinite_resolution() {
    let report = json("sweep --preset greedy --snr=-1:1:3 --symbols 6400");
    let [one_bit, ideal] = ["greedy", "greedy@ideal"].map(|name| crossing(&curve(&report, name), 1e-3));
    assert_near(one_bit, 2.0, 0.3);
    assert_near(one_bit - ideal, 2.03, 0.3);
    // Inside the range, the paper's mean squared error is 1e-5. The squared gain on 16-QAM is (2 / π) M / 1.8.
    let single = json("loopback --preset greedy-single --modulation 16qam --range 0.9 --snr 300 --symbols 2560");
    let error = 10f64.powf(number(&single, "evm_db") / 10.0) * 0.81 * 2.0 / std::f64::consts::PI * 256.0 / 1.8;
    assert!(error <= 1e-5, "{error}");
}

#[test]
fn msm_and_the_wiener_filters_cross_one_percent_where_they_should() {
    let report = json("sweep --preset msm --snr=-2:1:4");
    for (precoder, snr) in [("wf@ideal", -1.2), ("wf@phase:inf", 0.7), ("wf", 3.1), ("msm", 1.4)] {
        assert_near(crossing(&curve(&report, precoder), 1e-2), snr, 0.3);
    }
}

#[test]
fn rates_on_urban_channels_match_a_plain_simulation() {
    let report = json(
        "sweep --preset maxmin --channel data/channels/uma-los-two-drops.npy --channel-axes drop,tap,user,antenna --vary phase-bits=2 --symbols 4000 --coherence 2000",
    );
    for (precoder, sum, least) in
        [("maxmin", [20.544, 1.171]), ("zf", [11.386, 0.2575])].map(|(name, [sum, least])| (name, sum, least))
    {
        for prefix in ["", "predicted_"] {
            assert_near(number(curve(&report, precoder)[0], &format!("{prefix}sum_rate")), sum, 0.03 * sum);
            assert_near(number(curve(&report, precoder)[0], &format!("{prefix}min_rate")), least, 0.05 * least);
        }
    }
}

#[test]
fn the_loops_leave_the_reference_evm_in_the_reference_order() {
    let schemes = [
        "zf",
        "zf@sigma-delta=1",
        "zf@drive=1db@linear-tail=1",
        "zf@sigma-delta=1@linear-tail=1",
        "zf@sigma-delta=2@linear-tail=2",
    ];
    for (size, expected) in
        [("", [-19.0, -21.0, -26.0, -33.0, -67.0]), ("--antennas 64 --users 10", [-27.0, -30.0, -35.0, -39.0, -77.0])]
    {
        let report = json(&format!("sweep --preset sigma-delta {size} --vary seed=1:1:30 --symbols 2"));
        let medians =
            schemes.map(|scheme| median(curve(&report, scheme).iter().map(|point| number(point, "evm_db")).collect()));
        medians.iter().zip(expected).for_each(|(&got, expected)| assert_near(got, expected, 3.0));
        assert!(medians.is_sorted_by(|worse, better| worse > better), "{medians:?}");
    }
    let report = json(
        "sweep --preset sigma-delta --antennas 128 --pa none --precoder zf,zf@sigma-delta=1 --vary seed=1:1:30 --symbols 2",
    );
    for (scheme, expected) in [("zf", -12.0), ("zf@sigma-delta=1", -21.0)] {
        assert_near(
            median(curve(&report, scheme).iter().map(|point| number(point, "evm_db")).collect()),
            expected,
            3.0,
        );
    }
}

#[test]
fn slp_is_at_least_four_decibels_ahead_of_zero_forcing_at_the_same_peak() {
    let lead = |seed: u64| {
        let size = if seed.is_multiple_of(2) { "--antennas 16 --users 4" } else { "" };
        let report = json(&format!(
            "sweep --preset sigma-delta-slp {size} --pa clip --precoder zf,slp --snr 0:5:55 --symbols 1 --seed {seed}"
        ));
        crossing(&curve(&report, "zf"), 6e-2) - crossing(&curve(&report, "slp"), 6e-2)
    };
    let leads: Vec<f64> = (1..=7).map(lead).collect();
    assert!(median(leads.clone()) >= 4.0, "{leads:?}");
}

#[test]
fn squid_fast_reaches_squids_ber() {
    for size in ["--antennas 64 --users 8 --symbols 320", "--antennas 128 --users 16 --symbols 160"] {
        let report = json(&format!("sweep --preset greedy-ofdm --precoder squid,squid-fast {size}"));
        for (squid, fast) in curve(&report, "squid").into_iter().zip(curve(&report, "squid-fast")) {
            assert!(number(fast, "ber") <= number(squid, "ber"), "{size}: {} against {}", fast["ber"], squid["ber"]);
        }
    }
}
