//! The spatial ΣΔ loop of Liu, Shao and Ma. It is serial across antennas, so time fills the lanes.

use super::gain_table::{GainTable, LARGEST_PART};
use crate::simd::{Cv, Isa, LANES, Lanes, Row, Simd, SimdBase, SimdFloat, SimdMask, dispatch, splat};
use std::f32::consts::FRAC_1_SQRT_2;

/// Rounding may put a sample that is driven exactly to the limit a hair above it.
const OVERLOAD_MARGIN: f32 = 1.0001;

/// The nonlinearity inside the loop.
pub enum Element {
    Amplifier(GainTable),
    OneBit,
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
    feedback: Vec<Lanes>,
    last_error: Vec<Lanes>,
}

impl LoopState {
    pub(super) fn new(time_blocks: usize) -> LoopState {
        LoopState { feedback: vec![Lanes::ZERO; time_blocks], last_error: vec![Lanes::ZERO; time_blocks] }
    }
}

impl SpatialLoop {
    /// Scales the rows of all antennas by `drive` and converts them in place. Returns the overloaded samples.
    pub fn run(&self, isa: Isa, rows: &mut [Lanes], drive: f32, state: &mut LoopState) -> u64 {
        state.feedback.fill(Lanes::ZERO);
        state.last_error.fill(Lanes::ZERO);
        let rows = rows.chunks_exact_mut(state.feedback.len()).enumerate();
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
        row: &mut [Lanes],
        scale: f32,
        state: &mut LoopState,
    ) -> u64 {
        let (mut overloads, order, envelope) = (0, self.order, self.envelope);
        for ((samples, feedback), last_error) in row.iter_mut().zip(&mut state.feedback).zip(&mut state.last_error) {
            let wanted = samples.load(s) * scale - feedback.load(s);
            // Bounding the input bounds the error too, so a loop that runs away stays finite.
            let input = wanted.clip_parts(splat(s, LARGEST_PART));
            let output = match element {
                None => input,
                Some(Element::Amplifier(table)) => {
                    let power = input.norm_sqr();
                    overloads += power.simd_gt(OVERLOAD_MARGIN).to_bitmask().count_ones();
                    input * table.gain(s, power)
                }
                Some(Element::OneBit) => {
                    let (step, size) = (splat(s, FRAC_1_SQRT_2), input.re.abs().max(input.im.abs()));
                    overloads += size.simd_gt(step * (2.0 * OVERLOAD_MARGIN)).to_bitmask().count_ones();
                    Cv { re: step.copysign(input.re), im: step.copysign(input.im) }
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

    /// The amplifier alone, on rows whose samples all have the constant-envelope amplitude.
    pub fn amplify_constant_envelope(&self, rows: &mut [Lanes], time_blocks: usize, drive: f32) {
        let Element::Amplifier(table) = &self.element else { return };
        rows.scale(drive);
        let gain = table.gain_at(drive * drive);
        for index in 0..self.nonlinear_antennas * time_blocks * LANES {
            rows.put(index, rows.at(index) * gain);
        }
    }
}
