//! Single rows that lie off the curve through their neighbours.
//!
//! A knee bends a curve one way. A spike bends it one way at its own row, and the other way at both neighbours.

/// Fewer points cannot tell a spike from the curve's shape.
const FEWEST_POINTS: usize = 6;

/// A spike is this many times the median bend, so that noise is none.
const OVER_NOISE: f64 = 6.0;

/// Puts each spike of over `least` back on the curve, and returns their places.
/// With `only_bends_down`, as a gain in saturation does, a last point that lies high is one.
pub fn remove(levels: &[f64], values: &mut [f64], least: f64, only_bends_down: bool) -> Vec<usize> {
    if values.len() < FEWEST_POINTS {
        return Vec::new();
    }
    let line = |values: &[f64], [a, b]: [usize; 2], at: usize| {
        values[a] + (values[b] - values[a]) * (levels[at] - levels[a]) / (levels[b] - levels[a])
    };
    let bend = |values: &[f64], at: usize| values[at] - line(values, [at - 1, at + 1], at);
    let last = values.len() - 1;
    let mut sizes: Vec<f64> = (1..last).map(|at| bend(values, at).abs()).collect();
    sizes.sort_by(f64::total_cmp);
    let (least, mut found) = (least.max(OVER_NOISE * sizes[sizes.len() / 2]), Vec::new());
    for at in 2..last {
        let (own, before) = (bend(values, at), bend(values, at - 1));
        let after = if at + 1 < last { bend(values, at + 1) } else { before };
        // What the neighbours' bends have in common with its own is the curve's.
        let size = (2.0 * own - before - after) / 3.0;
        if size.abs() > least && own / size > 0.5 && [before, after].iter().all(|other| other / size < -0.2) {
            values[at] -= size;
            found.push(at);
        }
    }
    let (own, before) = (bend(values, last - 1), bend(values, last - 2));
    let excess = values[last] - line(values, [last - 2, last - 1], last);
    let is_sudden = own.abs() > 4.0 * before.abs() && excess.abs() > 2.0 * least;
    let is_spike = if only_bends_down { excess > least && before > own / 4.0 } else { is_sudden };
    if is_spike {
        values[last] -= excess;
        found.push(last);
    }
    found
}
