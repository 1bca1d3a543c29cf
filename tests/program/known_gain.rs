//! The default receiver, and what its soft bits carry.

use crate::common::*;
use num_complex::Complex64;
use serde_json::Value;

fn point(options: &str) -> Value {
    json(&format!("sweep {options}"))["points"][0].clone()
}

#[test]
fn a_constant_turn_is_no_distortion() {
    let link = "--antennas 64 --users 2 --fft 256 --precoder cascade --dac one-bit --modulation 64qam --snr 30";
    let [plain, turned] = ["", "--pa twta"].map(|amplifier| point(&format!("{link} --symbols 64 {amplifier}")));
    assert_near(number(&turned, "distortion_db"), number(&plain, "distortion_db"), 0.01);
    let sounded = point(&format!("{link} --pa twta --frames on --symbols 1000"));
    assert!(number(&turned, "evm_db") < -32.0);
    assert!(number(&turned, "evm_db") < number(&sounded, "evm_db") + 0.3, "{}", sounded["evm_db"]);
}

#[test]
fn the_gain_of_each_symbol_is_followed_from_sixteen_subcarriers_up() {
    for (link, counts) in [("--fft 256", "127,128"), ("--fft 128", "63,64"), ("--fft 64", "16,17")] {
        let report = json(&format!(
            "sweep --antennas 64 --users 2 --precoder cascade --snr 40 --symbols 128 {link} --vary subcarriers={counts}"
        ));
        assert_near(number(&report, "points/0/evm_db"), number(&report, "points/1/evm_db"), 0.5);
    }
}

/// What one axis of Gray-labelled PAM carries in white noise with max-log ratios, by integration.
fn carried_by_an_axis(levels: &[(f64, u32)], noise_power: f64) -> f64 {
    let (bits, deviation) = (levels.len().ilog2(), (noise_power / 2.0).sqrt());
    let mut carried = f64::from(bits);
    for (&(level, label), step) in
        levels.iter().flat_map(|level| (-600..=600).map(move |step| (level, f64::from(step) / 100.0)))
    {
        let weight = (-step * step / 2.0).exp() / std::f64::consts::TAU.sqrt() / 100.0 / levels.len() as f64;
        for bit in 0..bits {
            let nearest = |same: bool| {
                let candidates = levels.iter().filter(|(_, other)| ((other ^ label) >> bit & 1 == 0) == same);
                candidates.map(|(other, _)| (level + step * deviation - other).powi(2)).fold(f64::MAX, f64::min)
            };
            carried -= weight * (1.0 + ((nearest(true) - nearest(false)) / noise_power).exp()).log2();
        }
    }
    carried
}

#[test]
fn the_gmi_is_the_integral_over_the_noise() {
    let (half, tenth) = (0.5f64.sqrt(), 0.1f64.sqrt());
    let qam = [(-3.0 * tenth, 0), (-tenth, 1), (tenth, 3), (3.0 * tenth, 2)];
    for (modulation, levels) in [("qpsk", &[(-half, 0), (half, 1)][..]), ("16qam", &qam)] {
        for (grid, snr) in ["--fft 128 --symbols 1000", "--fft 1 --symbols 76800"]
            .into_iter()
            .flat_map(|grid| [0, 7, 14].map(|snr| (grid, snr)))
        {
            let point = point(&format!(
                "--antennas 2 --users 2 --channel awgn --dac ideal --precoder zf --modulation {modulation} {grid} --snr {snr}"
            ));
            // Two orthogonal users share the power, and each has an array gain of two.
            let expected = 2.0 * carried_by_an_axis(levels, 10f64.powf(-f64::from(snr) / 10.0));
            assert_near(number(&point, "sum_gmi"), 2.0 * expected, 0.03);
            assert_near(number(&point, "users/1/gmi"), expected, 0.02);
        }
    }
}

#[test]
fn the_gmi_ends_at_the_constellations_bits_where_the_rate_goes_on() {
    let clean = point("--antennas 16 --users 2 --fft 128 --dac ideal --precoder zf --snr 21 --symbols 200");
    assert!(number(&clean, "sum_rate") > 18.0);
    assert_near(number(&clean, "sum_gmi"), 4.0, 1e-6);
    // These outer points overshoot far, and that costs no information.
    let pushed = point(
        "--antennas 32 --users 6 --fft 128 --channel ula --precoder slp --pa rapp --drive 1db --modulation 16qam --snr 60 --symbols 8 --coherence 8",
    );
    assert!(pushed["bit_errors"] == 0 && number(&pushed, "evm_db") > -5.0);
    assert_near(number(&pushed, "sum_gmi"), 24.0, 0.05);
}

#[test]
fn the_energy_per_bit_goes_by_the_codewords_true_rate() {
    let point = point(
        "--antennas 1 --users 1 --channel awgn --dac ideal --precoder zf --snr 6 --symbols 40 --fft 64 --subcarriers 48 \
         --code ldpc:0.9 --codeword 1",
    );
    assert_eq!(number(&point, "coded_bits") / number(&point, "bits"), 0.75);
    assert_near(number(&point, "ebn0_db"), 4.24, 0.005);
}

#[test]
fn the_cascade_is_no_worse_than_fast_squid_in_a_narrow_band() {
    for iterations in [7, 20] {
        let report = json(&format!(
            "sweep --antennas 16 --users 12 --fft 1024 --subcarriers 32 --snr 30 --precoder cascade,squid-fast \
             --iterations {iterations} --symbols 400 --coherence 4"
        ));
        let [cascade, squid] = ["cascade", "squid-fast"].map(|name| curve(&report, name)[0].clone());
        assert!(number(&cascade, "ber") <= number(&squid, "ber"), "{} {}", cascade["ber"], squid["ber"]);
        assert!(number(&cascade, "evm_db") < number(&squid, "evm_db"));
    }
}

#[test]
fn a_user_in_deep_shadow_does_as_well_beside_any_others() {
    let ber_of_the_weakest = |spread_db: f64| {
        let (folder, mut random) = (Folder::new(), crate::capture::random(3));
        let link = |index: u32| {
            let gain_db = spread_db * f64::from(3 - index / 32 % 4) / 3.0;
            crate::capture::gaussian(&mut random) * 10f64.powf(gain_db / 20.0) / 3f64.sqrt()
        };
        folder.save("h.npy", &[4, 3, 4, 32], (0..1536).map(link));
        let report = folder.json(
            "loopback --channel h.npy --channel-axes drop,tap,user,antenna --channel-gain raw --snr 11 --fft 128 \
             --precoder cascade --modulation 16qam --coherence 20 --symbols 80",
        );
        number(&report, "users/3/ber")
    };
    assert!([50.0, 95.0, 140.0].into_iter().all(|spread_db| ber_of_the_weakest(spread_db) < 1e-3));
}

#[test]
fn three_bits_with_weights_beat_one_with_the_cascade() {
    let report = json(
        "sweep --antennas 64 --users 8 --fft 256 --modulation 16qam --precoder cascade,maxmin@uniform:3 --snr 9.5,11.5 --symbols 200",
    );
    // The cascade needs about two decibels more for the same BER.
    let ratio = number(curve(&report, "cascade")[1], "ber") / number(curve(&report, "maxmin@uniform:3")[0], "ber");
    assert!((0.5..2.0).contains(&ratio), "{ratio}");
}

#[test]
fn precode_makes_the_signs_that_tx_sends_for_the_same_points() {
    let folder = Folder::new();
    let link = "--antennas 16 --users 2 --fft 128 --cp 0 --modulation 16qam --symbols 6";
    let parts = |name: &str| -> Vec<f64> {
        let bytes = folder.read(&format!("{name}.sigmf-data"));
        bytes.chunks(2).map(|part| f64::from(i16::from_le_bytes([part[0], part[1]]))).collect()
    };
    // Behind zero-forcing and an ideal DAC, the users receive the points themselves.
    folder
        .json(&format!("tx {link} --frames off --channel awgn --precoder zf --dac ideal --emit users --output heard"));
    let heard: Vec<Complex64> = parts("heard").chunks(2).map(|parts| Complex64::new(parts[0], parts[1])).collect();
    let bin = |index: usize| {
        let (symbol, subcarrier, user) = (index / 152, (index / 2 % 76) as f64, index % 2);
        let step = -std::f64::consts::TAU * (subcarrier - if subcarrier < 38.0 { 38.0 } else { 37.0 }) / 128.0;
        (0..128).map(|n| heard[(symbol * 128 + n) * 2 + user] * Complex64::cis(step * n as f64)).sum::<Complex64>()
    };
    let bins: Vec<Complex64> = (0..6 * 152).map(bin).collect();
    let unit = bins.iter().map(|bin| bin.re.abs()).fold(0.0, f64::max) / 3.0;
    let level = |part: f64| (part / unit).round() / 10f64.sqrt();
    folder.save("s.npy", &[6, 76, 2], bins.iter().map(|bin| Complex64::new(level(bin.re), level(bin.im))));
    for precoder in ["cascade", "squid-fast", "greedy"] {
        folder.json(&format!("tx {link} --frames off --precoder {precoder} --output sent"));
        folder.json(&format!("precode {link} --precoder {precoder} --input s.npy --output x.npy"));
        let (sent, (_, made)) = (parts("sent"), folder.load("x.npy"));
        let differs = |&(index, sample): &(usize, &num_complex::Complex32)| {
            let place = 2 * ((index / 2048 * 128 + index % 128) * 16 + index / 128 % 16);
            (sent[place] > 0.0, sent[place + 1] > 0.0) != (sample.re > 0.0, sample.im > 0.0)
        };
        assert_eq!(made.iter().enumerate().filter(differs).count(), 0, "{precoder}");
    }
}

#[test]
fn the_plot_against_angle_shows_a_distortion_only_where_the_front_end_adds_it() {
    let folder = Folder::new();
    folder.json("sweep --antennas 8 --users 2 --fft 64 --precoder zf,cascade --snr 10 --symbols 16 --output out");
    assert!(folder.text("out/angle-0.svg").contains("distortion"));
    assert!(!folder.text("out/angle-1.svg").contains("distortion"));
}
