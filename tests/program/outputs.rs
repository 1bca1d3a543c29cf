//! No output destroys anything, and what was made is kept whatever fails.

use crate::common::*;
use num_complex::Complex64;
use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Output, Stdio};

const LINK: &str = "--antennas 16 --users 2 --fft 128 --snr 20";

/// Runs `script`, in which `"$0" "$@"` is the program with its `arguments`.
fn in_shell(folder: &Folder, script: &str, arguments: &str) -> Output {
    folder.wrapped(&["sh", "-c", script], arguments).output().unwrap()
}

fn names_in(folder: &Folder, inner: &str) -> Vec<String> {
    let entries = std::fs::read_dir(folder.path(inner)).unwrap();
    let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn no_output_replaces_an_input_under_any_name() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("o")).unwrap();
    folder.save("h.npy", &[2, 4], (0..8).map(|index| Complex64::cis(f64::from(index * index))));
    folder.save("s.npy", &[1, 18, 2], [Complex64::ONE; 36]);
    folder.write("pa.csv", folder.read("data/field/amp-phi.csv"));
    folder.write("o/results.csv", folder.read("pa.csv"));
    ["o/user-0.bin", "r.html", "x.sigmf-data"].iter().for_each(|name| folder.write(name, "precious"));
    folder.write("s.toml", "fft = 32");
    folder.json("tx --preset lab --emit users --output sent");
    std::fs::hard_link(folder.path("h.npy"), folder.path("same.npy")).unwrap();
    symlink("s.toml", folder.path("link")).unwrap();
    std::fs::create_dir(folder.path("linked")).unwrap();
    symlink("../kept.bin", folder.path("linked/user-0.bin")).unwrap();
    folder.write("kept.partial.bin", "precious");
    let inputs = ["h.npy", "pa.csv", "o/results.csv", "o/user-0.bin", "r.html", "s.toml", "sent.sigmf-meta"];
    let before = inputs.map(|name| folder.read(name));
    for (arguments, option) in [
        ("loopback --payload o/user-0.bin --payload-out o", "--payload"),
        ("loopback --payload r.html --report r.html", "--payload"),
        ("loopback --payload kept.partial.bin --payload-out linked", "--payload"),
        ("tx --payload x.sigmf-data --output x", "--payload"),
        ("precode --fft 32 --channel h.npy --input s.npy --output ./h.npy", "--channel"),
        ("loopback --channel h.npy --frames on --save-channel same.npy", "--channel"),
        ("profile --pa pa.csv --hdr-log pa.csv", "--pa"),
        ("sweep --pa o/results.csv --output o", "--pa"),
        ("loopback --config s.toml --report link", "--config"),
        ("rx --input sent --report sent.sigmf-meta", "--input"),
    ] {
        folder.refuses(arguments, &[&format!("is the {option} file")]);
    }
    assert_eq!(before, inputs.map(|name| folder.read(name)));
}

#[test]
fn a_full_disk_keeps_what_was_received() {
    let (folder, sent) = (Folder::new(), (0..200_000u32).map(|index| (index % 251) as u8).collect::<Vec<u8>>());
    folder.write("a", &sent);
    let arguments = format!("loopback {LINK} --payload a --payload-out o --json");
    let report = report(&in_shell(&folder, "ulimit -f 128; exec \"$0\" \"$@\"", &arguments), 1);
    let kept = folder.read("o/user-0.partial.bin");
    assert!(kept.len() > 50_000 && sent.starts_with(&kept) && !folder.path("o/user-0.bin").exists());
    assert_eq!(report["streams"][0]["file"], "o/user-0.partial.bin");
}

#[test]
fn a_file_that_cannot_take_its_name_is_kept_under_another() {
    let folder = Folder::new();
    let mut command = folder.command(&format!("loopback {LINK} --payload - --payload-out o --report r.html --json"));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_until(|| folder.path("o/user-1.partial.bin").exists());
    // No file can be renamed onto a folder.
    std::fs::create_dir(folder.path("o/user-0.bin")).unwrap();
    child.stdin.take().unwrap().write_all(b"precious").unwrap();
    let report = report(&child.wait_with_output().unwrap(), 1);
    assert!(report["error"].to_string().contains("kept as o/user-0.partial.bin"), "{}", report["error"]);
    assert!(folder.text("o/user-0.partial.bin") == "precious" && folder.text("o/user-1.bin") == "precious");
}

#[test]
fn a_folder_that_is_used_again_holds_nothing_that_passes_for_the_new_runs() {
    let folder = Folder::new();
    for (text, users) in [("first", 2), ("second", 1)] {
        folder.write("a", text);
        folder.json(&format!("loopback {LINK} --users {users} --payload a --payload-out o"));
    }
    assert_eq!(names_in(&folder, "o"), ["earlier-1-user-1.bin", "user-0.bin"]);
    assert!(folder.text("o/user-0.bin") == "second" && folder.text("o/earlier-1-user-1.bin") == "first");
}

#[test]
fn a_killed_run_leaves_no_hidden_file_and_a_recording_that_decodes() {
    let folder = Folder::new();
    let child = folder.start(&format!("tx {LINK} --emit users --duration 100000 --output x --report r.html"));
    folder.wait_for_bytes(1 << 20);
    signal(child, "KILL");
    assert_eq!(folder.names(), ["x.partial.sigmf-data", "x.partial.sigmf-meta"]);
    assert!(number(&folder.json("rx --input x.partial --symbols 600"), "frames") >= 5.0);
}

#[test]
fn standard_output_is_written_through_and_carries_nothing_else() {
    let folder = Folder::new();
    folder.write("log", "earlier\n");
    let output = in_shell(&folder, "\"$0\" \"$@\" >> log", "loopback --preset lab --symbols 4 --report /dev/stdout");
    let log = folder.text("log").to_lowercase();
    assert!(output.status.success() && log.starts_with("earlier\n<!doctype") && log.trim_end().ends_with("</html>"));
    assert!(String::from_utf8_lossy(&output.stderr).contains("BER"));

    folder.save("s.npy", &[1, 18, 2], [Complex64::ONE; 36]);
    let (precode, transmit) = ("precode --fft 32 --input s.npy --output", "tx --preset lab --symbols 20 --output");
    folder.json(&format!("{precode} x.npy"));
    folder.json(&format!("{transmit} x"));
    assert!(folder.run(&format!("{precode} /dev/stdout")).stdout == folder.read("x.npy"));
    assert!(folder.run(&format!("{transmit} -")).stdout == folder.read("x.sigmf-data"));
    folder.refuses(&format!("{transmit} - --json"), &["--json", "standard output"]);
    assert_eq!(folder.names(), ["log", "s.npy", "x.npy", "x.sigmf-data", "x.sigmf-meta"]);
}

#[test]
fn a_link_is_followed_a_mode_is_kept_and_a_read_only_file_is_refused() {
    let (folder, run) = (Folder::new(), "loopback --preset lab --symbols 4 --report");
    symlink("target.html", folder.path("link.html")).unwrap();
    folder.json(&format!("{run} link.html"));
    assert!(folder.path("link.html").is_symlink() && folder.text("target.html").contains("</html>"));
    for (name, mode) in [("private.html", 0o600), ("locked.html", 0o444)] {
        folder.write(name, "older");
        std::fs::set_permissions(folder.path(name), Permissions::from_mode(mode)).unwrap();
    }
    folder.json(&format!("{run} private.html"));
    assert_eq!(folder.path("private.html").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    folder.refuses(&format!("{run} locked.html"), &["locked.html", "read-only"]);
    assert!(folder.text("private.html").contains("</html>") && folder.text("locked.html") == "older");
}

#[test]
fn a_tilde_is_the_home_folder_where_no_shell_expands_it() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("home")).unwrap();
    folder.write("home/a", "text");
    folder.write("s.toml", "payload = '~/a'\npayload-out = '~/out'");
    let mut command = folder.command(&format!("loopback {LINK} --config s.toml --report=~/r.html --json"));
    report(&command.env("HOME", folder.path("home")).output().unwrap(), 0);
    assert!(folder.text("home/out/user-0.bin") == "text" && folder.path("home/r.html").exists());
    assert_eq!(folder.names(), ["home", "s.toml"]);
}

#[test]
fn a_name_that_ends_in_sigmf_is_an_archive_to_both_ends() {
    let folder = Folder::new();
    folder.write("a.sigmf", folder.read("data/field/archive.sigmf"));
    folder.json(&format!("tx {LINK} --emit users --seed 77 --output a.sigmf"));
    assert_eq!(folder.names(), ["a.sigmf"]);
    assert_eq!(folder.json("rx --input a.sigmf")["config"]["seed"], 77);
    folder.json(&format!("tx {LINK} --emit users --output a"));
    folder.refuses("rx --input a", &["a.sigmf or a.sigmf-meta"]);
}
