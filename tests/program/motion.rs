//! The channel models without files, and channels that move, against closed forms.

use crate::common::*;
use std::f64::consts::{SQRT_2, TAU};

fn q(deviations: f64) -> f64 {
    0.5 * libm::erfc(deviations / SQRT_2)
}

#[test]
fn awgn_has_the_ber_of_the_textbook_with_the_arrays_gain() {
    for (antennas, users, snr_db) in [(1, 1, 6.0), (8, 2, 0.0), (5, 5, 7.0)] {
        let link = format!("--antennas {antennas} --users {users} --snr {snr_db} --fft 256 --dac ideal --precoder zf");
        let report = json(&format!("loopback --channel awgn {link}"));
        let expected = q((10f64.powf(snr_db / 10.0) * f64::from(antennas) / f64::from(users)).sqrt());
        assert_near(number(&report, "ber") / expected, 1.0, 0.04);
        assert!(has_no_notes(&report) && report["designs"] == 1);
    }
}

#[test]
fn rician_fading_has_the_ber_of_its_closed_form() {
    for factor_db in [-30.0, 3.0, 10.0] {
        let (factor, snr) = (10f64.powf(factor_db / 10.0), 10.0 / 2.0);
        // Craig's form of the Gaussian tail, under the moment generating function of Rice's power.
        let term = |step: u32| {
            let (sine, share) = ((TAU / 4.0 * (f64::from(step) + 0.5) / 200.0).sin().powi(2), 1.0 + factor);
            share * sine / (share * sine + snr) * (-factor * snr / (share * sine + snr)).exp()
        };
        let link = "--antennas 1 --users 1 --fft 1 --snr 10 --dac ideal --precoder mrt --coherence 16 --symbols 400000";
        let report = json(&format!("sweep --channel rician:{factor_db} {link}"));
        assert_near(number(&report, "points/0/ber") / ((0..200).map(term).sum::<f64>() / 400.0), 1.0, 0.07);
    }
}

/// Zero-forcing's gain on a flat channel is `(M - K) / K`. With correlation ρ to the known channel, the rest of a user's
/// links is independent, and the receiver follows its part along the old ones. That takes up most of the user's own beam.
fn aged_evm_db(antennas: f64, users: f64, cycles: f64, ages: std::ops::Range<u32>, noise: f64) -> f64 {
    let at_age = |age: u32| {
        let kept = libm::j0(TAU * cycles * f64::from(age)).powi(2);
        let followed = (antennas - users) / (antennas * users);
        ((1.0 - kept) * (1.0 - followed) + noise) / kept * users / (antennas - users)
    };
    10.0 * (ages.clone().map(at_age).sum::<f64>() / ages.len() as f64).log10()
}

#[test]
fn zero_forcing_on_an_ageing_channel_has_the_evm_of_its_closed_form() {
    for (command, antennas, users, doppler, coherence, delay, snr_db) in [
        ("loopback", 64, 8, 100, 14, 0, 40.0),
        ("sweep", 64, 8, 100, 14, 0, 40.0),
        ("sweep", 48, 16, 50, 1, 20, 60.0),
        ("loopback", 32, 4, 20, 30, 45, 15.0),
        ("sweep", 32, 4, 0, 5, 9, 10.0),
    ] {
        let link =
            "--channel rayleigh:1 --fft 32 --cp 0 --rate 480k --dac ideal --precoder zf --symbols 4200 --drop 30";
        let motion = format!("--doppler {doppler} --coherence {coherence} --csi-delay {delay} --snr {snr_db}");
        let report = json(&format!("{command} --antennas {antennas} --users {users} {link} {motion}"));
        let (cycles, noise) = (f64::from(doppler) / 15e3, 10f64.powf(-snr_db / 10.0));
        let expected = aged_evm_db(antennas.into(), users.into(), cycles, delay..delay + coherence, noise);
        assert_near(number(&report, if command == "sweep" { "points/0/evm_db" } else { "evm_db" }), expected, 0.2);
    }
}

#[test]
fn every_model_moves_under_every_kind_of_receiver() {
    for link in [
        "--channel rayleigh:3 --precoder cascade --modulation 16qam",
        "--channel rician:0 --receiver-gain blind --dac ideal",
        "--channel ula --spacing 0.5 --precoder wf --dac ideal",
        "--channel tdl-b --delay-spread 1u --cp 2 --dac uniform:3",
        "--channel cdl-c --frames --frame-data 16 --dac ideal",
        "--channel cdl-a --fft 1 --rate 15k --coherence 14 --precoder greedy",
    ] {
        let command = format!("loopback --antennas 16 --users 3 --fft 64 --snr 30 --symbols 1120 {link}");
        let [slow, fast] = [1, 150].map(|doppler| json(&format!("{command} --doppler {doppler}")));
        assert!(
            number(&fast, "evm_db") > number(&slow, "evm_db") + 1.0,
            "{link}: {} {}",
            slow["evm_db"],
            fast["evm_db"]
        );
        assert!(fast.get("predicted_sum_rate").is_none() && fast["frames_lost"].as_u64().unwrap_or(0) < 8, "{link}");
    }
    // A direct path only turns, which the receiver follows. With one sample in a symbol, it turns no more within that.
    let turning =
        json("loopback --channel awgn --antennas 8 --users 2 --fft 1 --dac ideal --doppler 300 --symbols 280");
    assert!(number(&turning, "distortion_db") < -100.0);
}

#[test]
fn a_moving_channel_is_the_same_on_any_cores_and_in_a_sweep() {
    let link = "--channel cdl-b --antennas 8 --users 2 --fft 64 --doppler 80 --coherence 6 --csi-delay 4 --drop 20 --snr 8 \
                --code ldpc:1/3 --codeword 4 --symbols 240";
    let errors =
        |report: &serde_json::Value| ["bit_errors", "block_errors", "blocks"].map(|field| number(report, field));
    let report = json(&format!("loopback {link}"));
    assert!(report["config"]["drop"] == 24 && report["designs"] == 40 && report["blocks"] == 120);
    assert_eq!(errors(&report), errors(&json(&format!("loopback {link} --cores 0 --batch 1"))));
    assert_eq!(errors(&report), errors(&json(&format!("sweep {link}"))["points"][0]));
}

#[test]
fn a_recording_of_the_antennas_meets_the_same_motion_as_one_of_the_users() {
    let folder = Folder::new();
    let evm = |options: &str| {
        let link = "--channel tdl-a --antennas 16 --users 2 --fft 128 --dac ideal --precoder zf --snr 60";
        folder.json(&format!("tx {link} --output x {options}"));
        number(&folder.json("rx --input x"), "evm_db")
    };
    let moving = evm("--doppler 5");
    assert_near(moving, evm("--doppler 5 --emit users"), 0.3);
    assert!(moving > evm("--doppler 0.1") + 15.0);
}

#[test]
fn a_time_series_is_played_in_order_and_keeps_its_fading() {
    let folder = Folder::new();
    // The second user's link to the first antenna grows by 0.01 a step, and the whole channel by 1 dB.
    let link =
        |index: usize| [1.0, 0.0, 0.01 * (index / 4) as f64, 1.0][index % 4] * 10f64.powf((index / 4) as f64 / 20.0);
    folder.save("h.npy", &[12, 1, 2, 2], (0..48).map(|index| link(index).into()));
    folder.save("f.npy", &[12, 4, 2, 2], (0..192).map(|index| link(index / 16 * 4 + index % 4).into()));
    for file in [
        "h.npy --channel-axes drop,tap,user,antenna --fft 4 --subcarriers 4",
        "f.npy --channel-axes drop,subcarrier,user,antenna",
    ] {
        let run =
            |options: &str| folder.json(&format!("loopback --channel {file} --dac ideal --precoder zf {options}"));
        let fresh = run("--series 5");
        assert!(number(&fresh, "distortion_db") < -100.0 && has_no_notes(&fresh), "{}", fresh["notes"]);
        assert_eq!(fresh["normalization_db"][0], fresh["normalization_db"][11]);
        let late = run("--series 5 --csi-delay 15");
        assert_near(number(&late, "users/1/distortion_db"), 20.0 * 0.03f64.log10(), 0.2);
        assert!(number(&late, "users/0/distortion_db") < -100.0 && number(&late, "symbols") % 45.0 == 0.0);
        let guessed = run("--coherence 5 --csi-delay 15");
        assert!(has_note(&guessed, "series_assumed") && guessed["evm_db"] == late["evm_db"]);
    }
    folder.refuses(
        "loopback --channel h.npy --channel-axes drop,tap,user,antenna --series 1 --csi-delay 12",
        &["lasts 12 symbols", "--series"],
    );
    folder.refuses(
        "loopback --channel h.npy --channel-axes drop,tap,user,antenna --doppler 10",
        &["--doppler", "--series"],
    );
}

#[test]
fn what_is_left_out_or_has_no_effect_is_named() {
    for (options, code) in [
        ("--doppler 10 --coherence 0", "channel_learnt_once"),
        ("--doppler 10 --coherence 30", "unfinished_cycle"),
        ("--doppler 50 --frames --snr 30", "frame_too_long_for_motion"),
        ("--csi-delay 5", "idle_option"),
        ("--delay-spread 1u", "idle_option"),
        ("--channel tdl-a --sector 10", "idle_option"),
        ("--channel tdl-a --sigma-delta 1", "sigma_delta_on_unlike_antennas"),
        ("--channel cdl-c --delay-spread 5u --cp 8", "short_prefix"),
    ] {
        assert!(has_note(&json(&format!("loopback --antennas 8 --fft 64 --symbols 42 {options}")), code), "{options}");
    }
    let folder = Folder::new();
    let only_sounded =
        report(&folder.run("loopback --preset lab --symbols 42 --doppler 1 --frames --drop 1 --json"), 1);
    assert!(only_sounded["error"].to_string().contains("no frame had data"));
    folder.refuses("loopback --channel cdl-f", &["cdl-a to cdl-e"]);
    folder.refuses("loopback --channel rician", &["rician:K_DB"]);
    folder.refuses("loopback --channel tdl-a --delay-spread 0.1", &["--delay-spread", "300n"]);
}

#[cfg(feature = "soapy")]
#[test]
fn ota_sounds_a_simulated_array_whose_channel_moves() {
    let folder = Folder::new();
    crate::radio::write_channel(&folder, [1, 2, 2], |index| f32::from(u8::from(index % 3 == 0)).into());
    let evm = |motion: &str| {
        let radio = crate::radio::array("uhd", "channels=2,channel=h.npy,snr=40");
        let link = "--emit users --antennas 16 --users 2 --fft 128 --dac ideal --precoder zf --symbols 2000";
        number(&folder.json(&format!("ota {link} {radio} {motion}")), "evm_db")
    };
    assert!(evm("--doppler 3") > evm("--doppler 0") + 3.0);
    assert!(
        evm("--channel data/channels/uma-los-two-drops.npy --channel-axes drop,tap,user,antenna --series 700")
            .is_finite()
    );
}
