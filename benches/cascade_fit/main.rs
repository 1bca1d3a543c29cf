//! The search that fitted the cascade's constants. It goes on from the present ones, and rewrites their file.
//!
//! `cargo bench --features kernel-benchmarks --bench cascade_fit -- [STEPS [FAMILY [PASSES]]]`
//! Its seeds start at 2⁴⁰, so that no test or figure meets them.

mod cases;
mod score;
mod search;

use search::Case;
use signbeam::cascade_trial::{FAMILIES, FITTED_COUNTS, Schedule, Table};
use std::fmt::Write;

const USUAL_STEPS: usize = 1000;

/// From this count of passes on, the cascade must beat `squid-fast`.
const RIVAL_FROM: usize = 7;

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/precode/cascade/fitted.rs");
const HEAD: &str = "//! The constants that `benches/cascade_fit` wrote. `schedule.rs` says what they mean.

use super::schedule::{FITTED_COUNTS, Table};

#[rustfmt::skip]
#[allow(clippy::approx_constant, reason = \"a fitted value may come near any\")]
pub static FAMILIES: [[[Table; 4]; FITTED_COUNTS.len()]; 3] = [
";

fn write(families: &[[[Table; 4]; FITTED_COUNTS.len()]; 3]) -> Result<(), Box<dyn std::error::Error>> {
    let mut text = HEAD.to_owned();
    for (family, name) in families.iter().zip(cases::FAMILY_NAMES) {
        writeln!(text, "    // {name}\n    [")?;
        for (tables, passes) in family.iter().zip(FITTED_COUNTS) {
            writeln!(text, "        [ // Passes: {passes}")?;
            for [start, first, second, last_but_one, last] in tables {
                writeln!(text, "          [{start:.3?}, {first:.3?},")?;
                writeln!(text, "           {second:.3?}, {last_but_one:.3?}, {last:.3?}],")?;
            }
            writeln!(text, "        ],")?;
        }
        writeln!(text, "    ],")?;
    }
    Ok(std::fs::write(FILE, text + "];\n")?)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    // `cargo test` runs a benchmark too, without this flag.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let numbers = arguments.iter().filter(|argument| *argument != "--bench").map(|argument| argument.parse());
    let numbers = numbers.collect::<Result<Vec<usize>, _>>()?;
    let is_chosen = |place: usize, value: usize| numbers.get(place).is_none_or(|&chosen| chosen == value);
    let mut families = FAMILIES;
    for family in (0..families.len()).filter(|&family| is_chosen(1, family)) {
        let mut cases: Vec<Case> = cases::draw(family)?.into_iter().map(Case::new).collect();
        for (index, passes) in FITTED_COUNTS.into_iter().enumerate() {
            if passes == RIVAL_FROM {
                search::raise_bars(&mut cases, None);
            }
            let mut schedule = Schedule { passes, planned: passes, tables: families[family][index] };
            if is_chosen(2, passes) {
                let before = search::standing(&cases, schedule);
                schedule = search::improve(&cases, schedule, numbers.first().copied().unwrap_or(USUAL_STEPS));
                println!(
                    "{}, passes {passes}: {before} → {}",
                    cases::FAMILY_NAMES[family],
                    search::standing(&cases, schedule)
                );
                families[family][index] = schedule.tables;
                write(&families)?;
            }
            search::raise_bars(&mut cases, Some(schedule));
        }
    }
    Ok(())
}
