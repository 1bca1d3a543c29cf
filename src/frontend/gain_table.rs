//! Any amplifier curve as a table of complex gain against input power, looked up by the bits of the float.

use super::Amplifier;
use crate::simd::{Cf32x16Reg, LANES, Simd, f32x16, unrolled};
use fearless_simd::{f32x4, prelude::*};

/// Mantissa bits that interpolate inside an entry. The other seven give 128 entries an octave.
const FRACTION_BITS: u32 = 16;
const ENTRIES: usize = 4096;
const LOWEST_POWER: f32 = 1.0 / (1 << 22) as f32;

/// The largest real or imaginary part that the table covers, in units of `r_max`.
pub const LARGEST_PART: f32 = 16.0;

pub struct GainTable {
    /// The gain's real and imaginary parts at the start of each entry, then their slopes.
    entries: Box<[[f32; 4]; ENTRIES]>,
}

impl GainTable {
    pub fn new(amplifier: &Amplifier) -> GainTable {
        let gain = |entry: usize| {
            let power = f32::from_bits(LOWEST_POWER.to_bits() + ((entry as u32) << FRACTION_BITS));
            amplifier.gain(f64::from(power).sqrt())
        };
        let mut entries = Box::new([[0.0; 4]; ENTRIES]);
        for (index, entry) in entries.iter_mut().enumerate() {
            let start = gain(index);
            let slope = (gain(index + 1) - start) / f64::from(1 << FRACTION_BITS);
            *entry = [start.re, start.im, slope.re, slope.im].map(|value| value as f32);
        }
        GainTable { entries }
    }

    #[inline(always)]
    pub fn gain<S: Simd>(&self, s: S, power: f32x16<S>) -> Cf32x16Reg<S> {
        let place = power.max(LOWEST_POWER).to_bits() - LOWEST_POWER.to_bits();
        let fraction: f32x16<S> = (place & ((1 << FRACTION_BITS) - 1)).cast_signed().to_float();
        let mut indices = [0; LANES];
        (place >> FRACTION_BITS).store_array(&mut indices);
        let mut quads = [fraction; 4];
        unrolled!(quad < 4, {
            let mut entries = [f32x4::splat(s, 0.0); 4];
            unrolled!(lane < 4, {
                entries[lane] = f32x4::load_array_ref(s, &self.entries[indices[4 * quad + lane] as usize % ENTRIES]);
            });
            quads[quad] = entries[0].combine(entries[1]).combine(entries[2].combine(entries[3]));
        });
        let (low_re, low_im) = quads[0].deinterleave(quads[1]);
        let (high_re, high_im) = quads[2].deinterleave(quads[3]);
        let (start_re, slope_re) = low_re.deinterleave(high_re);
        let (start_im, slope_im) = low_im.deinterleave(high_im);
        Cf32x16Reg { re: slope_re.mul_add(fraction, start_re), im: slope_im.mul_add(fraction, start_im) }
    }
}
