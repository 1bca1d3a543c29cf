//! The negative log-probability of detecting one part of a QAM symbol, and its gradient, all in the log domain.

use crate::simd::math::{exp, ln, ln_normal_cdf};
use crate::simd::{Select, Simd, SimdBase, SimdFloat, f32x16, splat};

/// So many deviations away, a threshold has no effect. It stands in for the missing one of an outermost level.
const FAR: f32 = 1e4;

const LN_ROOT_TAU: f32 = 0.918_938_5;

pub struct Detection<S: Simd> {
    pub cost: f32x16<S>,
    pub by_received: f32x16<S>,
    pub by_scale: f32x16<S>,
}

/// Equation (33). `received` and `scale` are in deviations of the noise; `level` is an odd integer up to `±outermost`.
#[inline(always)]
pub fn detection<S: Simd>(s: S, received: f32x16<S>, level: f32x16<S>, scale: f32, outermost: f32) -> Detection<S> {
    let above = level.simd_gt(outermost - 0.5).select(splat(s, FAR), (level + 1.0).mul_sub(scale, received));
    let below = level.simd_lt(0.5 - outermost).select(splat(s, FAR), (splat(s, 1.0) - level).mul_add(scale, received));
    // The probability is Φ(near) - Φ(-far), which keeps its digits when the nearer threshold comes first.
    let (near, far) = (above.min(below), above.max(below));
    let ln_near = ln_normal_cdf(s, near);
    let kept = (splat(s, 1.0) - exp(s, ln_normal_cdf(s, -far) - ln_near)).max(1e-7);
    let ln_probability = ln_near + ln(s, kept);
    let (push_down, push_up) = (density_over(s, above, ln_probability), density_over(s, below, ln_probability));
    Detection {
        cost: -ln_probability,
        by_received: push_down - push_up,
        by_scale: (level - 1.0).mul_sub(push_up, (level + 1.0) * push_down),
    }
}

/// The normal density at `distance` over a probability. The cap keeps rounding in the far tail from blowing up.
#[inline(always)]
fn density_over<S: Simd>(s: S, distance: f32x16<S>, ln_probability: f32x16<S>) -> f32x16<S> {
    let exponent = (distance * -0.5).mul_sub(distance, ln_probability + LN_ROOT_TAU);
    exponent.simd_lt(-30.0).select(splat(s, 0.0), exp(s, exponent).min(distance.abs() + 1e3))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Isa, dispatch};

    fn cost(received: f64, level: f64, scale: f64) -> f64 {
        let tail = |x: f64| 0.5 * libm::erfc(x / 2f64.sqrt());
        let above = if level == 3.0 { f64::INFINITY } else { (level + 1.0) * scale - received };
        let below = if level == -3.0 { f64::INFINITY } else { received - (level - 1.0) * scale };
        -(tail(-above.min(below)) - tail(above.max(below))).ln()
    }

    #[test]
    fn cost_and_gradient_match_f64_far_into_the_tails() {
        for (isa, level, scale) in Isa::available()
            .into_iter()
            .flat_map(|isa| [-3.0, -1.0, 1.0, 3.0].map(|level| (isa, level)))
            .flat_map(|(isa, level)| [0.2, 1.0, 4.0].map(|scale| (isa, level, scale)))
        {
            for received in (-20..=20).map(f64::from) {
                let got = dispatch!(isa, s => {
                    let result = detection(s, splat(s, received as f32), splat(s, level as f32), scale as f32, 3.0);
                    [result.cost[0], result.by_received[0], result.by_scale[0]]
                });
                let slope = |dy: f64, db: f64| {
                    (cost(received + dy, level, scale + db) - cost(received - dy, level, scale - db)) / 2e-6
                };
                for (got, expected) in
                    got.into_iter().zip([cost(received, level, scale), slope(1e-6, 0.0), slope(0.0, 1e-6)])
                {
                    assert!((f64::from(got) - expected).abs() < 1e-3 * (1.0 + expected.abs()), "{got} {expected}");
                }
            }
        }
    }
}
