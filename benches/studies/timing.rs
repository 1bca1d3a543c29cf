//! What `profile` says of a run whose order of stage times is known. It needs an idle machine.

use crate::common::*;

#[test]
fn a_slow_design_is_named_as_the_limit() {
    // This design is so much slower than the chain that no stall of the host changes the order.
    const RUN: &str = "profile --duration 0.05 --coherence 10 --precoder maxmin-joint";
    let output = Folder::new().run(RUN);
    assert!(String::from_utf8(output.stdout).unwrap().contains("The design limits"));
    let report = json(RUN);
    assert_eq!(report["limiting_stage"], "design");
    let stages = report["stages"].as_array().unwrap();
    assert_eq!(stages.iter().max_by_key(|stage| number(stage, "wait/mean") as u64).unwrap()["name"], "design");
    // Ten symbols of 1096 samples must last for a design at least.
    assert!(number(&report, "highest_rate") < 10.0 * 1096.0 / (number(&report, "design_ms") / 1e3));
}
