//! Programs written against a release keep working, and what it stored still opens. See `tests/releases`.

use crate::common::*;
use serde_json::Value;
use signbeam::Scenario;
use std::path::PathBuf;

fn releases() -> Vec<PathBuf> {
    let entries = std::fs::read_dir(project("tests/releases")).unwrap().map(|entry| entry.unwrap().path());
    let folders: Vec<PathBuf> = entries.filter(|path| path.join("surface.json").exists()).collect();
    assert!(!folders.is_empty());
    folders
}

fn surfaces() -> Vec<Value> {
    let read = |folder: PathBuf| serde_json::from_slice(&std::fs::read(folder.join("surface.json")).unwrap()).unwrap();
    releases().into_iter().map(read).collect()
}

#[test]
fn every_released_flag_is_still_taken() {
    let folder = Folder::new();
    for surface in surfaces() {
        for (command, flags) in surface["flags"].as_object().unwrap() {
            // The parser refuses an unknown flag before it gets to --help.
            let output = folder.run(&format!("{command} {} --help", flags.as_str().unwrap()));
            assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
            assert_eq!(folder.run(&format!("{command} --never-released=1 --help")).status.code(), Some(2));
        }
    }
}

#[test]
fn every_released_word_is_still_understood() {
    let is_understood = |option: &str, word: &str| {
        let scenario = match option {
            "preset" => Scenario::new().with_preset(word),
            _ => Scenario::new().set(option, word),
        };
        // A word may need other options beside it, which is another refusal.
        let refusal = scenario.and_then(|scenario| scenario.shape()).err().map(|error| error.to_string());
        !refusal.is_some_and(|refusal| refusal.contains("; give ") || refusal.contains("unknown option"))
    };
    for release in releases() {
        for line in std::fs::read_to_string(release.join("words.txt")).unwrap().lines() {
            let (option, words) = line.split_once(' ').unwrap();
            assert!(!is_understood(option, "never-released"), "{option}");
            for word in words.split(' ') {
                assert!(is_understood(option, word), "--{option} {word}");
            }
        }
    }
}

fn assert_fields(folder: &Folder, runs: &Value) {
    for (arguments, fields) in runs.as_object().unwrap() {
        // The changelog's upgrade step for a channel file.
        let report = folder.json(&arguments.replace("drops.npy", "drops.npy --channel-axes drop,tap,user,antenna"));
        for (path, kind) in fields.as_str().unwrap().split(' ').map(|field| field.split_once(':').unwrap()) {
            let value = report.pointer(path).unwrap_or_else(|| panic!("{arguments} lacks {path}"));
            let has_its_kind = match kind {
                "boolean" => value.is_boolean(),
                "integer" => value.is_i64() || value.is_u64(),
                "number" => value.is_number(),
                "string" => value.is_string(),
                "array" => value.is_array(),
                "object" => value.is_object(),
                _ => kind == "null",
            };
            assert!(has_its_kind, "{arguments}: {path} was {kind}, and is {value}");
        }
    }
}

#[test]
fn every_released_field_column_and_file_is_still_written() {
    for surface in surfaces() {
        let folder = Folder::new();
        assert_fields(&folder, &surface["fields"]);
        let table = folder.text("merged/results.csv");
        let header: Vec<&str> = table.lines().next().unwrap().split(',').collect();
        for column in surface["columns"].as_str().unwrap().split(',') {
            assert!(header.contains(&column), "{column}");
        }
        for name in surface["sweep_files"].as_array().unwrap() {
            assert!(folder.path("merged").join(name.as_str().unwrap()).exists(), "{name}");
        }
        if cfg!(feature = "soapy") {
            assert_fields(&folder, &surface["radio_fields"]);
        }
    }
}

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
fn a_sweep_of_format_1_is_still_the_same_sweep_for_every_precoder() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("resumed")).unwrap();
    folder.write("resumed/state.json", folder.read("data/formats/sweep-1/state.json"));
    let stored: Value = serde_json::from_slice(&folder.read("resumed/state.json")).unwrap();
    let report = folder.json("sweep --config data/formats/sweep-1/scenario.toml --shard 1/2 --output resumed");
    assert_eq!(report["points"].as_array().unwrap().len(), 12);
    for (index, point) in stored["points"].as_array().unwrap().iter().enumerate() {
        assert_eq!(report["points"][index]["bit_errors"], point["totals"]["tally"]["total"]["bits"]["errors"]);
    }
}

#[test]
fn an_unfinished_point_of_format_1_begins_again_and_the_others_stay() {
    let folder = Folder::new();
    let sweep = "sweep --config data/formats/sweep-1/scenario.toml --shard 1/2";
    let text = folder.text("data/formats/sweep-1/state.json");
    let stored: Value = serde_json::from_str(&text).unwrap();
    std::fs::create_dir(folder.path("resumed")).unwrap();
    folder.write("resumed/state.json", text.replacen(r#""finished":true"#, r#""finished":false"#, 1));
    let fresh = folder.json(&format!("{sweep} --maxmin-form printed --output fresh"));
    // The second time it is read in the present format.
    for _ in 0..2 {
        let report = folder.json(&format!("{sweep} --output resumed"));
        assert_eq!(report["points"][0], fresh["points"][0]);
        assert_eq!(report["points"][4]["bits"], stored["points"][4]["totals"]["tally"]["total"]["bits"]["trials"]);
        assert!(has_note(&report, "point_begun_again") && diagnostic(&report, "outdated_points")["measured"] == 11.0);
    }
}

#[test]
fn a_sweep_of_format_2_resumes_with_its_counts() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("resumed")).unwrap();
    folder.write("resumed/state.json", folder.read("data/formats/sweep-2/state.json"));
    let stored: Value = serde_json::from_slice(&folder.read("resumed/state.json")).unwrap();
    let report = folder.json("sweep --config data/formats/sweep-2/scenario.toml --shard 1/2 --output resumed");
    for index in 0..2 {
        let errors = &stored["points"][index]["totals"]["tally"]["total"]["bits"]["errors"];
        assert!(errors.as_u64() > Some(0) && report["points"][index]["bit_errors"] == *errors);
    }
    assert!(stored["format"] == 2 && report["points"][1]["label"] == "Ours" && has_note(&report, "outdated_points"));
    // Its counts are from another receiver, so no shard of today's is added to them, even once it has format 3.
    folder.json("sweep --config data/formats/sweep-2/scenario.toml --channel-axes drop,tap,user,antenna --shard 0/2 --output newer");
    assert!(folder.text("resumed/state.json").starts_with(r#"{"format":3"#));
    for older in ["resumed", "data/formats/sweep-2"] {
        folder.refuses(&format!("merge newer {older} --output merged"), &["different releases"]);
    }
    // Nor do the older counts replace today's in a merge's output.
    let sweep = "sweep --antennas 4 --users 1 --fft 16 --symbols 8 --snr 0";
    folder.json(&format!("{sweep} --output today"));
    std::fs::create_dir(folder.path("older")).unwrap();
    folder.write("older/state.json", folder.text("today/state.json").replace(r#"{"format":3"#, r#"{"format":2"#));
    folder.refuses("merge older --output today", &["another release"]);
}

#[test]
fn a_sweep_of_the_printed_maxmin_goes_on_with_it_and_never_takes_counts_of_the_corrected_one() {
    let folder = Folder::new();
    let sweep = "sweep --config data/formats/sweep-2-maxmin/scenario.toml";
    let with_axes = format!("{sweep} --channel-axes drop,tap,user,antenna");
    std::fs::create_dir(folder.path("older")).unwrap();
    folder.write("older/state.json", folder.read("data/formats/sweep-2-maxmin/state.json"));
    let stored: Value = serde_json::from_slice(&folder.read("older/state.json")).unwrap();
    folder.refuses(&format!("{sweep} --shard 0/2 --maxmin-form corrected --output older"), &["maxmin_form"]);
    let resumed = folder.json(&format!("{sweep} --shard 0/2 --output older"));
    assert_eq!(resumed["points"][0]["bit_errors"], stored["points"][0]["totals"]["tally"]["total"]["bits"]["errors"]);
    assert!(has_note(&resumed, "keeps_printed_maxmin"));
    folder.json(&format!("{with_axes} --shard 1/2 --output corrected"));
    folder.refuses("merge older corrected --output mixed", &["maxmin_form"]);
}

#[test]
fn shards_of_different_formats_are_not_added() {
    let folder = Folder::new();
    folder.json("sweep --config data/formats/scenario-1.toml --maxmin-form printed --shard 1/2 --output newer");
    folder.refuses("merge data/formats/shard-1-0 newer --output merged", &["different releases"]);
    std::fs::create_dir(folder.path("second")).unwrap();
    let as_format_2 = folder.text("data/formats/shard-1-1/state.json").replacen(r#""format":1"#, r#""format":2"#, 1);
    folder.write("second/state.json", as_format_2);
    folder.refuses("merge data/formats/shard-1-0 second --output merged", &["different releases"]);
}

#[test]
fn a_newer_format_is_refused_with_the_mend() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("shard")).unwrap();
    folder.write("shard/state.json", r#"{"format": 4}"#);
    folder.write("x.sigmf-meta", r#"{"global": {"signbeam:format": 3}}"#);
    folder.refuses("merge shard --output merged", &["format 4", "update"]);
    folder.refuses("rx --input x", &["format 3", "update"]);
}
