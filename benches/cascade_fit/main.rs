//! The search for the coefficients of the cascade's rule. It goes on from the present ones, and prints the new ones.
//!
//! `cargo bench --features kernel-benchmarks --bench cascade_fit -- [STEPS]`
//! Its seeds start at 2⁴⁰, so that no test or figure meets them.

mod cases;
mod score;
mod search;
mod trial;

use search::Case;
use signbeam::internals::RULE;

const USUAL_STEPS: usize = 2000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    // `cargo test` runs a benchmark too, without this flag.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let steps =
        arguments.iter().find(|argument| *argument != "--bench").map_or(Ok(USUAL_STEPS), |text| text.parse())?;
    let draw = |first: u64, count: u64| (first..first + count).map(Case::new).collect::<Result<Vec<Case>, _>>();
    let (fitted_on, held_out) = (draw(1 << 40, 9000)?, draw(1 << 41, 4000)?);
    let rule = search::improve(&fitted_on, RULE, steps);
    println!("On other links: {} → {}", search::standing(&held_out, RULE), search::standing(&held_out, rule));
    rule.iter().for_each(|row| println!("{row:5.2?},"));
    Ok(())
}
