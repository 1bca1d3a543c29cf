//! A radio with no more options than its job needs sends a clean signal, and its link works.

use crate::common::*;
use crate::radio::{array, assert_silent};

#[test]
fn each_profile_has_a_working_link_as_it_stands_and_with_ideal_dacs() {
    let folder = Folder::new();
    for profile in json("devices --profiles")["profiles"].as_array().unwrap() {
        let name = profile["name"].as_str().unwrap();
        let radio = match name {
            "virtual" => "--device clock=stepped --rx-device doppler=0".to_owned(),
            // The virtual radio has the ports of the other USRPs.
            "x410" => array("uhd", "") + " --tx-port TX/RX --rx-port RX2",
            "limesdr-mini" => array("lime", "taps=1"),
            "limesdr-mini-ng" => array("limeng", "taps=1"),
            "limesdr-usb" => array("lime", ""),
            "limesdr-usb-ng" => array("limeng", ""),
            _ => array("uhd", ""),
        };
        for dac in ["", "--dac ideal"] {
            let report = folder.json(&format!("ota --radio {name} {dac} --symbols 1500 {radio}"));
            assert!(number(&report, "ber") < 1e-3 && report["frames_lost"] == 0, "{name} {dac}: {}", report["ber"]);
            assert!(number(&report, "aclr_db") < -45.0 && has_no_notes(&report), "{name} {dac}: {}", report["notes"]);
        }
    }
}

#[test]
fn a_small_array_has_a_working_link_at_a_high_rate_too() {
    for link in ["--radio b210 --rate 7.68M", "--radio n310 --users 2 --rate 3.84M"] {
        assert!(number(&json(&format!("ota {link} --symbols 1500 {}", array("uhd", ""))), "ber") < 1e-3, "{link}");
    }
}

#[test]
fn a_b210_delivers_a_file_and_rx_decodes_its_samples_by_the_same_options() {
    let (folder, sent) = (Folder::new(), (0..40_000u32).map(|index| (index * 7 % 253) as u8).collect::<Vec<u8>>());
    folder.write("a", &sent);
    folder.json(&format!("ota --radio b210 --payload a --payload-out o --record x {}", array("uhd", "channels=2")));
    assert_silent(&folder);
    std::fs::rename(folder.path("x.sigmf-data"), folder.path("capture.sc16")).unwrap();
    folder.json("rx --radio b210 --freq 2.4G --input capture.sc16 --payload-out again");
    assert!(folder.read("o/user-0.bin") == sent && folder.read("again/user-0.bin") == sent);
}

#[test]
fn only_a_radio_has_the_band_limit_and_all_commands_share_the_frames_prefix() {
    let folder = Folder::new();
    for grid in ["--fft 64", "--fft 128", "--fft 1024", "--fft 256 --subcarriers 40", "--fft 128 --channel tdl-c"] {
        let config = |command: &str| {
            folder.json(&format!("{command} --antennas 4 --users 1 --symbols 300 {grid}"))["config"].clone()
        };
        let into_radio = config(&format!("tx {}", array("uhd", "")));
        assert_eq!(into_radio["band_limit"], true);
        for command in ["tx --output x", "loopback --frames on --snr 30"] {
            assert!(config(command)["band_limit"] == false && config(command)["cp"] == into_radio["cp"], "{grid}");
        }
    }
}

#[test]
fn a_signal_that_has_no_band_limit_needs_the_users_word() {
    let folder = Folder::new();
    for grid in ["--fft 1", "--fft 64 --subcarriers 64", "--fft 32", "--fft 512 --subcarriers 20"] {
        let command = format!("tx --antennas 4 --users 1 --symbols 100 {grid} {}", array("uhd", ""));
        folder.refuses(&command, &["band limit"]);
        assert!(folder.run(&format!("{command} --band-limit off")).status.success());
    }
}

#[test]
fn boards_without_a_shared_clock_and_time_send_nothing() {
    let folder = Folder::new();
    for sources in ["", "clock_source=external", "clock_source=internal,time_source=external"] {
        let radio = array("uhd", &format!("addr0=a,addr1=b,{sources}"));
        folder.refuses(&format!("tx --preset lab --symbols 100 {radio}"), &["--clock-source external"]);
    }
    assert!(folder.names().is_empty());
}

#[test]
fn a_run_without_an_end_says_so() {
    let (folder, run) = (Folder::new(), format!("ota --radio b210 {}", array("uhd", "pace=1")));
    let messages = || std::fs::File::create(folder.path("messages")).unwrap();
    let child = folder.command(&run).stdout(std::process::Stdio::null()).stderr(messages()).spawn().unwrap();
    wait_until(|| folder.text("messages").contains("until Ctrl-C"));
    signal(child, "INT");
    assert!(folder.command(&format!("{run} --symbols 200")).stderr(messages()).output().unwrap().status.success());
    assert!(!folder.text("messages").contains("Ctrl-C"));
}

#[test]
fn groups_cost_a_closed_loop_nothing_at_any_delay_of_the_air() {
    let link = "ota --antennas 16 --users 2 --fft 256 --precoder zf --dac ideal --symbols 1000";
    let [alone, grouped] = [1, 8].map(|group| {
        number(&json(&format!("{link} --group {group} {}", array("uhd", "taps=1,snr=20,delay=317.4"))), "evm_db")
    });
    assert_near(grouped, alone, 0.5);
}
