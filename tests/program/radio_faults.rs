//! Each fault is counted and named, the run resumes or ends as it should, and the radio ends silent.

use crate::common::*;
use crate::radio::{MODES, array, assert_silent, users};
use serde_json::Value;

const RUN: &str = "ota --antennas 4 --users 1 --fft 128 --rate 480k --json";
const FRAME_SYMBOLS: f64 = 86.0;

/// `TIME` in the items stands for `seconds`. The run's data last a second longer.
fn faulty_at(seconds: u32, mode: &str, on_array: &str, on_users: &str, status: i32) -> (Value, Folder) {
    let radios = format!("{} {}", array(mode, on_array), users(mode, on_users)).replace("TIME", &seconds.to_string());
    let folder = Folder::new();
    (report(&folder.run(&format!("{RUN} --duration {} {radios}", seconds + 1)), status), folder)
}

/// A run whose fault strikes among frames with data. The stepped clock does not wait for the first design, so on a
/// busy machine the data start late, and the fault has to come later still.
fn faulty(mode: &str, on_array: &str, on_users: &str, status: i32) -> (Value, Folder) {
    let attempt = |seconds: u32| {
        let (report, folder) = faulty_at(seconds, mode, on_array, on_users, status);
        // A fault before the first data takes no frame from the log, and leaves an ended run with none.
        let log = report["frame_log"].as_array()?;
        let struck = status != 0 || log.iter().any(|frame| frame["lost"] == true);
        (log.first()?["lost"] == false && struck).then_some((report, folder))
    };
    [3, 8, 20].into_iter().find_map(attempt).expect("no fault struck among the data")
}

#[test]
fn the_run_resumes_on_a_frame_after_each_fault() {
    let (intact, _) = faulty_at(2, "uhd", "", "", 0);
    let faults = [
        ("underflow_at=TIME", "", "underflows", "underflows"),
        ("late_at=TIME", "", "late", "late_packets"),
        ("stall_at=TIME", "", "stalls", "stalls"),
        ("", "overflow_at=TIME", "overflows", "overflows"),
        ("", "mute_at=TIME,mute_for=0.3", "frames_lost", "frames_lost"),
    ];
    for (mode, (on_array, on_users, counter, cause)) in
        MODES.into_iter().flat_map(|mode| faults.map(|fault| (mode, fault)))
    {
        let (report, folder) = faulty(mode, on_array, on_users, 0);
        let context = format!("{mode} {on_array}{on_users}: {} {}", report["notes"], report["ber"]);
        assert!(number(&report, counter) >= 1.0 && has_note(&report, cause), "{context}");
        let (decoded, lost) = (number(&report, "frames"), number(&report, "frames_lost"));
        assert!(
            (1.0..20.0).contains(&lost)
                && decoded + lost == number(&report, "config/symbols") / FRAME_SYMBOLS
                && number(&report, "locks") >= 2.0,
            "{context}"
        );
        // Channels that came back out of line would leave the last frames full of errors.
        assert!(
            number(&report, "ber") < 1.1 * number(&intact, "ber") + 1e-5
                && report["frame_log"].as_array().unwrap().last().unwrap()["lost"] == false,
            "{context}"
        );
        assert_eq!(assert_silent(&folder)["gaps"], 0, "{context}");
    }
}

#[test]
fn the_age_of_the_estimates_includes_the_gap_of_a_restart() {
    let (report, _) = faulty("uhd", "stall_at=TIME,stall_for=2", "", 0);
    assert!((2000.0..3000.0).contains(&number(&report, "estimate_age_ms/max")), "{}", report["estimate_age_ms"]);
    assert!(has_note(&report, "estimates_across_restart"), "{}", report["notes"]);
}

#[test]
fn an_unbroken_run_has_no_gap_in_its_ages_even_if_a_packet_outlasts_the_preamble() {
    for (mode, fft) in [("uhd", 64), ("uhd", 256), ("lime", 64)] {
        let radios = format!("{} {}", array(mode, ""), users(mode, ""));
        let report = json(&format!("ota --antennas 2 --users 1 --fft {fft} --cp 16 --rate 240k --duration 2 {radios}"));
        assert!(report["restarts"] == 0 && number(&report, "estimate_age_ms/max") < 2000.0, "{mode} {fft}");
        assert!(!has_note(&report, "estimates_across_restart"), "{mode} {fft}: {}", report["notes"]);
    }
}

#[test]
fn one_fault_counts_once_however_many_channels_report_it() {
    for (mode, (fault, counter)) in
        MODES.into_iter().flat_map(|mode| [(mode, ("underflow_at=0.5", "underflows")), (mode, ("late_at=0.5", "late"))])
    {
        let folder = Folder::new();
        let report = folder.json(&format!("tx --preset lab --duration 1 --gain 30 {}", array(mode, fault)));
        assert!(
            report[counter] == 1
                && ["underflows", "late", "stalls"].iter().map(|kind| number(&report, kind)).sum::<f64>() == 1.0
                && has_any_note(&report, &["underflows", "late_packets"])
                && report["restarts"] == 1
                && assert_silent(&folder)["bursts"] == 2,
            "{mode} {fault}: {}",
            report["notes"]
        );
    }
}

#[test]
fn a_driver_without_status_gives_null_and_still_recovers() {
    let (report, folder) = faulty("uhd", "status=none,underflow_at=TIME", "", 0);
    assert!(
        report["underflows"].is_null()
            && report["late"].is_null()
            && report["restarts"] == 1
            && has_note(&report, "underflows")
    );
    assert_silent(&folder);
}

#[test]
fn no_signal_ends_the_run_with_a_message() {
    for mode in MODES {
        let (report, folder) = faulty_at(2, mode, "", "mute_at=0", 1);
        assert!(report["error"].as_str().unwrap().contains("no signal") && report["ber"].is_null());
        assert_silent(&folder);
    }
    let listening =
        report(&Folder::new().run("rx --preset lab --freq 1G --device driver=virtual,clock=stepped --json"), 1);
    assert!(listening["error"].as_str().unwrap().contains("no signal"));
}

#[test]
fn an_unplugged_radio_ends_the_run_with_the_report_so_far() {
    for (mode, on_array, on_users) in
        MODES.into_iter().flat_map(|mode| [(mode, "unplug_at=TIME", ""), (mode, "", "rx_unplug_at=TIME")])
    {
        let (report, folder) = faulty(mode, on_array, on_users, 1);
        assert!(
            report["error"].as_str().unwrap().contains("unplugged") && number(&report, "frames") > 0.0,
            "{mode} {}",
            report["error"]
        );
        // An unplugged transmitter takes no end of burst, but it is still closed.
        let log: Value = serde_json::from_slice(&folder.read("log.json")).unwrap();
        assert!(
            log["streams_open"] == 0
                && log["gain_lowered"] == true
                && (log["ended_in_silence"] == true || !on_array.is_empty()),
            "{log}"
        );
    }
}

#[test]
fn clipping_and_a_dead_cable_show() {
    let folder = Folder::new();
    let report = folder.json(&format!(
        "ota --preset lab --symbols 500 --rx-gain 48 {} {}",
        array("uhd", ""),
        users("uhd", "dead=3")
    ));
    assert!(
        number(&report, "rx_clipped") > 0.0 && has_note(&report, "rx_clipped") && has_note(&report, "weak_antenna")
    );
}

#[test]
fn a_driver_that_calls_bursts_late_gets_a_longer_lead_or_has_its_restarts_named() {
    let (slow, _) = faulty_at(1, "uhd", "latency=0.05", "", 0);
    assert!(number(&slow, "frames") > 40.0 && number(&slow, "restarts") <= 3.0 && has_note(&slow, "late_packets"));
    let (hopeless, _) = faulty_at(1, "uhd", "latency=9", "", 1);
    assert!(hopeless["error"].as_str().unwrap().contains("restart") && number(&hopeless, "restarts") <= 10.0);
    let sending = report(&Folder::new().run(&format!("tx --preset lab --json {}", array("uhd", "latency=9"))), 1);
    assert!(sending["error"].as_str().unwrap().contains("in a row late"));
}

#[test]
fn a_failed_run_writes_its_page_and_its_channel_beside_older_ones() {
    let folder = Folder::new();
    let outputs = format!("{RUN} --report r.html --save-channel h.npy {}", users("uhd", ""));
    let failing = format!("{outputs} {}", array("uhd", "unplug_at=1"));
    report(&folder.run(&failing), 1);
    assert!(folder.text("r.html").contains("The run failed") && folder.load("h.npy").0[2..] == [1, 4]);
    let older = [folder.read("r.html"), folder.read("h.npy")];
    assert!(has_note(&report(&folder.run(&failing), 1), "older_file_kept"));
    assert_eq!(older, [folder.read("r.html"), folder.read("h.npy")]);
    assert_eq!(folder.names(), ["h.npy", "h.partial.npy", "log.json", "r.html", "r.partial.html"]);
}

#[test]
fn a_driver_that_aborts_or_hangs_on_closing_costs_no_output() {
    for habit in ["aborts", "hangs"] {
        let folder = Folder::new();
        let radios = format!("{} {}", array("uhd", &format!("unplug_at=1,close={habit}")), users("uhd", ""));
        let report = report(&folder.run(&format!("{RUN} --record take {radios}")), 1);
        assert!(
            report["error"].as_str().unwrap().contains("unplugged") && folder.read("take.sigmf-data").len() > 1 << 20
        );
    }
}
