//! The constants of each pass. They are blended from those that `benches/cascade_fit` found for a few counts of
//! passes, on small arrays and large ones, with little freedom and with much.

use super::fitted::FAMILIES;
use crate::frontend::Dac;
use crate::precode::Setup;

/// The counts of passes that have constants of their own. Longer plans do harm on a few antennas and in line of sight.
pub const FITTED_COUNTS: [usize; 5] = [1, 2, 3, 4, 7];

/// The samples for each value that the users receive, and the antennas, at which a count's tables apply unblended.
const FREEDOMS: [f32; 2] = [2.5, 12.0];
const ANTENNAS: [f32; 2] = [2.0, 32.0];

/// The fields of [`Start`], then those of [`Pass`] for the first, the second, the last but one and the last pass.
pub type Table = [[f32; 5]; 5];

/// The first columns are blended geometrically, and the others linearly.
pub const GEOMETRIC_COLUMNS: usize = 2;

#[derive(Clone, Copy)]
pub struct Start {
    /// The Gram matrix's ridge for each user, and what a unit of noise adds to it.
    pub ridge: f32,
    pub noise_ridge: f32,
    /// The amplitude of the regularized solution that the passes start from, over the DAC's.
    pub drive: f32,
    /// The largest share of noise and error that raises the gain.
    pub most_pulled: f32,
    /// The power by which an antenna's step falls as its links gather on few subcarriers.
    pub caution: f32,
}

#[derive(Clone, Copy)]
pub struct Pass {
    /// The factor on the samples before they are clipped.
    pub push: f32,
    /// The share of the error that a group cancels, and its logarithm's rise from the first group to the last.
    pub step: f32,
    pub slope: f32,
    /// How far noise and error raise the gain.
    pub pull: f32,
    /// The share of the last pass's error that is cancelled once more.
    pub memory: f32,
}

#[derive(Clone, Copy)]
pub struct Schedule {
    pub passes: usize,
    /// The first of those, which run whatever they do to the error. The others are kept only if they lower it.
    pub planned: usize,
    /// For a small array with little freedom and with much, then the same for a large one.
    pub tables: [Table; 4],
}

fn blend_rows(from: [f32; 5], to: [f32; 5], share: f32) -> [f32; 5] {
    std::array::from_fn(|column| match column < GEOMETRIC_COLUMNS {
        true => from[column] * (to[column] / from[column]).powf(share),
        false => from[column] + (to[column] - from[column]) * share,
    })
}

fn blend(from: &Table, to: &Table, share: f32) -> Table {
    std::array::from_fn(|row| blend_rows(from[row], to[row], share))
}

/// Where `value` lies from `low` to `high` on a logarithmic scale, from 0 to 1.
fn share_between(value: f32, [low, high]: [f32; 2]) -> f32 {
    ((value.max(low) / low).ln() / (high / low).ln()).min(1.0)
}

/// The search sees a few symbols on each channel. It misses the rare ones that its longest plan overshoots on a small
/// array with much freedom, which set the BER of QPSK at a high SNR. These factors were found on long runs.
fn damped(mut family: [[Table; 4]; FITTED_COUNTS.len()]) -> [[Table; 4]; FITTED_COUNTS.len()] {
    let [start, _, second, last_but_one, last] = &mut family[FITTED_COUNTS.len() - 1][1];
    let [ridge, _, drive, ..] = start;
    (*ridge, *drive) = (0.4 * *ridge, 1.3 * *drive);
    let [.., memory] = second;
    *memory *= 0.7;
    for [_, step, ..] in [second, last_but_one, last] {
        *step *= 0.7;
    }
    family
}

/// Finer DACs gain more from a last pass that mends the plan's rare failures than from a longer plan.
fn planned_passes(dac: Dac, passes: usize) -> usize {
    let spares_one = passes > 3 && !matches!(dac, Dac::Phase(..=2));
    (passes - usize::from(spares_one)).min(FITTED_COUNTS[FITTED_COUNTS.len() - 1])
}

impl Schedule {
    pub(super) fn fitted(setup: &Setup, passes: usize) -> Schedule {
        let fitted = match setup.dac {
            _ if setup.grid.fft == 1 => FAMILIES[2],
            Dac::Phase(..=2) => damped(FAMILIES[0]),
            _ => FAMILIES[1],
        };
        let planned = planned_passes(setup.dac, passes);
        let upper = FITTED_COUNTS.partition_point(|&count| count < planned).clamp(1, FITTED_COUNTS.len() - 1);
        let share = share_between(planned as f32, [upper - 1, upper].map(|index| FITTED_COUNTS[index] as f32));
        Schedule {
            passes,
            planned,
            tables: [0, 1, 2, 3].map(|table| blend(&fitted[upper - 1][table], &fitted[upper][table], share)),
        }
    }

    fn table(&self, antennas: usize, freedom: f32) -> Table {
        let [small, large] =
            [0, 2].map(|first| blend(&self.tables[first], &self.tables[first + 1], share_between(freedom, FREEDOMS)));
        blend(&small, &large, share_between(antennas as f32, ANTENNAS))
    }

    pub fn start(&self, antennas: usize, freedom: f32) -> Start {
        let [ridge, noise_ridge, drive, most_pulled, caution] = self.table(antennas, freedom)[0];
        Start { ridge, noise_ridge, drive, most_pulled, caution }
    }

    pub fn passes(&self, antennas: usize, freedom: f32) -> Vec<Pass> {
        let ([_, first, second, last_but_one, last], count) = (self.table(antennas, freedom), self.planned);
        let row = |pass: usize| match pass {
            _ if pass + 1 == count => last,
            0 => first,
            1 => second,
            _ => blend_rows(second, last_but_one, (pass - 1) as f32 / (count - 3) as f32),
        };
        (0..count).map(row).map(|[push, step, slope, pull, memory]| Pass { push, step, slope, pull, memory }).collect()
    }
}
