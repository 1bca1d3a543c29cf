//! What must hold at any size and seed.

use crate::common::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use signbeam::{Complex32, Scenario};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Options written like `antennas=8 fft=64`.
pub fn scenario(options: &str) -> Scenario {
    let pairs = options.split_whitespace().map(|option| option.split_once('=').unwrap());
    pairs.fold(Scenario::new(), |scenario, (key, value)| scenario.set(key, value).unwrap())
}

/// Three OFDM symbols of QPSK, and their waveform in units of the constant-envelope amplitude.
fn waveform(scenario: &Scenario) -> Vec<Complex32> {
    let shape = scenario.shape().unwrap();
    let symbol =
        |index: usize| Complex32::cis(std::f32::consts::FRAC_PI_4 * (2 * (index * index / 3 + index / 5) + 1) as f32);
    let envelope = (shape.subcarriers as f32 / (shape.antennas * shape.fft) as f32).sqrt();
    let samples = scenario.precode(&(0..3 * shape.subcarriers * shape.users).map(symbol).collect::<Vec<_>>()).unwrap();
    samples.into_iter().map(|sample| sample / envelope).collect()
}

fn is_on_alphabet(sample: &Complex32, bits: u32) -> bool {
    (sample.norm() - 1.0).abs() < 1e-4
        && ((sample.arg() * (1 << bits) as f32 / std::f32::consts::PI).rem_euclid(2.0) - 1.0).abs() < 1e-3
}

const COARSE: [&str; 12] = [
    "maxmin",
    "maxmin-joint",
    "zf",
    "wf",
    "mrt",
    "greedy",
    "greedy-subcarrier",
    "magiq",
    "squid",
    "squid-fast",
    "cascade",
    "msm",
];

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn outputs_lie_on_the_alphabet(
        precoder in prop::sample::select(COARSE.to_vec()), seed: u64, users in 1..4usize, spare in 0..20usize,
        fft in prop::sample::select(vec![1, 2, 13, 48, 64]), bits in 1..5u32, taps in 1..20usize, snr in -30..80,
    ) {
        let (fft, taps, bits) = if precoder == "msm" { (1, 1, bits.max(2)) } else { (fft, taps, bits) };
        let options = format!("precoder={precoder} seed={seed} users={users} antennas={} fft={fft} dac=phase:{bits} channel=rayleigh:{taps} snr={snr} exhaustive=2", users + spare);
        prop_assert!(waveform(&scenario(&options)).iter().all(|sample| is_on_alphabet(sample, bits)));
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn predicted_sqinr_is_within_half_a_decibel_of_the_measured(
        precoder in prop::sample::select(COARSE[..5].to_vec()), seed: u64, users in 1..6usize, snr in 0..30,
        front_end in prop::sample::select(vec!["dac=phase:1", "dac=one-bit", "dac=phase:3 antenna-power=optimal", "dac=phase:inf", "dither=0.5", "group=8"]),
    ) {
        let options = format!("precoder={precoder} seed={seed} users={users} snr={snr} {front_end} antennas=12 fft=256 modulation=256qam symbols=400 coherence=200 predict=on");
        let report = scenario(&options).loopback().unwrap();
        for user in 0..users {
            let [measured, predicted] = ["sqinr_db", "predicted_sqinr_db"].map(|field| report.number(&format!("users/{user}/{field}")).unwrap());
            prop_assert!((measured - predicted).abs() < 0.5, "{} against {}", measured, predicted);
        }
    }

    #[test]
    fn slp_keeps_its_peak_and_stays_finite(seed: u64, snr in -10..=60, drive in prop::sample::select(vec!["dac=ideal", "pa=clip", "pa=rapp linear-tail=10"])) {
        let scenario = scenario(&format!("precoder=slp antennas=10 users=3 fft=64 channel=ula seed={seed} snr={snr} {drive}"));
        let limit = if drive.contains("rapp") { 1.0 - 0.03257 / 0.1187 } else { 1.0 };
        prop_assert!(waveform(&scenario).iter().all(|sample| sample.norm() <= limit * 1.0001));
        let report = scenario.set("modulation", "64qam").unwrap().set("snr", 60).unwrap().set("symbols", 2).unwrap().loopback().unwrap();
        prop_assert!(report.number("evm_db").unwrap() < 30.0 && report.number("ber").unwrap() < 0.05 && report.number("overloads") == Some(0.0));
    }
}

#[test]
fn symbol_level_precoders_beat_zero_forcing_at_every_size_and_snr() {
    for (antennas, users, symbols) in [(8, 2, 96), (16, 4, 48), (32, 4, 48), (64, 4, 24), (64, 8, 24), (128, 16, 16)] {
        let precoders = ["cascade", "squid", "squid-fast", "greedy", "magiq"];
        let report = json(&format!(
            "sweep --antennas {antennas} --users {users} --fft 128 --modulation 16qam --snr 10:5:40 --symbols {symbols} --precoder zf,{}",
            precoders.join(",")
        ));
        for (zero_forcing, other) in
            precoders.iter().flat_map(|name| curve(&report, "zf").into_iter().zip(curve(&report, name)))
        {
            assert!(
                number(other, "ber") < number(zero_forcing, "ber"),
                "{} at {antennas} × {users}, {} dB",
                other["precoder"],
                other["snr_db"]
            );
        }
    }
}

#[test]
fn dither_raises_the_weaker_of_two_line_of_sight_users() {
    let report = json(
        "sweep --preset maxmin-dither --snr 30 --symbols 800 --precoder maxmin,maxmin@dither=auto,zf,zf@dither=0.5,zf@dither=auto",
    );
    let sqinr = |name: &str| 10.0 * (number(curve(&report, name)[0], "min_rate").exp2() - 1.0).log10();
    assert!(sqinr("maxmin@dither=auto") > sqinr("maxmin") + 1.5);
    assert!(sqinr("zf@dither=0.5") > sqinr("zf") + 1.5 && sqinr("zf@dither=auto") > sqinr("zf@dither=0.5") - 0.2);
}

#[test]
fn a_blind_receiver_follows_algorithm_2s_gain_on_each_subcarrier() {
    for size in ["--fft 256 --symbols 1000", "--fft 1024 --channel rayleigh:2 --symbols 40"] {
        let evm = |gain: &str| {
            number(
                &json(&format!(
                    "loopback --antennas 4 --users 2 --dac ideal --modulation 16qam --snr 20 --receiver-gain {gain} {size}"
                )),
                "evm_db",
            )
        };
        assert_near(evm("blind"), evm("known"), 0.6);
    }
}

#[test]
fn a_degenerate_channel_or_an_unfinished_solver_is_counted_and_stays_on_the_alphabet() {
    let folder = Folder::new();
    // Two users with one channel, a third with none, and a dead antenna.
    folder.save(
        "h.npy",
        &[3, 6],
        (0..18).map(|link| {
            num_complex::Complex64::cis(f64::from(link % 6)) * f64::from(u8::from(link < 12 && link % 6 > 0))
        }),
    );
    for precoder in COARSE.iter().filter(|&&name| name != "zf") {
        let options = format!(
            "precoder={precoder} fft={} channel={}",
            if *precoder == "msm" { 1 } else { 16 },
            folder.path("h.npy").display()
        );
        assert!(waveform(&scenario(&options)).iter().all(|sample| is_on_alphabet(sample, 2)), "{precoder}");
        let symbols = if *precoder == "msm" { 4000 } else { 400 };
        let report = scenario(&format!("{options} symbols={symbols} coherence=0")).loopback().unwrap();
        assert_eq!(report.number("degenerate_channels"), Some(1.0), "{precoder}");
        let report: serde_json::Value = serde_json::from_str(&report.to_json()).unwrap();
        let ber = |user: usize| number(&report["users"][user], "ber");
        // The twins hear the same signal. Their bits differ half of the time, and then one of them is wrong.
        let worst = if ["msm", "greedy-subcarrier"].contains(precoder) { 0.40 } else { 0.28 };
        assert!((0.22..worst).contains(&((ber(0) + ber(1)) / 2.0)), "{precoder}: {} and {}", ber(0), ber(1));
        assert_near(ber(2), 0.5, 0.03);
    }
    let cut_short = scenario("precoder=msm fft=1 iterations=2 symbols=10");
    assert!(waveform(&cut_short).iter().all(|sample| is_on_alphabet(sample, 2)));
    assert_eq!(cut_short.loopback().unwrap().number("symbols_at_iteration_limit"), Some(10.0));
}

#[test]
fn a_weak_raw_channel_gives_the_result_of_the_normalized_one_at_that_much_more_power() {
    let folder = Folder::new();
    for precoder in ["maxmin", "wf", "squid", "greedy", "slp --pa rapp", "greedy-subcarrier"] {
        let options = format!(
            "loopback --channel data/channels/weak-with-unit-axes.npy --channel-axes drop,tap,user,antenna --fft 32 --symbols 30 --coherence 0 --modulation 16qam --precoder {precoder}"
        );
        let normalized = folder.json(&format!("{options} --snr 15"));
        let raw = folder
            .json(&format!("{options} --channel-gain raw --snr {}", 15.0 + number(&normalized, "normalization_db/0")));
        assert!(number(&normalized, "normalization_db/0") > 140.0);
        assert_near(number(&raw, "evm_db"), number(&normalized, "evm_db"), 0.1);
    }
}

#[test]
fn time_domain_precoders_work_from_the_occupied_subcarriers_alone() {
    let folder = Folder::new();
    let tap = |tap: i32, link: i32| {
        num_complex::Complex64::from_polar(
            f64::from((link * 7 + tap * 3) % 5 + 1),
            f64::from(link * link + 3 * tap * link + tap),
        )
    };
    let response = |frequency: i32, link: i32| {
        (0..3)
            .map(|l| {
                tap(l, link)
                    * num_complex::Complex64::cis(-std::f64::consts::TAU * f64::from(frequency * (l - 2)) / 64.0)
            })
            .sum()
    };
    folder.save("taps.npy", &[3, 2, 12], (0..72).map(|index| tap(index / 24, index % 24)));
    folder.save(
        "bins.npy",
        &[40, 2, 12],
        (-20..=20)
            .filter(|&frequency| frequency != 0)
            .flat_map(|frequency| (0..24).map(move |link| (frequency, link)))
            .map(|(f, link)| response(f, link)),
    );
    for precoder in ["greedy", "magiq"] {
        let evm = |channel: &str| {
            number(
                &folder.json(&format!(
                    "loopback --precoder {precoder} --fft 64 --subcarriers 40 --snr 25 --channel {channel}"
                )),
                "evm_db",
            )
        };
        assert_near(
            evm("bins.npy --channel-axes subcarrier,user,antenna"),
            evm("taps.npy --channel-axes tap,user,antenna"),
            0.7,
        );
    }
}
