//! Simultaneous perturbation stochastic approximation (Spall, IEEE Transactions on Automatic Control 37(3), 1992).
//! Each case tries one random direction both ways, and Adam takes the steps.

use crate::score::loss;
use crate::trial::Trial;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use signbeam::internals::{RULE, Rule};

const CASES_IN_A_STEP: usize = 64;

/// How far a case looks, and the length of the first steps, in units of each row's scale.
const PROBE: f32 = 0.05;
const STRIDE: f32 = 0.008;
const SCALES: [f32; 10] = [2.0, 2.0, 0.2, 0.3, 1.0, 1.5, 0.6, 1.0, 1.2, 0.4];

/// What a loss counts for beyond its bar, and over how many dB that sets in.
const PENALTY: f32 = 8.0;
const SOFTNESS: f32 = 0.05;

/// No single case may decide a step.
const LARGEST_DIFFERENCE: f32 = 1.0;

pub struct Case {
    trial: Trial,
    passes: usize,
    /// The loss to stay under: that of the present rule, of one pass fewer, or with seven passes that of `squid-fast`.
    bar: f32,
}

impl Case {
    pub fn new(seed: u64) -> Result<Case, signbeam::Error> {
        let (trial, passes) = crate::cases::draw(seed)?;
        let rivals = [passes, (passes - 1).max(1)].map(|passes| Some((passes, RULE)));
        let rivals = rivals.into_iter().chain((passes == 7).then_some(None));
        let bar = rivals.map(|rival| loss(&trial, rival)).fold(f32::MAX, f32::min);
        Ok(Case { trial, passes, bar })
    }

    fn excess(&self, rule: Rule) -> f32 {
        loss(&self.trial, Some((self.passes, rule))) - self.bar
    }

    fn cost(&self, rule: Rule) -> f32 {
        let beyond = self.excess(rule) - SOFTNESS;
        beyond + PENALTY * 0.5 * (beyond + beyond.hypot(SOFTNESS))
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

pub fn standing(cases: &[Case], rule: Rule) -> String {
    let excesses = in_parallel(cases, |case| case.excess(rule));
    let behind = excesses.iter().filter(|&&excess| excess > 0.1).count();
    format!("{:+.3} dB over the bars, {behind} cases by over 0.1 dB", excesses.iter().sum::<f32>() / cases.len() as f32)
}

fn from_fn(mut value: impl FnMut(usize, usize) -> f32) -> Rule {
    std::array::from_fn(|row| std::array::from_fn(|column| value(row, column)))
}

/// Coefficients that are zero stay so.
fn moved(rule: Rule, direction: &Rule, length: f32) -> Rule {
    from_fn(|row, column| {
        rule[row][column] + f32::from(RULE[row][column] != 0.0) * direction[row][column] * length * SCALES[row]
    })
}

pub fn improve(cases: &[Case], mut rule: Rule, steps: usize) -> Rule {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(steps as u64);
    let (mut mean, mut square) = (Rule::default(), Rule::default());
    for step in 0..steps {
        let mut probe =
            || (&cases[random.random_range(0..cases.len())], from_fn(|_, _| if random.random() { 1.0 } else { -1.0 }));
        let probes = Vec::from_iter((0..CASES_IN_A_STEP).map(|_| probe()));
        let differences = in_parallel(&probes, |(case, direction)| {
            let [ahead, behind] = [PROBE, -PROBE].map(|length| case.cost(moved(rule, direction, length)));
            (ahead - behind).clamp(-LARGEST_DIFFERENCE, LARGEST_DIFFERENCE)
        });
        let unbiased = 1.0 - 0.99f32.powi(step as i32 + 1);
        let downhill = from_fn(|row, column| {
            let slope: f32 =
                probes.iter().zip(&differences).map(|((_, direction), rise)| direction[row][column] * rise).sum();
            let (mean, square) = (&mut mean[row][column], &mut square[row][column]);
            *mean += 0.1 * (slope - *mean);
            *square += 0.01 * (slope * slope - *square);
            -*mean / (*square / unbiased).sqrt().max(1e-9)
        });
        rule = moved(rule, &downhill, STRIDE * (1.0 - step as f32 / steps as f32));
    }
    rule
}
