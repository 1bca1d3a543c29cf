//! Exit status 2 with one sentence that names the cause, and no file harmed.

use crate::common::*;

#[test]
fn bad_options_name_themselves_and_the_mend() {
    let cases: &[(&str, &[&str])] = &[
        ("--antennas 0", &["--antennas", "1 to 1024"]),
        ("--antennas 1025", &["--antennas", "1 to 1024"]),
        ("--users 129", &["--users", "128"]),
        ("--users -3", &["--users"]),
        ("--fft 16385", &["--fft", "16384"]),
        ("--fft 64 --subcarriers 65", &["--subcarriers", "64"]),
        ("--fft 64 --cp 65", &["--cp"]),
        ("--antennas 1024 --users 128 --fft 16384 --batch 4096", &["GiB", "lower"]),
        ("--snr nan", &["--snr"]),
        ("--snr 0:5:20", &["--snr", "one number"]),
        ("--rate 0", &["--rate"]),
        ("--duration -1", &["--duration"]),
        ("--symbols 1.5", &["--symbols"]),
        ("--modulation 32qam", &["--modulation", "16qam"]),
        ("--dac phase:0", &["--dac"]),
        ("--channel rayleigh:0", &["--channel", "taps"]),
        ("--channel nowhere.npy", &["nowhere.npy", "does not exist"]),
        ("--cores 4095", &["--cores", "4095"]),
        ("--cores one", &["--cores"]),
        ("--preset nope", &["--preset", "lab"]),
        ("--antenas 4", &["--antenas", "--antennas"]),
        ("--precoder zf,wf", &["--precoder", "sweep"]),
        ("--precoder zf --antennas 4 --users 5", &["zero-forcing", "--users"]),
        ("--targets 1,2,3", &["--targets", "4 users"]),
        ("--dither auto --antennas 4 --users 4", &["--dither", "null space"]),
        ("--precoder msm", &["--fft 1", "squid", "greedy"]),
        ("--precoder msm --fft 1 --dac phase:1", &["4, 8 or 16 phases"]),
        ("--precoder squid --dac ideal", &["squid", "one-bit"]),
        ("--precoder magiq --dac ideal", &["magiq", "one-bit"]),
        ("--precoder greedy --fft 1 --exhaustive 13", &["--exhaustive", "12"]),
        ("--precoder greedy --sigma-delta 1", &["greedy", "linear precoder"]),
        ("--precoder slp", &["slp", "--pa"]),
        ("--precoder slp --pa rapp --modulation 8psk", &["slp", "QAM"]),
        ("--precoder slp --pa rapp --drive average", &["--drive peak"]),
        ("--sigma-delta 1 --dac phase:3", &["--sigma-delta", "one-bit"]),
        ("--sigma-delta 2 --pa rapp --pa-smoothness 0.5", &["ψ", "no room"]),
        ("--drive 1db --sigma-delta 1", &["--drive 1db", "--pa"]),
        ("--frames --fft 16", &["frames", "--fft"]),
        ("--code 1/2 --fft 1 --coherence 2", &["--code", "multiple"]),
        ("--device uhd", &["--device", "KEY=VALUE"]),
        ("--device serial=1", &["--device", "driver"]),
        ("--report no/such/folder.html", &["no/such/folder.html"]),
    ];
    let folder = Folder::new();
    cases.iter().for_each(|(options, words)| folder.refuses(&format!("loopback {options}"), words));
    folder.refuses("tx", &["--device", "--output"]);
    folder.refuses("rx", &["--input"]);
    folder.refuses("sweep --snr 0,5 --vary antennas=4,8", &["one option"]);
    folder.refuses("sweep --vary antennas=8,2 --users 4 --precoder zf", &["zero-forcing"]);
    folder.refuses("sweep --shard 2/2 --output out", &["--shard"]);
    assert!(folder.names().is_empty());
}

#[cfg(not(feature = "soapy"))]
#[test]
fn a_build_without_radios_says_how_to_get_them() {
    for command in [
        "devices",
        "tx --device driver=uhd --freq 1G",
        "ota --radio b210 --freq 1G",
        "rx --device driver=uhd --freq 1G",
    ] {
        Folder::new().refuses(command, &["--features soapy"]);
    }
}

#[test]
fn bad_files_name_themselves() {
    let folder = Folder::new();
    folder.save("zero.npy", &[2, 4], [0.0.into(); 8]);
    folder.save("nan.npy", &[2, 4], (0..8).map(|index| if index == 5 { f64::NAN.into() } else { 1.0.into() }));
    folder.save(
        "twins.npy",
        &[2, 1, 2, 4],
        (0..16).map(|index| f64::from(if index < 8 { index * index } else { index % 4 + 1 }).into()),
    );
    folder.write("cut.npy", &folder.read("zero.npy")[..150]);
    folder.write("empty.npy", "");
    folder.write("pa.csv", "Pin (dBm),Pout (dBm)\n-10,0\n-5,4\n-7,3\n");
    folder.refuses("loopback --channel zero.npy", &["zero.npy", "all zero"]);
    folder.refuses("loopback --channel nan.npy", &["nan.npy", "NaN"]);
    folder.refuses(
        "loopback --channel twins.npy --channel-axes drop,user,antenna --precoder zf --fft 16",
        &["drop 1 of twins.npy", "singular", "wf"],
    );
    folder.refuses(
        "loopback --channel twins.npy --channel-axes drop,user,antenna --antennas 5",
        &["--antennas 5", "twins.npy"],
    );
    folder.refuses("loopback --channel cut.npy", &["cut.npy", "cut off"]);
    folder.refuses("loopback --channel empty.npy", &["empty.npy"]);
    folder.refuses("loopback --pa pa.csv", &["pa.csv", "monotonic", "line 4"]);
    folder.refuses("precode --input twins.npy --output x.npy", &["twins.npy", "shape"]);
    folder.refuses("precode --input zero.npy --output x.npy --fft 1 --precoder msm", &["constellation points"]);
    folder.refuses("rx --input nothing", &["nothing.sigmf-meta"]);
    for (text, words) in [
        ("antenas = 4", "did you mean 'antennas'"),
        ("snr = ", "line 1"),
        ("[run]\nseed = 1", "top level"),
        ("users = 0", "users in s.toml"),
        ("schema = 99", "update"),
        ("", "sets no option"),
        (r#"channel = "runs\taps.npy""#, "backslash"),
        (r#"channel = "C:\data\h.npy""#, "backslash"),
    ] {
        folder.write("s.toml", text);
        folder.refuses("loopback --config s.toml", &["s.toml", words]);
    }
}

#[test]
fn a_failed_run_leaves_existing_outputs_as_they_were() {
    let folder = Folder::new();
    folder.save("s.npy", &[200, 8, 2], [1.0.into(); 3200]);
    folder.write("x.npy", "precious");
    folder.refuses("precode --input s.npy --output x.npy --precoder zf --antennas 1", &["zero-forcing"]);
    folder.refuses("precode --input s.npy --output s.npy", &["input"]);
    let output = folder
        .wrapped(&["sh", "-c", "ulimit -f 64; exec \"$0\" \"$@\""], "precode --input s.npy --output x.npy")
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_eq!(
        (folder.text("x.npy").as_str(), folder.names()),
        ("precious", vec!["s.npy".to_owned(), "x.npy".to_owned()])
    );
}

#[test]
fn two_outputs_to_one_file_are_refused_however_it_is_spelt() {
    let folder = Folder::new();
    std::os::unix::fs::symlink(".", folder.path("here")).unwrap();
    for arguments in [
        "loopback --frames --report x --save-channel x",
        "loopback --frames --report x --save-channel here/./x",
        "profile --report ./x --hdr-log x",
    ] {
        folder.refuses(arguments, &["two outputs", "x"]);
    }
    assert_eq!(folder.names(), ["here"]);
}

#[test]
fn named_axes_that_fit_axes_of_length_one_in_several_ways_are_refused() {
    let folder = Folder::new();
    let link = |index: i32| num_complex::Complex64::cis(f64::from(index * index));
    folder.save("h.npy", &[1, 2, 1, 1, 8, 1, 3], (0..48).map(link));
    let run = "loopback --fft 64 --symbols 2 --channel h.npy --channel-axes";
    folder.refuses(&format!("{run} drop,user,antenna,tap"), &["h.npy", "only the longer axes"]);
    let config = &folder.json(&format!("{run} user,antenna,tap"))["config"];
    assert!(config["users"] == 2 && config["antennas"] == 8);
}
