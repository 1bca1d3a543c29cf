//! Elementary functions on vectors, to about f32 accuracy.

use super::{Bytes, Cf32x16Reg, Select, Simd, SimdBase, SimdFloat, SimdInt, f32x16, i32x16, splat};
use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2, LOG2_E};

/// Horner's rule, highest power first.
#[inline(always)]
fn polynomial<S: Simd, const TERMS: usize>(s: S, x: f32x16<S>, coefficients: [f32; TERMS]) -> f32x16<S> {
    let mut sum = splat(s, coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}

/// Arguments are limited to ±60, which keeps results and their products clear of subnormal numbers.
#[inline(always)]
pub fn exp<S: Simd>(s: S, x: f32x16<S>) -> f32x16<S> {
    let x = x.max(-60.0).min(60.0);
    let octaves = (x * LOG2_E).round_ties_even();
    let rest = octaves.mul_add(-LN_2, x);
    let series = polynomial(s, rest, [1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0]);
    series * ((octaves.to_int::<i32x16<S>>() + 127) << 23).bitcast::<f32x16<S>>()
}

/// For positive, normal arguments.
#[inline(always)]
pub fn ln<S: Simd>(s: S, x: f32x16<S>) -> f32x16<S> {
    let bits: i32x16<S> = x.bitcast();
    let octaves = (bits - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa: f32x16<S> = (bits - (octaves << 23)).bitcast();
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let series = polynomial(s, ratio * ratio, [2.0 / 9.0, 2.0 / 7.0, 2.0 / 5.0, 2.0 / 3.0, 2.0]);
    octaves.to_float::<f32x16<S>>().mul_add(LN_2, ratio * series)
}

/// `exp(j π x)` for `x` from -1 to 1, as the square of Taylor's series at half the angle.
#[inline(always)]
pub fn unit_phasor<S: Simd>(s: S, x: f32x16<S>) -> Cf32x16Reg<S> {
    let half = x * FRAC_PI_2;
    let sine = polynomial(s, half * half, [1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0]) * half;
    let cosine = polynomial(s, half * half, [-1.0 / 3_628_800.0, 1.0 / 40_320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0]);
    Cf32x16Reg { re: cosine * cosine - sine * sine, im: sine * cosine * 2.0 }
}

/// Abramowitz and Stegun 4.4.46. Arguments are limited to ±1.
#[inline(always)]
pub fn asin<S: Simd>(s: S, x: f32x16<S>) -> f32x16<S> {
    const TERMS: [f32; 8] = [
        -0.001_262_491,
        0.006_670_09,
        -0.017_088_126,
        0.030_891_88,
        -0.050_174_303,
        0.088_978_99,
        -0.214_598_8,
        FRAC_PI_2,
    ];
    let size = x.abs().min(1.0);
    (splat(s, FRAC_PI_2) - (splat(s, 1.0) - size).sqrt() * polynomial(s, size, TERMS)).copysign(x)
}

/// The logarithm of the standard normal distribution function, finite far into the lower tail.
#[inline(always)]
pub fn ln_normal_cdf<S: Simd>(s: S, x: f32x16<S>) -> f32x16<S> {
    // The Chebyshev fit erfc(z) = t exp(-z² + p(t)) with t = 1 / (1 + z / 2), good to 1.2e-7 for all z ≥ 0.
    const TERMS: [f32; 10] = [
        0.170_872_77,
        -0.822_152_2,
        1.488_515_9,
        -1.135_204,
        0.278_868_07,
        -0.186_288_06,
        0.096_784_18,
        0.374_091_96,
        1.000_023_7,
        -1.265_512_2,
    ];
    let z = x.abs() * FRAC_1_SQRT_2;
    let t = splat(s, 1.0) / z.mul_add(0.5, 1.0);
    let exponent = (-z).mul_add(z, polynomial(s, t, TERMS));
    let negative = x.simd_lt(0.0);
    let argument = negative.select(t * 0.5, (t * -0.5).mul_add(exp(s, exponent), 1.0));
    ln(s, argument) + negative.select(exponent, splat(s, 0.0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Isa, dispatch};

    #[test]
    fn functions_match_f64() {
        for (isa, step) in Isa::available().into_iter().flat_map(|isa| (-1000..=1000).map(move |step| (isa, step))) {
            let unit = step as f32 / 1000.0;
            let (x, positive) = (30.0 * unit, (40.0 * unit).exp());
            let got = dispatch!(isa, s => {
                let values = [exp(s, splat(s, x)), ln(s, splat(s, positive)), asin(s, splat(s, unit))];
                [values[0][3], values[1][3], values[2][3], ln_normal_cdf(s, splat(s, x))[3]]
            });
            let x = f64::from(x);
            let cdf = 0.5 * libm::erfc(-x / 2f64.sqrt());
            assert!((f64::from(got[0]) / x.exp() - 1.0).abs() < 3e-6, "exp {x}");
            for (got, expected) in got[1..].iter().zip([f64::from(positive).ln(), f64::from(unit).asin(), cdf.ln()]) {
                assert!(
                    (f64::from(*got) - expected).abs() < 1e-6 * (1.0 + expected.abs()),
                    "{got} {expected} at {unit}"
                );
            }
        }
    }
}
