//! The cascade and the users' weights, on seeds that its constants were not fitted on.

use crate::common::*;
use num_complex::Complex64;
use serde_json::Value;
use std::f64::consts::{PI, TAU};

const UMA: &str = "--channel data/channels/uma-nlos-four-users.npy --channel-axes drop,tap,user,antenna --fft 256";

fn values(report: &Value, precoder: &str, field: &str) -> Vec<f64> {
    curve(report, precoder).into_iter().map(|point| number(point, field)).collect()
}

#[test]
fn three_passes_beat_squid_and_seven_carry_64qam() {
    let size = "sweep --antennas 64 --users 8 --fft 256 --coherence 2 --symbols 1200 --receiver-gain blind";
    for (passes, snr) in [(3, 11.6), (7, 11.2)] {
        let report = json(&format!("{size} --modulation 16qam --precoder cascade --iterations {passes} --snr {snr}"));
        assert!(number(&report, "points/0/ber") < 1e-3, "{passes}: {}", report["points"][0]["ber"]);
    }
    assert!(number(&json(&format!("{size} --modulation 64qam --precoder cascade --snr 40")), "points/0/ber") < 2e-5);
}

#[test]
fn it_is_as_good_as_squid_fast_on_small_arrays_and_real_channels() {
    for link in [
        "--antennas 2 --users 1 --fft 128",
        "--antennas 4 --users 2 --fft 512",
        "--antennas 8 --users 2 --fft 64 --modulation 16qam",
        "--antennas 12 --users 3 --fft 100 --dac phase:3 --modulation 8psk",
        "--antennas 16 --users 2 --fft 256 --channel ula --paths 1 --modulation 16qam",
        "--antennas 16 --users 4 --fft 1",
        "--antennas 16 --users 4 --fft 512 --subcarriers 150 --modulation 16qam",
        "--antennas 8 --users 2 --fft 512 --subcarriers 64 --modulation 16qam",
        "--antennas 16 --users 2 --fft 128 --subcarriers 128 --modulation 16qam",
        "--channel data/channels/uma-los-two-drops.npy --channel-axes drop,tap,user,antenna --users 6 --fft 256",
        &format!("{UMA} --modulation 16qam"),
    ] {
        let report = json(&format!("sweep {link} --precoder cascade,squid-fast --snr 0:10:40 --symbols 240 --seed 77"));
        let most = values(&report, "squid-fast", "ber_interval/1");
        for (ber, most) in values(&report, "cascade", "ber").into_iter().zip(most) {
            assert!(ber <= most, "{link}: {ber} against {most}");
        }
    }
}

#[test]
fn one_users_rare_errors_at_a_high_snr_are_fewer_than_with_four_passes_or_squid_fast() {
    for antennas in [3, 4] {
        let link = format!("--antennas {antennas} --users 1 --fft 256 --snr 30 --coherence 2 --symbols 12000 --seed 9");
        let report = json(&format!("sweep {link} --precoder cascade,cascade@iterations=4,squid-fast"));
        let errors = |precoder: &str| values(&report, precoder, "bit_errors")[0];
        assert!(errors("cascade") < errors("cascade@iterations=4").min(errors("squid-fast")), "{antennas}");
    }
}

#[test]
fn more_passes_never_make_it_worse() {
    for link in [
        "--antennas 2 --users 1 --fft 256 --snr 20 --symbols 2000",
        "--antennas 2 --users 1 --fft 256 --dac phase:3 --snr 15 --symbols 2000",
        "--antennas 3 --users 2 --fft 256 --snr 5",
        "--antennas 32 --users 8 --fft 128 --dac phase:3 --modulation 64qam --snr 35 --symbols 60",
        "--antennas 8 --users 2 --fft 128 --modulation 16qam --snr 25",
        "--antennas 8 --users 1 --fft 256 --channel ula --paths 1 --modulation 64qam --snr 25",
        "--antennas 6 --users 2 --fft 256 --dac phase:inf --modulation 16qam --snr 20",
        "--antennas 16 --users 4 --fft 512 --subcarriers 128 --modulation 16qam --snr 20 --symbols 100",
        "--antennas 8 --users 2 --fft 256 --dac phase:1 --snr 15",
        "--antennas 16 --users 4 --fft 1 --snr 10 --coherence 40 --symbols 20000",
    ] {
        let sweep = "sweep --precoder cascade --symbols 300 --coherence 2 --vary iterations=1,2,3,4,5,7,10,16,20,100";
        let rates = values(&json(&format!("{sweep} {link}")), "cascade", "ber");
        assert!(rates.windows(2).all(|pair| pair[1] <= 1.1 * pair[0] + 2e-5), "{link}: {rates:?}");
    }
}

#[test]
fn weights_serve_the_weak_users() {
    let curves = "cascade,squid-fast,squid-fast@user-weights=equal,squid,squid@user-weights=auto,greedy,\
                  greedy@user-weights=auto,magiq,magiq@user-weights=auto";
    let report = json(&format!("sweep {UMA} --modulation 16qam --snr 30 --symbols 120 --precoder {curves}"));
    let ber = |precoder: &str| values(&report, precoder, "ber")[0];
    assert!(ber("cascade") < 1e-4 && 10.0 * ber("squid-fast") < ber("squid-fast@user-weights=equal"));
    for name in ["squid", "greedy", "magiq"] {
        assert!(3.0 * ber(&format!("{name}@user-weights=auto")) < ber(name), "{name}");
    }
    for (precoder, rule) in [("cascade", "auto"), ("squid-fast", "auto"), ("squid", "equal"), ("greedy", "equal")] {
        assert_eq!(
            json(&format!("loopback --preset lab --symbols 1 --precoder {precoder}"))["config"]["user_weights"],
            rule
        );
    }
}

#[test]
fn own_symbols_of_the_wrong_size_are_refused_and_their_modulation_is_found() {
    let folder = Folder::new();
    let precode = |scale: f64, options: &str| {
        folder.save("s.npy", &[8, 1, 2], (0..16).map(|index| Complex64::new([1.0, -3.0][index % 2], 1.0) * scale));
        format!("precode --input s.npy --output x.npy --antennas 16 --fft 1 {options}")
    };
    assert!(has_no_notes(&folder.json(&precode(1.0, ""))));
    for options in ["--precoder cascade --modulation 16qam", "--dac uniform:3"] {
        folder.refuses(&precode(1.0, options), &["mean energy of 6"]);
    }
    let report = folder.json(&precode(0.1f64.sqrt(), "--precoder cascade"));
    assert!(report["config"]["modulation"] == "16qam" && has_no_notes(&report));
}

/// The waveform is taken through the channel here, so neither the gain nor the air of the program has a part in it.
#[test]
fn its_samples_are_on_the_dac_and_give_each_user_its_symbols_in_f64() {
    let (antennas, users, fft, subcarriers) = (67, 8, 48, 30);
    let scramble = |index: usize| (index as f64 * 0.754_877_666).powi(2).fract();
    let link = |user: usize, antenna: usize| Complex64::cis(TAU * scramble(1000 + user * antennas + antenna));
    let point = |index: usize| Complex64::cis(TAU * ((4.0 * scramble(index + 5000)).floor() + 0.5) / 4.0);
    let folder = Folder::new();
    folder.save(
        "h.npy",
        &[users as u64, antennas as u64],
        (0..users * antennas).map(|i| link(i / antennas, i % antennas)),
    );
    folder.save("s.npy", &[1, subcarriers as u64, users as u64], (0..subcarriers * users).map(point));
    for (bits, most_error) in [(1, 0.03), (2, 0.005), (3, 0.005), (6, 0.005)] {
        let options = format!("--fft {fft} --cp 0 --snr 40 --precoder cascade --dac phase:{bits}");
        folder.json(&format!("precode --channel h.npy --input s.npy --output x.npy {options}"));
        let samples: Vec<Complex64> =
            folder.load("x.npy").1.iter().map(|x| Complex64::new(x.re.into(), x.im.into())).collect();
        for sample in &samples {
            assert_near(sample.norm(), (subcarriers as f64 / (antennas * fft) as f64).sqrt(), 1e-6);
            assert_near((sample.arg() * f64::from(1 << bits) / PI).rem_euclid(2.0), 1.0, 1e-3);
        }
        let heard = |index: usize| -> Complex64 {
            let bin = (index / users) as f64 - if index / users < 15 { 15.0 } else { 14.0 };
            let term = |(n, x): (usize, &Complex64)| {
                x * link(index % users, n / fft) / Complex64::cis(TAU * bin * n as f64 / fft as f64)
            };
            samples.iter().enumerate().map(term).sum::<Complex64>() / point(index)
        };
        let ratios: Vec<Complex64> = (0..subcarriers * users).map(heard).collect();
        let gain = ratios.iter().map(|ratio| ratio.re).sum::<f64>() / ratios.len() as f64;
        let error = ratios.iter().map(|ratio| (ratio / gain - 1.0).norm_sqr()).sum::<f64>() / ratios.len() as f64;
        assert!(gain > 0.0 && error < most_error, "{bits} bits: {error}");
    }
}
