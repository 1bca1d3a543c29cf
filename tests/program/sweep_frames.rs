//! Sweeps that sound, design and decode as a radio does.

use crate::common::*;

const LINK: &str = "--antennas 8 --users 2 --fft 64 --frames on --frame-data 24";

#[test]
fn a_point_is_what_loopback_gets_with_frames() {
    for options in [
        "--precoder maxmin --snr 10",
        "--precoder cascade --modulation 16qam --code ldpc:1/2 --snr 14",
        "--precoder zf --dac ideal --channel cdl-c --doppler 20 --snr 15",
        "--precoder zf --pa rapp --band-limit on --snr 25",
    ] {
        let [single, sweep] =
            ["loopback", "sweep"].map(|command| json(&format!("{command} {LINK} --symbols 4000 {options}")));
        let point = &sweep["points"][0];
        assert_near(number(point, "frames"), number(&single, "frames"), 2.0);
        assert_near(number(point, "evm_db"), number(&single, "evm_db"), 0.2);
        assert_near(number(point, "sum_gmi"), number(&single, "sum_gmi"), 0.05);
    }
}

#[test]
fn the_estimates_are_measured_and_lost_frames_are_named() {
    let sweep = |frames: &str| {
        json(&format!("sweep --antennas 16 --users 2 --fft 128 --dac ideal --snr=-25,-4,0,20 --symbols 3000 {frames}"))
    };
    let (known, sounded) = (sweep(""), sweep("--frames on"));
    assert!(number(&sounded, "points/2/evm_db") > number(&known, "points/2/evm_db") + 0.5);
    assert!(sounded["points"][0]["ber"].is_null() && sounded["points"][0]["frames"] == 0);
    assert!(number(&sounded, "points/1/users/0/frames_lost") > 0.0 && sounded["points"][3]["frames_lost"] == 0);
    assert!(sounded["points"][1]["rough"][0] == "ber" && has_note(&sounded, "frames_lost_at_points"));
    assert!(known["points"][0].get("frames").is_none());
}

#[test]
fn shards_and_cores_add_up_to_the_same_counts() {
    for options in ["--precoder cascade", "--coherence 0", "--doppler 30"] {
        let (folder, sweep) = (Folder::new(), format!("sweep {LINK} --snr 0,12 --symbols 1200 {options}"));
        for shard in 0..3 {
            folder.json(&format!("{sweep} --shard {shard}/3 --output shard-{shard}"));
        }
        let (merged, whole) = (folder.json("merge shard-0 shard-1 shard-2 --output merged"), folder.json(&sweep));
        assert_eq!(merged["points"], whole["points"], "{options}");
        assert!(number(&whole, "points/1/frames") > 10.0 && folder.text("merged/results.csv").contains("frame_loss"));
    }
}

#[test]
fn a_sweep_whose_frames_would_only_sound_is_refused() {
    for options in ["--doppler 5 --drop 20", "--doppler 5 --drop 1"] {
        Folder::new().refuses(&format!("sweep {LINK} --snr 20 {options}"), &["only sounds"]);
    }
}
