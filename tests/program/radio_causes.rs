//! Links that are poor by their sizes or their channel say why, and the mend that they name works.

use crate::common::*;
use crate::radio::{array, users};
use serde_json::Value;

fn run(link: &str, air: &str) -> Value {
    json(&format!("ota {link} --rate 1.92M --duration 0.3 {} {}", array("uhd", "pace=0.5"), users("uhd", air)))
}

#[test]
fn a_prefix_too_short_for_the_echoes_is_named() {
    for (fft, short, taps) in [(128, 9, 20), (64, 4, 12)] {
        let link = format!("--antennas 16 --users 2 --fft {fft} --precoder zf --dac ideal --modulation 64qam");
        let [poor, mended] =
            [short, 24].map(|cp| run(&format!("{link} --band-limit off --cp {cp}"), &format!("snr=30,taps={taps}")));
        assert!(
            has_note(&poor, "echoes_beyond_prefix") && has_no_notes(&mended),
            "{fft}: {} {}",
            poor["notes"],
            mended["notes"]
        );
        assert!(number(&mended, "evm_db") < number(&poor, "evm_db") - 3.0);
        // That is the simulated channel's, which these runs do not have.
        assert!(!has_note(&poor, "short_prefix"));
    }
}

#[test]
fn echoes_that_outlast_the_fitted_taps_are_named_for_every_user() {
    for (fft, taps, seed) in [(128, 29, 1), (128, 29, 2), (256, 60, 3), (1024, 153, 2)] {
        let report = run(&format!("--antennas 8 --users 2 --fft {fft}"), &format!("taps={taps},seed={seed}"));
        assert!(
            diagnostic(&report, "echoes_beyond_prefix")["users"] == serde_json::json!([0, 1]),
            "{fft} {seed}: {}",
            report["notes"]
        );
    }
}

#[test]
fn frames_that_a_weak_preamble_loses_are_put_down_to_it() {
    let link = "--antennas 16 --users 4 --fft 64 --cp 12 --precoder zf --dac ideal";
    let (weak, strong) = (run(link, "snr=11"), run(link, "snr=22"));
    assert!(
        has_any_note(&weak, &["frames_lost", "user_lost_frames"]) && has_note(&weak, "weak_preamble"),
        "{}",
        weak["notes"]
    );
    assert!(has_no_notes(&strong), "{}", strong["notes"]);
}

#[test]
fn fading_is_seldom_taken_for_a_bad_cable_and_a_dead_one_still_shows() {
    let link = "--antennas 16 --users 1 --fft 128 --precoder zf";
    // One flat Rayleigh link in 23 is 12 dB under the median, so half of these arrays have one.
    let is_named = |seed: &u32| has_note(&run(link, &format!("snr=30,taps=1,seed={seed}")), "weak_antenna");
    assert!((0..12).filter(is_named).count() <= 3);
    assert!(has_note(&run(link, "snr=30,taps=1,dead=3"), "weak_antenna"));
}

fn with_second_radio(link: &str, both: &str, second: &str) -> Value {
    ending_with_second_radio(link, both, second, 0)
}

fn ending_with_second_radio(link: &str, both: &str, second: &str, status: i32) -> Value {
    let radio = |serial: &str| format!("--rx-device driver=virtual,serial={serial},snr=20,{both}");
    let sizes = "--antennas 16 --users 2 --fft 128 --rate 1.92M --json";
    let command = format!("ota {sizes} {link} {} {} {},{second}", array("uhd", "pace=0.4"), radio("a"), radio("b"));
    report(&Folder::new().run(&command), status)
}

#[test]
fn a_carrier_beyond_the_search_is_named_while_another_user_is_served() {
    let report = ending_with_second_radio("--duration 1", "taps=4", "oscillator=40", 1);
    let offset = diagnostic(&report, "offset_beyond_search");
    assert_eq!(offset["user"], 1, "{}", report["notes"]);
    assert_near(number(offset, "measured"), -40e-6 * 2.4e9, 2e3);
}

#[test]
fn a_user_who_dies_on_a_moving_channel_is_named_and_harms_no_other() {
    let [alive, dying] = [("", 0), ("mute_at=0.3,mute_for=9", 1)]
        .map(|(fault, status)| ending_with_second_radio("--duration 1.2", "doppler=1", fault, status));
    assert!(
        diagnostic(&dying, "user_went_dead")["user"] == 1
            && !has_any_note(&alive, &["user_went_dead", "user_never_heard"]),
        "{}",
        dying["notes"]
    );
    assert!(number(&dying, "users/0/evm_db") < number(&alive, "users/0/evm_db") + 0.5, "{}", dying["users"]);
}

#[test]
fn long_echoes_are_named_with_the_default_precoder_and_dac_too() {
    let echoing = run("--antennas 16 --users 2 --fft 256", "taps=60");
    assert!(has_note(&echoing, "echoes_beyond_prefix"), "{}", echoing["notes"]);
}

#[test]
fn one_users_noise_or_phase_noise_takes_nothing_from_another_whom_the_dac_limits() {
    let run = |second: &str| with_second_radio("--precoder zf --duration 0.4", "snr=40", second);
    let alike = run("");
    for second in ["snr=22", "linewidth=10", "phase_noise=2"] {
        assert_near(number(&run(second), "users/0/evm_db"), number(&alike, "users/0/evm_db"), 0.3);
    }
}

#[test]
fn the_one_user_who_moves_is_named() {
    for doppler in [3, 10] {
        let report =
            with_second_radio("--precoder zf --dac ideal --duration 0.6", "taps=4", &format!("doppler={doppler}"));
        assert!(diagnostic(&report, "channel_moves")["user"] == 1, "{doppler}: {}", report["notes"]);
    }
}

#[test]
fn the_sigma_delta_loop_is_not_judged_by_a_model_that_the_run_does_not_use() {
    assert!(!has_note(
        &run("--antennas 16 --users 1 --fft 128 --precoder zf --sigma-delta 1", "snr=30"),
        "sigma_delta_on_unlike_antennas"
    ));
}

#[test]
fn a_few_clipped_samples_are_named_only_where_the_link_is_good_enough_to_show_them() {
    let link = "--antennas 4 --users 1 --fft 128 --precoder zf --dac ideal --band-limit off --cp 9";
    let [noisy, clean] = [12, 45].map(|snr| run(link, &format!("taps=1,seed=5073,snr={snr}")));
    assert!(number(&noisy, "clipped") > 0.0 && !has_note(&noisy, "clipped"), "{}", noisy["notes"]);
    assert!(has_note(&clean, "clipped"), "{}", clean["clipped"]);
}
