//! Frames through a simulated channel, and recordings of them.

use crate::common::*;

#[test]
fn every_precoder_works_from_sounded_channels() {
    let with_ofdm = [
        "maxmin",
        "maxmin-joint",
        "zf",
        "wf",
        "mrt",
        "greedy",
        "greedy-subcarrier --exhaustive 2",
        "magiq",
        "squid",
        "squid-fast",
        "cascade",
    ];
    let others = [
        "zf --fft 96 --code 1/2",
        "zf --dac phase:1",
        "zf --pa rapp --sigma-delta 1 --channel ula --snr 40",
        "maxmin --dac ideal --modulation 64qam",
    ];
    let one_carrier = ["msm --fft 1", "greedy --fft 1 --exhaustive 4", "wf --fft 1 --code 3/4"];
    for precoder in with_ofdm.into_iter().chain(others).chain(one_carrier) {
        let options =
            format!("loopback --antennas 16 --users 2 --fft 128 --snr 20 --coherence 0 --precoder {precoder}");
        let symbols = if precoder.contains("--fft 1 ") || precoder.ends_with("--fft 1") { 63000 } else { 250 };
        let (known, sounded) = (
            json(&format!("{options} --symbols {}", symbols / 3)),
            json(&format!("{options} --frames --frame-data 24 --symbols {symbols}")),
        );
        assert!(sounded["frames_lost"] == 0 && number(&sounded, "frames") >= 3.0, "{precoder}");
        assert!(
            number(&sounded, "evm_db") < number(&known, "evm_db") + 1.0,
            "{precoder}: {} against {}",
            sounded["evm_db"],
            known["evm_db"]
        );
    }
    // These let outer points overshoot, so only their errors are comparable.
    for precoder in ["slp --pa rapp --snr 18 --symbols 180", "msm --fft 1 --snr 16 --symbols 14000"] {
        let options = format!(
            "loopback --antennas 16 --users 2 --fft 128 --modulation 16qam --coherence 0 --receiver-gain blind --precoder {precoder}"
        );
        let (known, sounded) = (json(&options), json(&format!("{options} --frames --frame-data 24")));
        assert!(
            number(&sounded, "ber") < 2.0 * number(&known, "ber") + 1e-3,
            "{precoder}: {} against {}",
            sounded["ber"],
            known["ber"]
        );
    }
}

#[test]
fn frames_that_noise_hides_are_lost_and_not_error_free() {
    let report = report(&Folder::new().run("loopback --preset lab --frames --snr=-25 --json"), 1);
    assert!(report["frames"] == 0 && report["ber"].is_null() && report["error"].to_string().contains("raise --snr"));
}

#[test]
fn the_sounded_channel_feeds_back_as_a_file_and_shows_a_dead_antenna() {
    let folder = Folder::new();
    let link = |index: i32| num_complex::Complex64::cis(f64::from(index * index)) * f64::from(u8::from(index % 8 != 5));
    folder.save("h.npy", &[3, 2, 8], (0..48).map(link));
    let sounded =
        folder.json("loopback --preset lab --frames --channel h.npy --channel-axes tap,user,antenna --snr 30 --symbols 300 --save-channel saved.npy");
    assert!(number(&sounded, "antennas/5/gain_db") < -20.0 && has_note(&sounded, "weak_antenna"));
    let [original, saved] = ["h.npy", "saved.npy"].map(|name| {
        number(
            &folder.json(&format!("loopback --preset lab --channel {name} --channel-axes tap,user,antenna")),
            "evm_db",
        )
    });
    assert_near(saved, original, 0.3);
}

const LINK: &str = "--antennas 32 --users 2 --fft 128 --seed 5 --modulation 16qam";

#[test]
fn recordings_of_users_and_of_antennas_decode_with_no_options() {
    let folder = Folder::new();
    let known = folder.json(&format!("loopback {LINK} --coherence 0 --snr 100"));
    for (emit, channels) in [("users", 2), ("antennas", 32)] {
        let sent = folder.json(&format!("tx {LINK} --snr 100 --emit {emit} --symbols 520 --output {emit}"));
        assert_eq!(folder.read(&format!("{emit}.sigmf-data")).len(), 520 * 160 * channels * 4);
        let received = folder.json(&format!("rx --input {}", sent["recording"].as_str().unwrap()));
        // The fourth frame is cut off in its data, and what there is of it counts.
        assert!(
            received["frames"] == 4
                && received["frames_lost"] == 0
                && received["frame_log"][3]["bits"] != received["frame_log"][2]["bits"]
        );
        assert_near(number(&received, "evm_db"), number(&known, "evm_db"), 0.4);
    }
}

#[test]
fn everything_in_a_frame_is_on_the_alphabet() {
    let folder = Folder::new();
    for (options, parts) in [
        ("", [16384, 16384]),
        ("--sigma-delta 1", [16384, 16384]),
        ("--dac phase:3", [21407, 8867]),
        ("--fft 1 --frames", [16384, 16384]),
    ] {
        folder.json(&format!(
            "tx --preset lab --subcarriers {} --output x {options}",
            if options.contains("--fft") { 1 } else { 72 }
        ));
        let data = folder.read("x.sigmf-data");
        let magnitudes = data
            .chunks(4)
            .map(|sample| [0, 2].map(|start| i16::from_le_bytes([sample[start], sample[start + 1]]).abs()));
        assert!(magnitudes.into_iter().all(|[re, im]| [re.max(im), re.min(im)] == parts), "{options}");
    }
}

#[test]
fn the_receiver_locks_again_after_a_gap_and_reports_what_it_lost() {
    let folder = Folder::new();
    folder.json(&format!("tx {LINK} --emit users --symbols 1160 --output x"));
    let (data, frame) = (folder.read("x.sigmf-data"), 145 * 160 * 8);
    // 333 samples of delay; frame 2 loses 17 samples; frame 4 is silent through part of its data; frame 6 is missing.
    let mut broken = [
        &[0; 333 * 8],
        &data[..2 * frame + 140_000],
        &data[2 * frame + 140_000 + 17 * 8..6 * frame],
        &data[7 * frame..],
    ]
    .concat();
    broken[4 * frame + 128_000..][..8000].fill(0);
    folder.write("x.sigmf-data", broken);
    let report = folder.json("rx --input x");
    let lost: Vec<f64> = report["frame_log"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|frame| frame["lost"] == true)
        .map(|frame| number(frame, "frame"))
        .collect();
    assert_eq!((lost, number(&report, "frames"), number(&report, "frames_lost")), (vec![2.0, 4.0, 6.0], 5.0, 3.0));
    folder.write("x.sigmf-data", vec![0; 4 * frame]);
    assert!(crate::common::report(&folder.run("rx --input x --json"), 1)["ber"].is_null());
}

#[test]
fn a_recording_stopped_by_a_signal_or_a_full_disk_stays_readable() {
    let folder = Folder::new();
    let child = folder.start("tx --preset lab --users 3 --emit users --duration 100000 --output x");
    folder.wait_for_bytes(1 << 20);
    report(&signal(child, "TERM"), 0);
    assert!(number(&folder.json("rx --input x --symbols 2000"), "frames") >= 4.0);
    let older = folder.read("x.sigmf-data");
    let limited = folder
        .wrapped(
            &["sh", "-c", "ulimit -f 1001; exec \"$0\" \"$@\""],
            "tx --preset lab --users 3 --emit users --duration 100 --output x --json",
        )
        .output();
    assert!(report(&limited.unwrap(), 1)["recording"].as_str().unwrap().ends_with("x.partial.sigmf-meta"));
    assert!(folder.read("x.sigmf-data") == older && folder.read("x.partial.sigmf-data").len().is_multiple_of(3 * 4));
    assert!(number(&folder.json("rx --input x.partial"), "frames") >= 2.0);
    assert_eq!(folder.names().len(), 4);
}

#[test]
fn frames_reach_a_user_in_any_direction() {
    let orthogonal = json("loopback --preset lab --channel awgn --snr 40 --frames on --symbols 300");
    assert!(has_no_notes(&orthogonal) && orthogonal["users"][1]["frames_lost"] == 0);
    let folder = Folder::new();
    for antennas in [8, 12, 32] {
        // Each drop has the user in another direction, from one end of the array's axis to the other.
        let link = |index: u64| {
            num_complex::Complex64::cis(std::f64::consts::PI * (index / antennas * (index % antennas)) as f64 / 32.0)
        };
        folder.save("h.npy", &[64, 1, antennas], (0..64 * antennas).map(link));
        let report = folder.json(
            "sweep --channel h.npy --channel-axes drop,user,antenna --fft 128 --dac ideal --snr 15 --frames on --frame-data 4 \
             --coherence 1 --errors 1 --max-symbols 12000",
        );
        assert!(number(&report, "points/0/frames") >= 64.0 && report["points"][0]["frames_lost"] == 0, "{antennas}");
    }
}

#[test]
fn short_frames_on_one_carrier_have_no_floor() {
    for (seed, data) in (1..=6).flat_map(|seed| [1, 4].map(|data| (seed, data))) {
        let link = format!(
            "loopback --fft 1 --antennas 2 --users 1 --dac ideal --precoder zf --snr 50 --modulation 1024qam --coherence 0 --seed {seed}"
        );
        let sounded = json(&format!("{link} --symbols 50000 --frames on --frame-data {data}"));
        assert_near(number(&sounded, "evm_db"), number(&json(&format!("{link} --symbols 5000")), "evm_db"), 1.0);
    }
}

#[test]
fn the_longest_prefix_works_and_a_longer_one_is_refused() {
    let link =
        "--antennas 4 --users 2 --channel rayleigh:2 --dac ideal --precoder zf --snr 15 --frames on --frame-data 8";
    for (fft, prefix) in [(256, 192), (64, 48)] {
        let report = json(&format!("sweep {link} --fft {fft} --cp {prefix} --symbols 3000"));
        assert!(report["points"][0]["frames_lost"] == 0 && number(&report, "points/0/ber") < 1e-3, "{fft}");
    }
    for command in ["loopback", "tx --output x"] {
        Folder::new().refuses(&format!("{command} {link} --fft 256 --cp 248"), &["--cp", "192"]);
    }
}

#[test]
fn interference_and_motion_are_not_taken_for_crossed_cables_or_another_code() {
    let folder = Folder::new();
    for (options, code) in [
        ("--channel ula", "other_user_stronger"),
        ("--channel ula --emit users", "other_user_stronger"),
        ("--channel cdl-c --doppler 50", "data_worse_than_pilots"),
    ] {
        folder.json(&format!(
            "tx --antennas 8 --users 2 --precoder mrt --fft 128 --snr 20 --symbols 400 --seed 4 --output a {options}"
        ));
        let report = folder.json("rx --input a");
        assert!(
            has_note(&report, code) && !has_any_note(&report, &["crossed_users", "data_mismatch"]),
            "{}",
            report["notes"]
        );
    }
}
