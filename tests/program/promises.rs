//! Files that a released version wrote must open in every later one.

use crate::common::*;

#[test]
fn format_1_still_opens() {
    let folder = Folder::new();
    assert_eq!(folder.json("loopback --config data/formats/scenario-1.toml")["config"]["antennas"], 8);
    let recording = folder.json("rx --input data/formats/recording-1");
    assert!(recording["frames"] == 2 && number(&recording, "ber") < 0.01 && recording["coded_bit_errors"] == 0);
    let merged = folder.json("merge data/formats/shard-1-0 data/formats/shard-1-1 --output merged");
    assert_eq!(merged["points"][0]["bits"], 64 * 38 * 2 * 2);
    // It resumes too, so its scenario is still taken for the same one.
    std::fs::create_dir(folder.path("resumed")).unwrap();
    folder.write("resumed/state.json", folder.read("data/formats/shard-1-1/state.json"));
    assert_eq!(folder.json("sweep --config data/formats/scenario-1.toml --shard 1/2 --output resumed")["symbols"], 32);
}

#[test]
fn a_newer_format_is_refused_with_the_mend() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("shard")).unwrap();
    folder.write("shard/state.json", r#"{"format": 2}"#);
    folder.write("x.sigmf-meta", r#"{"global": {"signbeam:format": 2}}"#);
    folder.refuses("merge shard --output merged", &["format 2", "update"]);
    folder.refuses("rx --input x", &["format 2", "update"]);
}
