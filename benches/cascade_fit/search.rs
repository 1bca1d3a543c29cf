//! Stochastic descent on the constants. Each case tries one random direction both ways, and Adam takes the steps.

use crate::score::loss;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use signbeam::cascade_trial::{GEOMETRIC_COLUMNS, Schedule, Trial};

const CASES_IN_A_STEP: usize = 48;

/// In units of [`SCALES`]: how far a case looks, and the first steps' length.
const PROBE: f32 = 0.1;
const STRIDE: f32 = 0.04;

/// For the start's row and the passes' rows. Those of geometric columns apply to the logarithm.
const SCALES: [[f32; 5]; 2] = [[2.0, 2.0, 0.2, 0.3, 1.0], [1.5, 0.6, 1.0, 1.2, 0.4]];

/// What a loss counts for beyond its bar, and over how many dB that sets in.
const PENALTY: f32 = 4.0;
const SOFTNESS: f32 = 0.03;

/// No single case may decide a step.
const LARGEST_DIFFERENCE: f32 = 1.0;

const CONSTANTS: usize = 100;
type Direction = [f32; CONSTANTS];

pub struct Case {
    trial: Trial,
    /// The loss to stay under: that of fewer passes, or of the rival.
    bar: f32,
}

impl Case {
    pub fn new(trial: Trial) -> Case {
        Case { trial, bar: 100.0 }
    }

    fn cost(&self, schedule: Schedule) -> f32 {
        let loss = loss(&self.trial, Some(schedule));
        loss + PENALTY * 0.5 * (loss - self.bar + (loss - self.bar).hypot(SOFTNESS))
    }
}

fn in_parallel<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| {
        let shares = items.chunks(items.len().div_ceil(threads));
        let workers = Vec::from_iter(shares.map(|share| scope.spawn(|| Vec::from_iter(share.iter().map(&work)))));
        workers.into_iter().flat_map(|worker| worker.join().expect("a trial does not panic")).collect()
    })
}

/// Later schedules must beat this one, or without one the rival.
pub fn raise_bars(cases: &mut [Case], schedule: Option<Schedule>) {
    let losses = in_parallel(cases, |case| loss(&case.trial, schedule));
    cases.iter_mut().zip(losses).for_each(|(case, loss)| case.bar = case.bar.min(loss));
}

pub fn standing(cases: &[Case], schedule: Schedule) -> String {
    let losses = in_parallel(cases, |case| loss(&case.trial, Some(schedule)));
    let behind = cases.iter().zip(&losses).filter(|(case, loss)| **loss > case.bar + 0.1).count();
    format!("{:.3} dB, {behind} cases 0.1 dB over their bar", losses.iter().sum::<f32>() / cases.len() as f32)
}

/// Whether so many `passes` read a table's entry. The last pass has no push, and the first no memory.
fn is_used(passes: usize, row: usize, column: usize) -> bool {
    match row {
        0 => true,
        4 => column > 0 && (column < 4 || passes > 1),
        _ => passes > row && (row, column) != (1, 4),
    }
}

fn moved(mut schedule: Schedule, direction: &Direction, length: f32) -> Schedule {
    let values = schedule.tables.as_flattened_mut().as_flattened_mut();
    for (index, (value, share)) in values.iter_mut().zip(direction).enumerate() {
        let (row, column) = (index / 5 % 5, index % 5);
        let change = share * length * SCALES[row.min(1)][column];
        *value = match (row, column) {
            _ if !is_used(schedule.passes, row, column) => *value,
            (_, ..GEOMETRIC_COLUMNS) => (*value * change.exp()).clamp(0.02, 50.0),
            (0, _) => (*value + change).max(0.02),
            _ => *value + change,
        };
    }
    schedule
}

pub fn improve(cases: &[Case], mut schedule: Schedule, steps: usize) -> Schedule {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(steps as u64);
    let (mut mean, mut square): (Direction, Direction) = ([0.0; CONSTANTS], [0.0; CONSTANTS]);
    for step in 0..steps {
        let mut probe = || -> (&Case, Direction) {
            (
                &cases[random.random_range(0..cases.len())],
                std::array::from_fn(|_| if random.random() { 1.0 } else { -1.0 }),
            )
        };
        let probes = Vec::from_iter((0..CASES_IN_A_STEP).map(|_| probe()));
        let differences = in_parallel(&probes, |(case, direction)| {
            let [ahead, behind] = [PROBE, -PROBE].map(|length| case.cost(moved(schedule, direction, length)));
            (ahead - behind).clamp(-LARGEST_DIFFERENCE, LARGEST_DIFFERENCE)
        });
        let unbiased = 1.0 - 0.99f32.powi(step as i32 + 1);
        let downhill: Direction = std::array::from_fn(|index| {
            let slope: f32 =
                probes.iter().zip(&differences).map(|((_, direction), rise)| direction[index] * rise).sum();
            mean[index] += 0.1 * (slope - mean[index]);
            square[index] += 0.01 * (slope * slope - square[index]);
            -mean[index] / (square[index] / unbiased).sqrt().max(1e-9)
        });
        schedule = moved(schedule, &downhill, STRIDE * (1.0 - step as f32 / steps as f32));
    }
    schedule
}
