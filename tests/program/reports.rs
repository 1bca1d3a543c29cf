//! Options in, reports out.

use crate::common::*;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

#[test]
fn loopback_works_with_no_options_and_tells_people_what_they_need() {
    let output = Folder::new().run("loopback");
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(
        output.status.success()
            && ["BER ", "95% interval", "EVM", "end to end"].iter().all(|words| text.contains(words)),
        "{text}"
    );
    assert!(String::from_utf8(output.stderr).unwrap().starts_with("Placement"));
}

#[test]
fn the_json_has_the_fields_that_scripts_rely_on() {
    let report = json("loopback --preset lab --code 1/2 --snr -2 --symbols 160");
    assert_eq!(
        (number(&report, "schema"), number(&report, "symbols"), number(&report, "bits")),
        (1.0, 160.0, 160.0 * 72.0 * 2.0 * 2.0)
    );
    for field in ["bits", "bit_errors", "coded_bit_errors"] {
        assert_eq!(
            number(&report, field),
            number(&report, &format!("users/0/{field}")) + number(&report, &format!("users/1/{field}"))
        );
    }
    assert!(
        number(&report, "ber_interval/0") < number(&report, "ber")
            && number(&report, "ber") < number(&report, "ber_interval/1")
    );
    assert!(number(&report, "ser") > number(&report, "ber") && number(&report, "coded_ber") > 0.0);
    let profile = json("profile --preset lab --free-run --symbols 500");
    assert_near(number(&profile, "realtime_factor") * number(&profile, "us_per_symbol"), 137.0 / 1.92, 1e-6);
    assert!(
        number(&profile, "design_ms") > 0.0
            && number(&profile, "highest_rate") > 0.0
            && profile["limiting_stage"].is_string()
    );
    for times in profile["stages"].as_array().unwrap().iter().chain([&profile["latency_us"]]) {
        assert!(["p50", "p99", "p999", "max"].map(|key| number(times, key)).is_sorted());
    }
}

#[test]
fn flags_win_over_the_file_and_the_file_over_the_preset() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("runs")).unwrap();
    folder.save("runs/h.npy", &[3, 9], (0..27).map(|link| num_complex::Complex64::cis(f64::from(link * link))));
    let text = "\u{feff}# From Windows\r\nChannel = 'h.npy'\r\nUSERS = 3\r\nSNR = -4\r\nreceiver_gain = 'Blind'\r\nmodulation = '16-QAM'\r\nrate = '15.36M'\r\n";
    folder.write("runs/s.toml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    let config = &folder.json("loopback --preset lab --config runs/s.toml --snr 7 --symbols 1")["config"];
    let expected = serde_json::json!({ "antennas": 8, "users": 3, "snr": 7.0, "receiver_gain": "blind", "modulation": "16qam", "rate": 15.36e6 });
    expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&config[key], value, "{key}"));
}

#[test]
fn a_reports_config_runs_again_to_the_same_result() {
    let folder = Folder::new();
    for options in [
        "--precoder zf --dither 0.2 --dac phase:3",
        "--pa twta --sigma-delta 1 --channel ula --code 3/4",
        "--fft 1 --precoder msm",
    ] {
        let first = folder.json(&format!(
            "loopback --antennas 8 --fft 64 --snr 3 --symbols 300 --seed 18446744073709551615 {options}"
        ));
        let entries = first["config"].as_object().unwrap().iter().filter(|(_, value)| !value.is_null());
        folder.write(
            "again.toml",
            entries
                .map(
                    |(key, value)| {
                        if key == "seed" { format!("seed = '{value}'\n") } else { format!("{key} = {value}\n") }
                    },
                )
                .collect::<String>(),
        );
        let again = folder.json("loopback --config again.toml");
        assert_eq!((&again["config"], &again["users"]), (&first["config"], &first["users"]));
    }
}

#[test]
fn a_paced_run_that_cannot_keep_up_counts_every_miss_from_the_due_time() {
    // No machine makes a symbol in 11 ns, and no symbol is due later than 2.2 µs in.
    let report = json("profile --rate 100G --symbols 200 --deadline 1u");
    assert_eq!(number(&report, "deadline_misses"), 200.0);
    assert!(number(&report, "latency_us/max") >= 199.0 * number(&report, "us_per_symbol") - 3.0);
    assert!(report["jitter_us"]["p50"].is_number());
}

#[test]
fn the_histogram_log_holds_every_stage() {
    let folder = Folder::new();
    folder.json("profile --preset lab --free-run --symbols 100 --hdr-log run.hlog --report run.html");
    let log = folder.read("run.hlog");
    let tags = IntervalLogIterator::new(&log).filter_map(|entry| match entry.unwrap() {
        LogEntry::Interval(interval) => Some(interval.tag().map_or("all".to_owned(), |tag| tag.as_str().to_owned())),
        _ => None,
    });
    assert_eq!(
        tags.collect::<Vec<_>>().join(" "),
        "all map-wait map-work precode-wait precode-work ifft-wait ifft-work dac-wait dac-work sink-wait sink-work"
    );
    assert!(folder.text("run.html").contains("Percentile"));
}

#[test]
fn a_signal_stops_a_run_in_order() {
    for (command, name) in [("loopback --duration 1000", "INT"), ("profile --duration 1000 --coherence 50", "TERM")] {
        let folder = Folder::new();
        assert_eq!(report(&signal(folder.start(command), name), 0)["interrupted"], true);
    }
}

#[test]
fn only_the_allowed_cores_are_used() {
    let core = json("profile --free-run --symbols 1")["config"]["cores"].as_array().unwrap().last().unwrap().clone();
    let output = Folder::new()
        .wrapped(&["taskset", "-c", &core.to_string()], "profile --free-run --symbols 5 --placement stages --json")
        .output()
        .unwrap();
    let placement = report(&output, 0)["placement"].clone();
    assert!(
        placement.as_array().unwrap().len() == 5
            && placement.as_array().unwrap().iter().all(|thread| thread["core"] == core)
    );
}

#[test]
fn warnings_name_their_cause() {
    let note = |options: &str, code: &str| has_note(&json(&format!("loopback --fft 64 --symbols 4 {options}")), code);
    assert!(
        note("--sigma-delta 1", "sigma_delta_on_unlike_antennas")
            && note("--sigma-delta 1 --channel ula --spacing 0.5 --sector 60", "sigma_delta_toward_users")
    );
    assert!(
        note(
            "--sigma-delta 1 --channel data/channels/clean.npy --channel-axes drop,tap,user,antenna",
            "sigma_delta_on_unlike_antennas"
        ) && !note("--sigma-delta 1 --channel ula", "sigma_delta_toward_users")
    );
    assert!(note("--targets 30", "targets_missed") && !note("--targets 0,0,3,3", "targets_missed"));
    assert!(note("--pa rapp --drive average", "overloads") && !note("--pa rapp", "overloads"));
    assert!(note("--precoder squid --group 4", "idle_option"));
}

#[test]
fn a_measured_amplifier_behaves_like_the_model_that_it_was_measured_from() {
    let folder = Folder::new();
    let row = |step: i32| {
        let r = 0.1187 * 10f64.powf(f64::from(step) / 40.0);
        format!(
            "{r};{};{}\n",
            16.0 * r / (1.0 + (r / 0.1187).powf(2.2)).powf(1.0 / 2.2),
            -345.0 * r.powi(4) / (1.0 + (r / 0.17).powi(4))
        )
        .replace('.', ",")
    };
    folder.write("pa.csv", format!("Vin (V);Vout (V);Phase (rad)\n{}", (-80..=60).map(row).collect::<String>()));
    let [table, model] = ["pa.csv", "rapp"].map(|pa| folder.json(&format!("loopback --preset sigma-delta --pa {pa}")));
    assert_near(number(&table, "evm_db"), number(&model, "evm_db"), 0.05);
    assert_near(number(&table, "amplifier/psi"), 0.03257, 1e-4);
    assert_near(number(&table, "amplifier/r_1db"), 0.06744, 1e-4);
}

#[test]
fn a_first_summary_leads_with_the_ber_and_does_not_judge_the_simulations_speed() {
    let output = Folder::new().run("loopback --antennas 4 --symbols 50 --coherence 0");
    let summary = String::from_utf8(output.stdout).unwrap();
    assert!(summary.starts_with("BER ") && summary.contains("4 antennas × 1 user,"), "{summary}");
    assert!(!summary.contains("keep up") && summary.contains("signbeam profile"), "{summary}");
}

#[test]
fn each_note_has_a_diagnostic_with_its_code_and_its_figures() {
    let report = json("loopback --fft 64 --symbols 4 --cp 2 --channel rayleigh:9 --ramp 1");
    let messages: Vec<_> =
        report["diagnostics"].as_array().unwrap().iter().map(|note| note["message"].clone()).collect();
    assert_eq!(report["notes"], serde_json::json!(messages));
    let short = diagnostic(&report, "short_prefix");
    assert!(short["severity"] == "warning" && short["measured"] == 9.0 && short["threshold"] == 3.0, "{short}");
    assert_eq!(diagnostic(&report, "idle_option")["severity"], "info");
}
