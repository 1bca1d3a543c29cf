//! The users' own data, from files, pipes and UDP on this machine's loopback.

use crate::common::*;
use serde_json::Value;
use std::io::Write;
use std::net::UdpSocket;
use std::process::Stdio;
use std::time::Duration;

const LINK: &str = "--antennas 16 --users 2 --fft 128 --snr 20";

/// None is zero, so a hole cannot pass for data.
fn bytes(seed: u32, count: usize) -> Vec<u8> {
    (0..count as u32)
        .map(|index| 1 + ((index ^ seed << 24).wrapping_mul(2_654_435_761) >> 7).to_le_bytes()[2] % 255)
        .collect()
}

/// A user's file, which has its final name only if it is whole.
fn received(folder: &Folder, report: &Value, user: usize) -> Vec<u8> {
    let stream = &report["streams"][user];
    let is_whole = stream["packets_lost"] == 0 && (stream["ended"] == true || stream["datagrams"].is_number());
    let name = format!("out/user-{user}{}.bin", if is_whole { "" } else { ".partial" });
    assert_eq!(stream["file"], name);
    folder.read(&name)
}

fn failed(folder: &Folder, arguments: &str) -> Value {
    report(&folder.run(&format!("{arguments} --json")), 1)
}

/// Checks that a user's file is what was `sent`, with zeros exactly where its list of losses says.
/// Returns the packets in that list.
#[track_caller]
fn assert_located(folder: &Folder, report: &Value, user: usize, sent: &[u8]) -> f64 {
    let (mut expected, mut packets) = (sent.to_vec(), 0);
    let list = std::fs::read_to_string(folder.path(&format!("out/user-{user}.lost.csv"))).unwrap_or_default();
    for line in list.lines().skip(1) {
        let cells: Vec<usize> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
        expected[cells[2]..][..cells[3]].fill(0);
        packets += cells[1];
    }
    assert!(received(folder, report, user) == expected, "user {user}");
    packets as f64
}

#[track_caller]
fn assert_whole(folder: &Folder, report: &Value, sent: &[&[u8]]) {
    assert!(report["packets_lost"] == 0, "{}", report["notes"]);
    for (user, sent) in sent.iter().enumerate() {
        assert_eq!(assert_located(folder, report, user, sent), 0.0);
        assert_eq!(report["streams"][user]["ended"], true);
    }
}

#[test]
fn files_of_any_length_come_out_exactly_with_any_code_and_waveform() {
    let folder = Folder::new();
    for (options, lengths) in [
        ("", [0, 1]),
        ("--code ldpc:3/4 --codeword 32 --coherence 64", [417, 3 * 413]),
        ("--code 1/2 --frames --snr 30", [20_000, 281]),
        ("--code none --dac ideal --modulation 8psk --snr 30 --receiver-gain blind --precoder wf", [9999, 30_000]),
        ("--code ldpc:1/3 --fft 1 --frames --frame-data 16 --precoder greedy --dac phase:3", [700, 300]),
        ("--code ldpc:1/2 --channel cdl-c --doppler 30 --band-limit on --cp 32 --placement stages", [5000, 12_345]),
    ] {
        let sent = [0, 1].map(|user| bytes(user, lengths[user as usize]));
        folder.write("a", &sent[0]);
        folder.write("b", &sent[1]);
        let report = folder.json(&format!("loopback {LINK} --payload a,b --payload-out out {options}"));
        assert_whole(&folder, &report, &[&sent[0], &sent[1]]);
        assert_eq!(report["packets"], report["packets_sent"], "{options}");
        assert_eq!(report.get("coded_ber").is_some(), !options.contains("none"), "{options}");
        let seconds = number(&report, "symbols") * (number(&report, "config/fft") + number(&report, "config/cp"))
            / number(&report, "config/rate");
        assert_near(number(&report, "goodput") * seconds, 8.0 * (lengths[0] + lengths[1]) as f64, 1e-3);
    }
}

#[test]
fn zeros_for_many_users_behave_like_random_data_through_the_16_bit_ifft() {
    let folder = Folder::new();
    folder.write("zeros", [0; 40_000]);
    let link = "loopback --antennas 160 --users 19 --fft 512 --coherence 0 --snr 20";
    let seeded = folder.json(&format!("{link} --symbols 200"));
    for code in ["none", "ldpc:1/2"] {
        let report = folder.json(&format!("{link} --code {code} --payload zeros"));
        assert_eq!(report["weight_bits"], 8);
        assert_near(number(&report, "evm_db"), number(&seeded, "evm_db"), 0.05);
        assert_near(number(&report, "ber") / number(&seeded, "ber"), 1.0, 0.6);
        assert!(code == "none" || report["packets_lost"] == 0);
    }
}

#[test]
fn at_a_low_snr_every_loss_is_counted_and_located_and_nothing_wrong_is_delivered() {
    let (folder, sent) = (Folder::new(), bytes(7, 60_000));
    folder.write("a", &sent);
    for (options, are_all_lost) in [
        ("--code ldpc:1/2 --snr=-5", false),
        ("--code none --snr 3 --dac ideal", false),
        ("--code 3/4 --snr 1 --frames", false),
        ("--code ldpc:1/2 --snr=-20", true),
    ] {
        let report = failed(&folder, &format!("loopback {LINK} --payload a --payload-out out {options}"));
        let (delivered, lost) = (number(&report, "packets"), number(&report, "packets_lost"));
        assert!(
            lost > 3.0 && (delivered == 0.0) == are_all_lost && has_note(&report, "packets_lost"),
            "{options}: {delivered} {lost}"
        );
        assert_eq!(assert_located(&folder, &report, 0, &sent) + assert_located(&folder, &report, 1, &sent), lost);
        assert_eq!(delivered + lost, number(&report, "packets_sent"));
    }
    // The lists of those runs must not outlive a clean one.
    assert_whole(
        &folder,
        &folder.json(&format!("loopback {LINK} --code ldpc:1/2 --payload a --payload-out out")),
        &[&sent],
    );
    assert_eq!(std::fs::read_dir(folder.path("out")).unwrap().count(), 2);
}

#[test]
fn the_lab_preset_delivers_a_file_with_no_other_option() {
    let (folder, sent) = (Folder::new(), bytes(4, 200_000));
    folder.write("a", &sent);
    let report = folder.json("loopback --preset lab --payload a --payload-out out");
    assert_whole(&folder, &report, &[&sent, &sent]);
    // A receiver that is told nothing of the code takes the same one.
    folder.json("tx --preset lab --emit users --payload a --output x");
    std::fs::rename(folder.path("x.sigmf-data"), folder.path("x.sc16")).unwrap();
    assert_whole(
        &folder,
        &folder.json("rx --preset lab --input x.sc16 --input-channels 2 --payload-out out"),
        &[&sent, &sent],
    );
}

#[test]
fn two_transmissions_are_never_joined() {
    // Files that end in their own CRC all have one CRC.
    let sealed = |seed: u32| [bytes(seed, 9000), crc32fast::hash(&bytes(seed, 9000)).to_le_bytes().to_vec()].concat();
    let (folder, sent) = (Folder::new(), [sealed(1), sealed(2)]);
    let frame = 111 * 160 * 8;
    let recordings = sent.each_ref().map(|sent| {
        folder.write("a", sent);
        folder.json(&format!("tx {LINK} --emit users --payload a --output x"));
        folder.read("x.sigmf-data")
    });
    folder.write("x.sigmf-data", [&recordings[0][..3 * frame], &[0; 8000], &recordings[1][3 * frame..]].concat());
    let report = failed(&folder, "rx --input x --payload-out out");
    let first = received(&folder, &report, 0);
    assert!(first.len() > 1000 && sent[0].starts_with(&first) && !folder.path("out/user-0.bin").exists());
    assert!(has_note(&report, "another_transmission"), "{}", report["notes"]);
    // The last frame has only the marks of the end.
    let end_marks = &recordings[0][recordings[0].len() - frame..];
    folder.write("x.sigmf-data", [end_marks, &[0; 8000], &recordings[1]].concat());
    assert_whole(&folder, &folder.json("rx --input x --payload-out out"), &[&sent[1], &sent[1]]);
}

#[test]
fn a_recording_carries_a_pipe_and_rx_says_what_it_cannot_know() {
    let (folder, sent) = (Folder::new(), bytes(3, 30_000));
    let mut command = folder.command(&format!("tx {LINK} --code ldpc:2/3 --payload - --output x --json"));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    for part in sent.chunks(7001) {
        child.stdin.as_mut().unwrap().write_all(part).unwrap();
        std::thread::sleep(Duration::from_millis(20));
    }
    assert_eq!(report(&child.wait_with_output().unwrap(), 0)["idle_packets"], 0);
    let whole = folder.json("rx --input x --payload-out out");
    assert_whole(&folder, &whole, &[&sent, &sent]);
    assert!(whole["ber"].is_null() && whole["bler"].is_null() && whole["frame_log"][0]["evm_db"].is_null());
    assert_eq!(folder.json("rx --input x")["packets"], whole["packets"]);

    let noisy = failed(&folder, "rx --input x --payload-out out --snr=-0.7");
    assert!(number(&noisy, "packets_lost") > 0.0 && number(&noisy, "packets") > 0.0);
    let heard = |user: usize| {
        let length = received(&folder, &noisy, user).len();
        assert!(length == sent.len() || noisy["streams"][user]["ended"] == false);
        assert_located(&folder, &noisy, user, &sent[..length])
    };
    assert_eq!(heard(0) + heard(1), number(&noisy, "packets_lost"));
    let cut = failed(&folder, "rx --input x --payload-out out --symbols 1000");
    assert!(has_note(&cut, "payload_end_missed") && sent.starts_with(&received(&folder, &cut, 1)));

    let before = folder.read("out/user-0.bin");
    let wrong = report(&folder.run("rx --input x --payload-out out --code ldpc:1/2 --json"), 1);
    assert!(wrong["error"].as_str().unwrap().contains("no packet passed") && folder.read("out/user-0.bin") == before);
    folder.json(&format!("tx {LINK} --output seeded"));
    folder.refuses("rx --input seeded --payload-out out", &["without --payload"]);
}

#[test]
fn a_run_that_ends_before_its_file_says_so_and_loses_nothing() {
    let (folder, sent) = (Folder::new(), bytes(1, 3_000_000));
    folder.write("a", &sent);
    let report = failed(&folder, &format!("loopback {LINK} --payload a --payload-out out --symbols 1001"));
    let delivered = folder.read("out/user-1.partial.bin");
    assert!(report["packets_lost"] == 0 && !delivered.is_empty() && sent.starts_with(&delivered));
    assert!(diagnostic(&report, "payload_cut")["measured"] == delivered.len() as f64);
}

#[test]
fn a_link_whose_frames_are_never_heard_gives_up() {
    let folder = Folder::new();
    folder.write("a", "x");
    let report =
        report(&folder.run(&format!("loopback {LINK} --frames --snr=-30 --payload a --payload-out out --json")), 1);
    assert!(report["error"].as_str().unwrap().contains("raise --snr") && !folder.path("out/user-0.bin").exists());
}

#[test]
fn packets_of_each_format_still_open() {
    for format in [1, 2] {
        let folder = Folder::new();
        let report = folder.json(&format!("rx --input data/formats/packets-{format} --payload-out out"));
        assert_whole(&folder, &report, &[format!("Packets of format {format}, in LDPC codewords.\n").as_bytes()]);
    }
}

/// Two sockets on neighbouring ports, and a port that is free.
fn ports() -> ([UdpSocket; 2], u16) {
    let bind = |port: u16| UdpSocket::bind(("127.0.0.1", port)).ok();
    let pair = (0..100).find_map(|_| {
        let first = bind(0)?;
        Some([bind(first.local_addr().ok()?.port().checked_sub(1)?)?, first])
    });
    let pair = pair.unwrap();
    pair.iter().for_each(|socket| socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap());
    (pair, bind(0).unwrap().local_addr().unwrap().port())
}

/// Starts `command`, whose ports 5000 and 6000 become free ones, and passes datagrams through it one by one.
fn carries_datagrams(command: &str) -> Value {
    let (folder, (users, inlet)) = (Folder::new(), ports());
    let outlet = users[0].local_addr().unwrap().port();
    let child = folder.start(
        &command.replace(":5000", ":IN").replace(":6000", &format!(":{outlet}")).replace(":IN", &format!(":{inlet}")),
    );
    let (sender, mut buffer) = (UdpSocket::bind("127.0.0.1:0").unwrap(), vec![0; 9000]);
    // Another address of this machine must not reach it.
    sender.send_to(b"elsewhere", ("127.0.0.2", inlet)).unwrap();
    for lengths in [&[1316][..], &[0, 1, 2, 3], &[8000, 5, 279, 280, 281]] {
        for &length in lengths {
            sender.send_to(&bytes(length as u32, length), ("127.0.0.1", inlet)).unwrap();
        }
        for (user, &length) in users.iter().flat_map(|user| lengths.iter().map(move |length| (user, length))) {
            let count = user.recv(&mut buffer).unwrap();
            assert!(buffer[..count] == bytes(length as u32, length), "{count} bytes for {length}");
        }
    }
    let report = report(&signal(child, "INT"), 0);
    assert!(
        report["streams"][1]["datagrams"] == 10 && report["packets_lost"] == 0 && number(&report, "idle_packets") > 0.0
    );
    report
}

#[test]
fn the_readmes_example_carries_datagrams_whole_and_in_order() {
    let readme = std::fs::read_to_string(project("README.md")).unwrap().replace("\\\n", "");
    let example = readme.lines().find(|line| line.contains("--payload udp://")).unwrap();
    assert_eq!(carries_datagrams(example.strip_prefix("signbeam ").unwrap())["datagrams_dropped"], 0);
}

#[test]
fn a_flood_is_dropped_and_counted_and_a_lost_packet_spoils_no_datagram() {
    let (folder, inlet) = (Folder::new(), ports().1);
    let link = format!("{LINK} --code ldpc:1/2 --snr=-4.5 --paced --rate 20M");
    let child = folder.start(&format!("loopback {link} --payload udp://127.0.0.1:{inlet} --payload-out out"));
    let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
    for index in 0..20_000 {
        sender.send_to(&[1 + (index % 251) as u8; 700], ("127.0.0.1", inlet)).unwrap();
    }
    wait_until(|| {
        std::fs::read_dir(folder.path("out")).unwrap().any(|file| file.unwrap().metadata().unwrap().len() > 30_000)
    });
    let report = report(&signal(child, "INT"), 1);
    assert!(number(&report, "datagrams_dropped") > 10_000.0 && has_note(&report, "datagrams_dropped"));
    assert!(number(&report, "packets_lost") > 0.0 && number(&report, "peak_memory_mib") < 100.0);
    let delivered = received(&folder, &report, 0);
    assert_eq!(delivered.len() as f64, 700.0 * number(&report, "streams/0/datagrams"));
    assert!(delivered.chunks(700).all(|datagram| datagram.iter().all(|&byte| byte == datagram[0] && byte > 0)));
}

#[test]
fn what_cannot_be_carried_is_refused_before_anything_is_written() {
    let (folder, (taken, _)) = (Folder::new(), ports());
    folder.write("a", "x");
    let busy = format!("--payload udp://{}", taken[0].local_addr().unwrap());
    for (options, words) in [
        ("--payload missing", &["missing", "does not exist"][..]),
        ("--payload data", &["is a folder"]),
        ("--payload a,a,a", &["3 sources for 2 users"]),
        ("--payload=-,-", &["only once"]),
        ("--payload=/dev/stdin,-", &["only once"]),
        ("--payload tcp://127.0.0.1:1", &["udp://ADDRESS:PORT"]),
        ("--payload udp://127.0.0.1", &["udp://ADDRESS:PORT"]),
        (&busy, &["in use"]),
        ("--payload-out out", &["add --payload"]),
        ("--payload a --payload-out a", &["is a file"]),
        ("--payload a --payload-out udp://127.0.0.1:65535", &["2 ports"]),
        ("--payload udp://127.0.0.1:5001 --payload-out udp://127.0.0.1:5000", &["where --payload listens"]),
        ("--payload a --coherence 1", &["header takes 23"]),
    ] {
        folder.refuses(&format!("loopback {LINK} {options}"), words);
    }
    folder.refuses("tx --output x --payload udp://127.0.0.1:5000", &["cannot take UDP"]);
    assert_eq!(folder.names(), ["a"]);
}

#[cfg(feature = "soapy")]
mod over_radios {
    use super::*;
    use crate::radio::{array, assert_silent, users};

    fn ota(options: &str, air: &str) -> String {
        let link = "--antennas 16 --users 2 --fft 256 --rate 3.84M --frame-data 256 --precoder zf";
        format!("ota {link} {} {} {options}", array("uhd", ""), users("uhd", air))
    }

    #[test]
    fn ten_megabytes_and_as_many_zeros_cross_to_two_users() {
        let (folder, sent) = (Folder::new(), [bytes(1, 10_000_000), vec![0; 10_000_000]]);
        folder.write("a", &sent[0]);
        folder.write("b", &sent[1]);
        let options = "--antennas 4 --fft 1024 --rate 15.36M --dac ideal --modulation 256qam --code ldpc:3/4";
        let report = folder.json(&ota(&format!("{options} --payload a,b --payload-out out"), "snr=40"));
        assert_whole(&folder, &report, &[&sent[0], &sent[1]]);
        assert!(has_no_notes(&report) && report["bler"] == 0.0, "{}", report["notes"]);
        assert_silent(&folder);
    }

    #[test]
    fn one_bit_antennas_deliver_a_file_and_noise_makes_only_counted_losses() {
        let (folder, sent) = (Folder::new(), bytes(5, 50_000));
        folder.write("a", &sent);
        let options = "--payload a --payload-out out --modulation 16qam --code ldpc:1/2 --record x";
        assert_whole(&folder, &folder.json(&ota(options, "")), &[&sent, &sent]);
        assert_whole(&folder, &folder.json("rx --input x --payload-out out"), &[&sent, &sent]);
        let noisy = failed(&folder, &ota(options, "snr=1.5"));
        let lost = assert_located(&folder, &noisy, 0, &sent) + assert_located(&folder, &noisy, 1, &sent);
        assert!(lost > 0.0 && lost == number(&noisy, "packets_lost"), "{lost}");
        assert_eq!(lost + number(&noisy, "packets"), number(&noisy, "packets_sent"));
    }

    #[test]
    fn a_profiles_duration_does_not_cut_a_file_short() {
        let (folder, sent) = (Folder::new(), bytes(2, 30_000));
        folder.write("a", &sent);
        let link =
            "--radio virtual --device clock=stepped --rx-device doppler=0,phase_noise=0 --rate 100k --code ldpc:1/2";
        let report = folder.json(&format!("ota {link} --payload a --payload-out out"));
        assert!(number(&report, "symbols") * 302.0 > 3.0 * 100e3);
        assert_whole(&folder, &report, &[&sent, &sent]);
    }

    #[test]
    fn a_slow_source_never_stalls_the_radio() {
        let report = carries_datagrams(&ota(
            "--code ldpc:1/2 --payload udp://127.0.0.1:5000 --payload-out udp://127.0.0.1:6000",
            "",
        ));
        assert!(report["underflows"] == 0 && report["frames_lost"] == 0);
    }
}
