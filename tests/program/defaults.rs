//! A run with no more options than its job needs gives the right result, or is refused.

use crate::common::*;
use num_complex::Complex64;
use serde_json::Value;

fn link(index: u64) -> Complex64 {
    Complex64::from_polar(0.4 + (index * index % 7) as f64 / 5.0, (index.pow(3) % 1009) as f64)
}

#[test]
fn maxmin_is_never_worse_than_zero_forcing_and_never_worsens_with_the_snr() {
    for (antennas, users, symbols) in [(2, 1, 1500), (4, 2, 800), (8, 1, 1500), (8, 2, 800), (24, 5, 200), (64, 16, 40)]
    {
        let size = format!("--antennas {antennas} --users {users} --fft 128 --symbols {symbols}");
        let report = json(&format!("sweep {size} --snr 0:15:60 --precoder maxmin,zf --coherence 1"));
        let (ours, theirs) = (curve(&report, "maxmin"), curve(&report, "zf"));
        let is_at_most = |point: &Value, other: &Value| number(point, "ber") <= number(other, "ber_interval/1");
        assert!(ours.iter().zip(theirs).all(|(ours, theirs)| is_at_most(ours, theirs)), "{size}");
        assert!(ours.windows(2).all(|pair| is_at_most(pair[1], pair[0])), "{size}");
        assert_eq!(report["designs_at_iteration_limit"], 0);
    }
}

#[test]
fn maxmin_has_the_floor_of_a_numpy_implementation_and_its_printed_form_the_papers() {
    let curves = "maxmin,maxmin@maxmin-form=printed";
    let report = json(&format!("sweep --antennas 8 --users 1 --fft 128 --snr 60 --precoder {curves} --coherence 1"));
    assert_near(number(&report, "points/0/ber"), 6e-4, 2e-4);
    assert_near(number(&report, "points/1/ber"), 2e-2, 5e-3);
}

#[test]
fn targets_are_met_only_if_the_users_get_them() {
    let folder = Folder::new();
    let gain = |index: u64| 10f64.powf(-((index / 32 % 4) as f64) / 2.0) * 0.5;
    folder.save(
        "h.npy",
        &[4, 4, 32],
        (0..512).map(|index: u64| Complex64::cis((index.pow(3) % 1009) as f64) * gain(index)),
    );
    let scenario = "--channel h.npy --channel-axes tap,user,antenna --channel-gain raw --fft 256 --snr 30";
    for (targets, are_met) in [([15.0, 5.0, 0.0, -5.0], false), ([5.0, 0.0, -5.0, -10.0], true)] {
        let list = targets.map(|target: f64| target.to_string()).join(",");
        let run = |command: &str| folder.json(&format!("{command} {scenario} --targets {list} --symbols 200"));
        let report = run("loopback");
        // With one SQINR on all subcarriers, it is the inverse of the EVM.
        let margin = |user: usize| -number(&report, &format!("users/{user}/evm_db")) - targets[user];
        let least = (0..4).map(margin).fold(f64::MAX, f64::min);
        for report in [&report, &run("sweep"), &run("tx --output x")] {
            assert_near(number(report, "target_ratio_db"), least, 0.7);
            assert!(report["targets_met"] == are_met && has_note(report, "targets_missed") != are_met, "{least}");
        }
    }
}

#[test]
fn groups_cost_a_flat_channel_nothing_with_frames_or_behind_any_delay() {
    let folder = Folder::new();
    for (delays, frames) in [([0, 0], "on"), ([3, 11], "on"), ([3, 11], "off")] {
        let tap =
            |index: u64| if index / 32 == delays[index as usize / 16 % 2] { link(index % 32) } else { Complex64::ZERO };
        folder.save("h.npy", &[12, 2, 16], (0..384).map(tap));
        let run = format!(
            "loopback --channel h.npy --channel-axes tap,user,antenna --fft 256 --precoder zf --dac ideal \
             --modulation 16qam --snr 20 --symbols 256 --frames {frames}"
        );
        let alone = number(&folder.json(&run), "evm_db");
        for group in [3, 8, 16] {
            assert_near(number(&folder.json(&format!("{run} --group {group}")), "evm_db"), alone, 0.2);
        }
    }
}

#[test]
fn a_models_own_delay_does_not_spoil_its_groups() {
    // Paths with an RMS spread of 10 ns turn by this much within eight subcarriers, and M / K of it may leak.
    let bound = 10.0 * ((std::f64::consts::TAU * 15e3 * 10e-9).powi(2) * 63.0 / 12.0 * 8.0).log10();
    for model in ["tdl-a", "cdl-c", "tdl-d --doppler 0"] {
        let link = "--antennas 16 --users 2 --fft 128 --precoder zf --dac ideal --symbols 64 --coherence 8 --group 8";
        let report = json(&format!("loopback --channel {model} --delay-spread 10n {link}"));
        assert!(number(&report, "distortion_db") < bound, "{model}: {}", report["distortion_db"]);
    }
}

#[test]
fn precodes_waveform_with_groups_reaches_each_user_without_a_delay() {
    let folder = Folder::new();
    let point = |index: u64| Complex64::cis(std::f64::consts::FRAC_PI_2 * ((index * index / 3 % 4) as f64 + 0.5));
    folder.save("h.npy", &[6, 2, 4], (0..48).map(|index| if index >= 40 { link(index) } else { Complex64::ZERO }));
    folder.save("s.npy", &[1, 32, 2], (0..64).map(point));
    let run =
        "precode --channel h.npy --channel-axes tap,user,antenna --input s.npy --fft 64 --precoder zf --dac ideal";
    let [alone, grouped] = [1, 8].map(|group| {
        folder.json(&format!("{run} --group {group} --output x.npy"));
        folder.load("x.npy").1
    });
    assert!(alone.iter().zip(grouped).all(|(alone, grouped)| (alone - grouped).norm() < 1e-4));
}

#[test]
fn lost_frames_stand_beside_the_ber() {
    let folder = Folder::new();
    folder.json("tx --preset lab --emit users --frame-data 8 --symbols 370 --snr 20 --output x");
    let mut samples = folder.read("x.sigmf-data");
    let length = samples.len();
    samples[length / 80 * 24..length / 80 * 48].fill(0);
    folder.write("x.sigmf-data", samples);
    let (report, summary) =
        (folder.json("rx --input x"), String::from_utf8(folder.run("rx --input x").stdout).unwrap());
    let (decoded, lost) = (number(&report, "frames"), number(&report, "frames_lost"));
    let line = summary.lines().find(|line| line.starts_with("BER")).unwrap();
    assert!(lost >= 3.0 && line.ends_with(&format!("with {lost} of {} frames lost", decoded + lost)), "{line}");
}

#[test]
fn a_swapped_range_and_a_flag_that_would_drop_another_are_refused() {
    let folder = Folder::new();
    for (options, words) in [
        ("--snr 0:20:5", "write 0:5:20"),
        ("--snr=-10:10:2", "write -10:2:10"),
        ("--vary antennas=8:32:8", "write 8:8:32"),
        ("--snr 0 --snr 10", "--snr is given 2 times"),
        ("--precoder zf --precoder wf", "--precoder is given 2 times"),
        ("--vary antennas=8,16 --vary users=1,2", "varies one option"),
    ] {
        folder.refuses(&format!("sweep --fft 16 --symbols 2 {options}"), &[words]);
    }
    folder.refuses("tx --device driver=uhd,serial=1 --device driver=uhd,serial=2", &["--device is given 2 times"]);
    for (range, points) in [("0:5:20", 5), ("0:3:20", 7), ("20:-5:0", 5), ("5:1:5", 1)] {
        assert_eq!(curve(&json(&format!("sweep --fft 16 --symbols 2 --snr {range}")), "maxmin").len(), points);
    }
}

#[test]
fn a_second_order_loop_that_would_overload_is_refused_and_its_mends_work() {
    let link = "loopback --channel ula --precoder zf --fft 128 --snr 40 --symbols 40";
    for dac in ["one-bit", "uniform:2"] {
        Folder::new().refuses(&format!("{link} --sigma-delta 2 --dac {dac}"), &["--sigma-delta 1", "uniform:3"]);
    }
    for mend in ["--sigma-delta 1", "--sigma-delta 2 --dac uniform:3"] {
        assert_eq!(json(&format!("{link} {mend}"))["overloads"], 0, "{mend}");
    }
}

#[test]
fn qam_on_few_subcarriers_has_one_scale_behind_an_amplifier() {
    for grid in ["--fft 64 --subcarriers 15", "--fft 64 --subcarriers 16", "--fft 8", "--fft 1"] {
        let report =
            json(&format!("loopback {grid} --modulation 64qam --pa clip --precoder zf --snr 60 --symbols 2000"));
        assert!(report["bit_errors"] == 0 && !has_note(&report, "scale_not_learnable"), "{grid}: {}", report["ber"]);
    }
}

#[test]
fn a_number_may_have_its_unit_and_a_curve_a_list() {
    let config = &json("profile --preset lab --symbols 10 --deadline 1ms --rate 1.92MS/s --snr 7dB")["config"];
    assert!(config["deadline"] == 1e-3 && config["rate"] == 1.92e6 && config["snr"] == 7.0);
    let report = json("sweep --preset lab --snr 10 --symbols 8 --precoder maxmin@targets=20,10,zf");
    assert_eq!(curve(&report, "maxmin@targets=20,10")[0]["config"]["targets"], serde_json::json!([20.0, 10.0]));
    assert_eq!(curve(&report, "zf").len(), 1);
}

#[test]
fn a_large_scenario_runs_where_it_fits() {
    let limited = ["sh", "-c", "ulimit -v 6291456; exec \"$0\" \"$@\""];
    let output = Folder::new().wrapped(&limited, "loopback --antennas 256 --fft 16384 --symbols 2 --json").output();
    assert_eq!(report(&output.unwrap(), 0)["symbols"], 2);
}
