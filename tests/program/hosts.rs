//! The cores and the limits that a host gives the process.

use crate::common::*;
use serde_json::{Value, json};

fn behind(wrapper: &[&str], arguments: &str) -> Value {
    report(&Folder::new().wrapped(wrapper, &format!("{arguments} --json")).output().unwrap(), 0)
}

fn usual_cores() -> Vec<Value> {
    json("profile --free-run --symbols 1")["config"]["cores"].as_array().unwrap().clone()
}

#[test]
fn a_core_outside_the_process_own_is_taken_if_the_system_allows_it() {
    let cores = usual_cores();
    let (own, other) = (cores[0].to_string(), &cores[cores.len() - 1]);
    let run = behind(&["taskset", "-c", &own], &format!("loopback --preset lab --symbols 50 --cores {other}"));
    assert!(run["placement"][0]["core"] == *other && !has_note(&run, "not_pinned"));
    Folder::new().refuses("loopback --cores 1023,5000", &["cannot use"]);
}

#[test]
fn a_task_of_one_core_keeps_no_second_one_busy() {
    let cores = usual_cores();
    let run = behind(&["env", "SLURM_CPUS_PER_TASK=1"], "profile --preset lab --duration 0.02");
    assert!(run["config"]["cores"] == json!([cores[0]]) && run["jitter_us"]["during_run"] == false);
}

#[test]
fn real_time_priority_is_declined_where_the_kernel_would_kill_the_run() {
    let run = behind(&["prlimit", "--rttime=1000"], "profile --preset lab --duration 0.1 --priority on");
    assert!(has_note(&run, "real_time_limited") && !has_note(&run, "priority_refused"));
}
