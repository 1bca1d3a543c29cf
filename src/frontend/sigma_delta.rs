//! The spatial ΣΔ loop of Liu, Shao and Ma, "A spatial sigma-delta approach to mitigation of power amplifier distortions in
//! massive MIMO downlink", arXiv, 2023.
//!
//! For each time sample, antenna `m` takes its input `x[m]`, less the errors `q` of the antennas before it. `G` is the
//! amplifier or the DAC:
//!
//! ```text
//! b[m] = x[m] - q[m-1]                 first order
//! b[m] = x[m] - 2 q[m-1] + q[m-2]      second order
//! q[m] = G(b[m]) - b[m]                and G(b[m]) is sent
//! ```
//!
//! The errors then leave the array as differences between neighbours, which cancel near broadside. The loop is serial across
//! antennas, so time fills the lanes.

use super::gain_series::GainSeries;
use super::gain_table::{GainTable, LARGEST_PART};
use super::uniform::Staircase;
use crate::simd::{Cf32x16, Cf32x16Reg, Isa, Simd, SimdBase, SimdFloat, SimdMask, dispatch, splat};
use std::f32::consts::FRAC_1_SQRT_2;

/// Rounding may put a sample that is driven exactly to the limit a hair above it.
const OVERLOAD_MARGIN: f32 = 1.0001;

/// The nonlinearity inside the loop.
pub enum Element {
    /// The series serves samples without overload, if the curve has one.
    Amplifier(Option<GainSeries>, GainTable),
    OneBit,
    Uniform(Staircase),
}

/// Order 0 is the amplifier alone.
pub struct SpatialLoop {
    pub element: Element,
    pub order: usize,
    pub nonlinear_antennas: usize,
    pub envelope: f32,
}

/// For each sample, what the next antenna must take off, and the error of the last antenna.
pub struct LoopState {
    feedback: Vec<Cf32x16>,
    last_error: Vec<Cf32x16>,
}

impl LoopState {
    pub(super) fn new(time_blocks: usize) -> LoopState {
        let zeros = vec![Cf32x16::ZERO; time_blocks];
        LoopState { feedback: zeros.clone(), last_error: zeros }
    }
}

impl SpatialLoop {
    /// Scales the rows of the antennas from `first` on by `drive`, and converts them in place. Returns the overloaded samples.
    pub fn run(&self, isa: Isa, rows: &mut [Cf32x16], first: usize, drive: f32, state: &mut LoopState) -> u64 {
        state.feedback.fill(Cf32x16::ZERO);
        state.last_error.fill(Cf32x16::ZERO);
        let rows = (first..).zip(rows.chunks_exact_mut(state.feedback.len()));
        dispatch!(isa, s => {
            let mut overloads = 0;
            for (antenna, row) in rows {
                let element = (antenna < self.nonlinear_antennas).then_some(&self.element);
                overloads += self.run_antenna(s, element, row, drive / self.envelope, state);
            }
            overloads
        })
    }

    #[inline(always)]
    fn run_antenna<S: Simd>(
        &self,
        s: S,
        element: Option<&Element>,
        row: &mut [Cf32x16],
        scale: f32,
        state: &mut LoopState,
    ) -> u64 {
        let (mut overloads, order, envelope) = (0, self.order, self.envelope);
        for (samples, (feedback, last_error)) in
            row.iter_mut().zip(state.feedback.iter_mut().zip(&mut state.last_error))
        {
            let mut input = samples.load(s) * scale - feedback.load(s);
            let power = input.norm_sqr();
            let output = match element {
                Some(Element::Amplifier(Some(series), _)) if power.simd_le(OVERLOAD_MARGIN).all_true() => {
                    input * series.gain(s, power)
                }
                _ => {
                    // Bounding the input bounds the error too, so a loop that runs away stays finite.
                    input = input.clip_parts(splat(s, LARGEST_PART));
                    convert_any(s, element, input, &mut overloads)
                }
            };
            samples.store(output * envelope);
            let error = output - input;
            if order == 1 {
                feedback.store(error);
            } else if order == 2 {
                feedback.store(error + error - last_error.load(s));
                last_error.store(error);
            }
        }
        u64::from(overloads)
    }
}

/// The element's output for inputs of any size. `None` is a linear antenna.
#[inline(always)]
fn convert_any<S: Simd>(s: S, element: Option<&Element>, input: Cf32x16Reg<S>, overloads: &mut u32) -> Cf32x16Reg<S> {
    let (output, overloaded) = match element {
        None => return input,
        Some(Element::Amplifier(_, table)) => {
            (input * table.gain(s, input.norm_sqr()), input.norm_sqr().simd_gt(OVERLOAD_MARGIN))
        }
        Some(Element::Uniform(staircase)) => {
            let overloaded = input.re.abs().max(input.im.abs()).simd_gt(staircase.range() * OVERLOAD_MARGIN);
            (staircase.nearest(input), overloaded)
        }
        Some(Element::OneBit) => {
            let step = splat(s, FRAC_1_SQRT_2);
            let overloaded = input.re.abs().max(input.im.abs()).simd_gt(2.0 * FRAC_1_SQRT_2 * OVERLOAD_MARGIN);
            (Cf32x16Reg { re: step.copysign(input.re), im: step.copysign(input.im) }, overloaded)
        }
    };
    *overloads += overloaded.to_bitmask().count_ones();
    output
}
