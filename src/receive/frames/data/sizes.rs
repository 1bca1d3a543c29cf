//! A gain for each data symbol, from its decisions.
//!
//! A precoder that works on whole symbols gives each its own, and so does a limit on each symbol's peak.

use super::{DataSymbols, Decisions, Quality, grip_in_noise};

/// Gains are followed if decisions would then have this grip.
const LEAST_GRIP: f64 = 0.5;

/// And if that takes this share off the error, by the decisions or by the pilots, which are fewer.
const WORTHWHILE_BY_DECISIONS: f64 = 0.02;
const WORTHWHILE_BY_PILOTS: f64 = 0.1;

/// Decisions may have settled at a wrong size if they are this share as far off as those of random values, and this
/// factor further than the pilots.
const LIKE_RANDOM: f32 = 0.45;
const WORSE_THAN_PILOTS: f32 = 1.3;

/// Another size must leave at most this share of the error.
const CLEARLY_BETTER: f32 = 0.8;

/// The variance of one QAM point's energy, at most, and the standard deviations that the search covers.
const ENERGY_VARIANCE: f32 = 0.4;
const SEARCHED_DEVIATIONS: f32 = 3.5;

impl Decisions {
    /// What is left at the best size and phase, over the decisions' energy.
    fn error(&self) -> f32 {
        (self.received * self.decided / self.pull.norm_sqr().max(1e-37) - 1.0).max(0.0)
    }
}

impl DataSymbols {
    /// Takes each symbol's own gain out, at its one of the `phases`, if the gains have shown themselves to differ.
    pub fn follow_gain(&mut self, phases: impl Iterator<Item = f64>, quality: Quality) {
        let count = self.settled.len();
        let steady_error = (quality.error_power - quality.size_variance).max(1e-10);
        let by_noise = steady_error / (2 * count) as f64;
        let is_worthwhile = self.variance_of_sizes() > 2.0 * by_noise + WORTHWHILE_BY_DECISIONS * steady_error
            || quality.size_variance > 6.0 * by_noise + WORTHWHILE_BY_PILOTS * steady_error;
        let grip = || quality.grip.max(grip_in_noise(&self.pilots.mapper.layout.constellation.points, steady_error));
        if !is_worthwhile || self.gain_law.overshoots || grip() < LEAST_GRIP {
            return;
        }
        for (symbol, phase) in phases.enumerate() {
            let inverse = self.size_of(symbol, phase, steady_error as f32).recip();
            self.values[symbol * count..][..count].iter_mut().for_each(|value| *value *= inverse);
        }
    }

    fn variance_of_sizes(&self) -> f64 {
        let count = self.sizes.len() as f32;
        let mean = self.sizes.iter().sum::<f32>() / count;
        f64::from(self.sizes.iter().map(|size| (size - mean).powi(2)).sum::<f32>() / count)
    }

    fn size_of(&mut self, symbol: usize, phase: f64, usual_error: f32) -> f32 {
        let (near, decisions) = self.refine(symbol, phase, 1.0);
        let constellation = &self.pilots.mapper.layout.constellation;
        let (unit, of_random_values) = (constellation.unit, 2.0 / 3.0 * constellation.unit.powi(2));
        let has_settled = decisions.error() < (LIKE_RANDOM * of_random_values).max(WORSE_THAN_PILOTS * usual_error);
        if has_settled || constellation.modulation.is_psk() {
            return near;
        }
        // Dense points pull only to a size that is close. The symbol's power shows roughly where to look.
        let count = self.settled.len() as f32;
        let by_power = near * (decisions.received / (count * self.pilots.power).max(1e-37)).sqrt();
        let step = unit / 2.0;
        let steps = (SEARCHED_DEVIATIONS * (ENERGY_VARIANCE / count).sqrt() / 2.0 / step).ceil() as i32;
        let sizes = (-steps..=steps).map(|index| by_power * (index as f32 * step).exp());
        let tried = sizes.map(|size| (size, self.decide(symbol, phase, size.max(1e-6)).error()));
        let Some((best, _)) = tried.min_by(|a, b| a.1.total_cmp(&b.1)) else { return near };
        let (far, other) = self.refine(symbol, phase, best.max(1e-6));
        if other.error() < CLEARLY_BETTER * decisions.error() { far } else { near }
    }

    /// Wrong decisions hide a part of the size's error from the first look.
    fn refine(&mut self, symbol: usize, phase: f64, size: f32) -> (f32, Decisions) {
        let size = size * self.decide(symbol, phase, size).size();
        let decisions = self.decide(symbol, phase, size);
        (size * decisions.size(), decisions)
    }
}
