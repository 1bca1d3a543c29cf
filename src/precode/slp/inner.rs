//! ADMM's smooth subproblem (36b), by accelerated proximal gradient with backtracking.
//!
//! The cost sees the spectrum only through what the users receive, so the minimizer is the anchor plus `Hᴴ ν`. Working
//! on `ν` takes the same steps as the paper's method, at the users' size and not the antennas'.

use super::likelihood::detection;
use crate::precode::Setup;
use crate::simd::{Cf32x16, Cf32x16Reg, F32x16, Matrices, Simd, SimdBase, dispatch, multiply, splat};

const MOST_STEPS: usize = 50;

/// The subproblem of one ADMM iteration. All vectors have the axes block, user.
pub struct Subproblem<'a> {
    pub setup: &'a Setup,
    pub gram: &'a Matrices,
    /// In each slot, a bound on the curvature of the cost over `Hᴴ ν`. Zero marks an empty slot.
    pub curvature: &'a [F32x16],
    /// Each user's noise deviation, per real dimension.
    pub deviations: &'a [f32],
    /// The symbols as odd integers.
    pub levels: &'a [Cf32x16],
    /// What the users receive from the anchor.
    pub anchor: &'a [Cf32x16],
    pub penalty: f32,
}

#[derive(Clone)]
pub struct Point {
    pub dual: Vec<Cf32x16>,
    /// `H Hᴴ ν`: how far the received values are from the anchor's.
    pub shift: Vec<Cf32x16>,
    /// Each user's half distance between QAM points.
    pub scales: Vec<f32>,
}

impl Point {
    fn zeroed(setup: &Setup) -> Point {
        let zeros = vec![Cf32x16::ZERO; setup.grid.blocks() * setup.users];
        Point { dual: zeros.clone(), shift: zeros, scales: vec![0.0; setup.users] }
    }

    /// `self = a + weight (b - c)`
    fn combine(&mut self, setup: &Setup, a: &Point, weight: f32, b: &Point, c: &Point) {
        dispatch!(setup.isa, s => for index in 0..self.dual.len() {
            self.dual[index].store(a.dual[index].load(s) + (b.dual[index].load(s) - c.dual[index].load(s)) * weight);
            self.shift[index].store(a.shift[index].load(s) + (b.shift[index].load(s) - c.shift[index].load(s)) * weight);
        });
        for (user, scale) in self.scales.iter_mut().enumerate() {
            *scale = (a.scales[user] + weight * (b.scales[user] - c.scales[user])).max(1e-3 * a.scales[user]);
        }
    }
}

pub struct Solver {
    pub current: Point,
    previous: Point,
    ahead: Point,
    /// The safe step from `ahead`, against the gradient.
    descent: Point,
    origin: Point,
}

/// The detection cost, and the whole objective.
#[derive(Clone, Copy)]
struct Value {
    detection: f64,
    total: f64,
}

impl Subproblem<'_> {
    /// Evaluates `point`. With `descent`, also fills in the safe step and returns the decrease that it promises.
    #[inline(always)]
    fn evaluate<S: Simd>(&self, s: S, point: &Point, mut descent: Option<&mut Point>) -> (Value, f64) {
        let (users, outermost) = (self.setup.users, self.setup.constellation.levels as f32 - 1.0);
        let (mut value, mut promised) = (Value { detection: 0.0, total: 0.0 }, 0.0);
        for user in 0..users {
            let unit = self.deviations[user].recip();
            let [mut cost, mut distance, mut by_scale] = [splat(s, 0.0); 3];
            for (block, curvature) in self.curvature.iter().enumerate() {
                let (index, occupied) = (block * users + user, curvature.load(s).simd_gt(0.0));
                let (dual, shift, level) =
                    (point.dual[index].load(s), point.shift[index].load(s), self.levels[index].load(s));
                let received = (self.anchor[index].load(s) + shift) * unit;
                let re = detection(s, received.re, level.re, point.scales[user] * unit, outermost);
                let im = detection(s, received.im, level.im, point.scales[user] * unit, outermost);
                let sums = Cf32x16Reg::select(
                    occupied,
                    Cf32x16Reg { re: re.cost + im.cost, im: re.by_scale + im.by_scale },
                    Cf32x16Reg::zero(s),
                );
                (cost, by_scale, distance) = (cost + sums.re, by_scale + sums.im, distance + dual.dot(shift));
                if let Some(descent) = &mut descent {
                    let gradient = Cf32x16Reg { re: re.by_received, im: im.by_received } * unit + dual * self.penalty;
                    let step = gradient * (splat(s, -1.0) / (curvature.load(s) + self.penalty));
                    descent.dual[index].store(Cf32x16Reg::select(occupied, step, Cf32x16Reg::zero(s)));
                }
            }
            value.detection += f64::from(cost.reduce_sum());
            value.total += f64::from(cost.reduce_sum()) + f64::from(self.penalty / 2.0 * distance.reduce_sum());
            if let Some(descent) = &mut descent {
                // Twice the sum of (|level| + 1)² over the user's real dimensions, on average, and a floor near zero.
                let levels = outermost + 1.0;
                let spread = (2 * self.setup.grid.subcarriers) as f32 * 2.0 * (levels + 1.0) * (levels + 2.0) / 3.0;
                let curvature =
                    spread + (2 * self.setup.grid.subcarriers) as f32 / (point.scales[user] * unit).max(1e-6).powi(2);
                descent.scales[user] = -by_scale.reduce_sum() / curvature / unit;
                promised += f64::from(by_scale.reduce_sum().powi(2) / curvature);
            }
        }
        if let Some(descent) = descent {
            for (block, curvature) in self.curvature.iter().enumerate() {
                let (dual, shift) =
                    (&descent.dual[block * users..][..users], &mut descent.shift[block * users..][..users]);
                multiply(s, self.gram.block(block), dual, shift, 1);
                for (dual, shift) in dual.iter().zip(shift) {
                    promised +=
                        f64::from((dual.load(s).dot(shift.load(s)) * (curvature.load(s) + self.penalty)).reduce_sum());
                }
            }
        }
        (value, promised)
    }

    fn value(&self, point: &Point, descent: Option<&mut Point>) -> (Value, f64) {
        dispatch!(self.setup.isa, s => self.evaluate(s, point, descent))
    }
}

impl Solver {
    pub fn new(setup: &Setup) -> Solver {
        let zero = Point::zeroed(setup);
        Solver {
            current: zero.clone(),
            previous: zero.clone(),
            ahead: zero.clone(),
            descent: zero.clone(),
            origin: zero,
        }
    }

    pub fn start(&mut self, scale: f32) {
        self.current.dual.fill(Cf32x16::ZERO);
        self.current.shift.fill(Cf32x16::ZERO);
        self.current.scales.fill(scale);
    }

    /// Improves [`Solver::current`] and returns its detection cost.
    pub fn solve(&mut self, problem: &Subproblem) -> f64 {
        let setup = problem.setup;
        self.previous.combine(setup, &self.current, 0.0, &self.origin, &self.origin);
        let (mut momentum, mut stride, mut cost) = (1.0f32, 4.0f32, 0.0);
        for _ in 0..MOST_STEPS {
            let next_momentum = (1.0 + (1.0 + 4.0 * momentum * momentum).sqrt()) / 2.0;
            self.ahead.combine(setup, &self.current, (momentum - 1.0) / next_momentum, &self.current, &self.previous);
            momentum = next_momentum;
            std::mem::swap(&mut self.current, &mut self.previous);
            let (before, promised) = problem.value(&self.ahead, Some(&mut self.descent));
            loop {
                self.current.combine(setup, &self.ahead, stride, &self.descent, &self.origin);
                let after = problem.value(&self.current, None).0;
                cost = after.detection;
                // A stride of one is safe by the curvature bound, whatever rounding says.
                if stride <= 1.0 || after.total <= before.total - f64::from(stride) * promised / 2.0 {
                    break;
                }
                stride /= 2.0;
            }
            if f64::from(stride) * promised <= 1e-5 * before.total {
                break;
            }
        }
        cost
    }
}
