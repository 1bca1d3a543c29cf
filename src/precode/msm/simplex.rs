//! A dense dual simplex for `maximize x[0]` subject to `A x ≤ 0` and a finite range for every variable.
//!
//! With all variables boxed, any basis is dual feasible once each of the others sits at the right end of its range,
//! so no first phase is needed. The ratio test flips as many variables as it can, which moves many antennas in a step.

use crate::simd::octet::{OCTET, Octet};
use crate::simd::{Isa, dispatch};

const PIVOT_TOLERANCE: f64 = 1e-9;
const FEASIBILITY_TOLERANCE: f64 = 1e-9;

/// Each variable's tiny cost, spread by the golden ratio so that no two tie. Ties would let the pivots cycle.
const PERTURBATION: f64 = 1e-10;
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

/// Slacks are never this large in a problem of unit scale, so their box does not bind.
const SLACK_RANGE: f64 = 1e7;

pub struct Simplex {
    isa: Isa,
    rows: usize,
    columns: usize,
    /// Octets in a row of the tableau.
    width: usize,
    /// Each basic variable's change per unit of each non-basic one. The row after the last is the objective's.
    tableau: Vec<Octet>,
    pivot_row: Vec<Octet>,
    basic: Vec<Variable>,
    non_basic: Vec<Variable>,
    /// +1 for a non-basic variable at its lower end, -1 at its upper end, 0 in the padding.
    directions: Vec<Octet>,
    ratios: Vec<Octet>,
}

#[derive(Clone, Copy, Default)]
struct Variable {
    /// Its column in the problem; slacks come after.
    index: usize,
    value: f64,
    lower: f64,
    upper: f64,
}

#[inline(always)]
fn entry(octets: &[Octet], index: usize) -> f64 {
    octets[index / OCTET].0[index % OCTET]
}

#[inline(always)]
fn entry_mut(octets: &mut [Octet], index: usize) -> &mut f64 {
    &mut octets[index / OCTET].0[index % OCTET]
}

impl Simplex {
    pub fn with_capacity(isa: Isa, rows: usize, columns: usize) -> Simplex {
        let row = vec![Octet::default(); columns.div_ceil(OCTET)];
        Simplex {
            isa,
            rows: 0,
            columns: 0,
            width: 0,
            tableau: vec![Octet::default(); (rows + 1) * row.len()],
            basic: vec![Variable::default(); rows],
            non_basic: vec![Variable::default(); columns],
            pivot_row: row.clone(),
            directions: row.clone(),
            ratios: row,
        }
    }

    /// Starts a problem without constraints, given each variable's range.
    pub fn reset(&mut self, columns: usize, range: impl Fn(usize) -> (f64, f64)) {
        (self.rows, self.columns, self.width) = (0, columns, columns.div_ceil(OCTET));
        self.directions.fill(Octet::default());
        for index in 0..columns {
            let (lower, upper) = range(index);
            self.non_basic[index] = Variable { index, value: if index == 0 { upper } else { lower }, lower, upper };
            *entry_mut(&mut self.directions, index) = if index == 0 { -1.0 } else { 1.0 };
        }
    }

    /// Adds the constraint that the sum over `terms` (column, coefficient) is at most zero.
    #[inline]
    pub fn constrain(&mut self, terms: impl Iterator<Item = (usize, f64)>) {
        let row = &mut self.tableau[self.rows * self.width..][..self.width];
        row.fill(Octet::default());
        let mut slack = 0.0;
        terms.for_each(|(column, coefficient)| {
            *entry_mut(row, column) = -coefficient;
            slack -= coefficient * self.non_basic[column].value;
        });
        self.basic[self.rows] =
            Variable { index: self.columns + self.rows, value: slack, lower: 0.0, upper: SLACK_RANGE };
        self.rows += 1;
    }

    /// Fills `solution`, always within the ranges. Returns whether it is optimal.
    pub fn solve(&mut self, most_steps: usize, solution: &mut [f64]) -> bool {
        let objective = &mut self.tableau[self.rows * self.width..][..self.width];
        objective.fill(Octet::default());
        for column in 1..self.columns {
            *entry_mut(objective, column) = -PERTURBATION * (1.0 + (column as f64 * GOLDEN_RATIO).fract());
        }
        *entry_mut(objective, 0) = 1.0;
        let optimal = dispatch!(self.isa, _s => self.iterate(most_steps));
        for variable in self.basic[..self.rows].iter().chain(&self.non_basic[..self.columns]) {
            if let Some(value) = solution[..self.columns].get_mut(variable.index) {
                *value = variable.value.max(variable.lower).min(variable.upper);
            }
        }
        optimal
    }

    #[inline(always)]
    fn iterate(&mut self, most_steps: usize) -> bool {
        for _ in 0..most_steps {
            let Some((row, target)) = self.most_infeasible_row() else { return true };
            let Some(column) = self.flip_and_choose_column(row, target) else { return false };
            self.pivot(row, column, target);
        }
        self.most_infeasible_row().is_none()
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &[Octet] {
        &self.tableau[row * self.width..][..self.width]
    }

    /// The row furthest out of range for its length, and the end of the range that it must move to.
    #[inline(always)]
    fn most_infeasible_row(&self) -> Option<(usize, f64)> {
        let (mut chosen, mut worst) = (None, 0.0);
        for (row, variable) in self.basic[..self.rows].iter().enumerate() {
            let target = variable.value.max(variable.lower).min(variable.upper);
            if (variable.value - target).abs() > FEASIBILITY_TOLERANCE {
                let mut length = Octet::splat(1e-3);
                for &entries in self.row(row) {
                    length += entries * entries;
                }
                let score = (variable.value - target).powi(2) / length.sum();
                if score > worst {
                    (chosen, worst) = (Some((row, target)), score);
                }
            }
        }
        chosen
    }

    /// Flips variables, cheapest first, while that brings `row` toward `target` without passing it.
    /// Returns the first that would pass.
    #[inline(always)]
    fn flip_and_choose_column(&mut self, row: usize, target: f64) -> Option<usize> {
        let toward = (target - self.basic[row].value).signum();
        for chunk in 0..self.width {
            let help = self.row(row)[chunk] * self.directions[chunk] * toward;
            let ratio = self.row(self.rows)[chunk].map(f64::abs) / help.at_least(PIVOT_TOLERANCE);
            // The column's number rides in the ratio's lowest bits, so one minimum finds both.
            for lane in 0..OCTET {
                let tagged =
                    f64::from_bits((ratio.0[lane] + 1e-30).to_bits() & !0xf_ffff | (chunk * OCTET + lane) as u64);
                self.ratios[chunk].0[lane] = if help.0[lane] > PIVOT_TOLERANCE { tagged } else { f64::MAX };
            }
        }
        loop {
            let mut least = Octet::splat(f64::MAX);
            for &ratios in &self.ratios[..self.width] {
                least = least.zip(ratios, |a, b| if a < b { a } else { b });
            }
            let least = least.0.into_iter().map(f64::to_bits).min().filter(|&bits| bits < f64::MAX.to_bits())?;
            let column = (least & 0xf_ffff) as usize;
            let Variable { lower, upper, .. } = self.non_basic[column];
            let step = (upper - lower) * entry(&self.directions, column);
            if (step * entry(self.row(row), column)).abs()
                >= (target - self.basic[row].value).abs() - FEASIBILITY_TOLERANCE
            {
                return Some(column);
            }
            self.shift(column, step);
            *entry_mut(&mut self.directions, column) *= -1.0;
            *entry_mut(&mut self.ratios, column) = f64::MAX;
        }
    }

    #[inline(always)]
    fn shift(&mut self, column: usize, step: f64) {
        self.non_basic[column].value += step;
        for (variable, row) in self.basic[..self.rows].iter_mut().zip(self.tableau.chunks_exact(self.width)) {
            variable.value += step * entry(row, column);
        }
    }

    /// Moves `column` until `row` reaches `target`, and exchanges the two.
    #[inline(always)]
    fn pivot(&mut self, row: usize, column: usize, target: f64) {
        let (width, pivot) = (self.width, entry(self.row(row), column));
        self.shift(column, (target - self.basic[row].value) / pivot);
        self.basic[row].value = target;
        *entry_mut(&mut self.directions, column) = if target == self.basic[row].lower { 1.0 } else { -1.0 };
        std::mem::swap(&mut self.basic[row], &mut self.non_basic[column]);
        for chunk in 0..width {
            self.pivot_row[chunk] = self.row(row)[chunk] * -pivot.recip();
        }
        *entry_mut(&mut self.pivot_row, column) = pivot.recip();
        for other in self.tableau.chunks_exact_mut(width).take(self.rows + 1) {
            let factor = entry(other, column);
            for (entries, &pivot_entries) in other.iter_mut().zip(&self.pivot_row) {
                *entries += pivot_entries * factor;
            }
            *entry_mut(other, column) = factor / pivot;
        }
        self.tableau[row * width..][..width].copy_from_slice(&self.pivot_row[..width]);
    }
}
