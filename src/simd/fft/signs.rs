//! The 16-bit inverse transform with the one-bit DAC in its last pass.

use super::LaneFft;
use crate::simd::formats::one_bit;
use crate::simd::{LANES, Simd, SimdBase, Words, dispatch};

/// On narrower registers a kernel for each size would take long to compile, and gain nothing.
const fn is_wide<S: Simd>() -> bool {
    S::f32s::LEN >= LANES / 2
}

impl LaneFft<Words> {
    /// Whether [`LaneFft::run_to_signs`] serves this size.
    pub fn can_take_signs(&self) -> bool {
        fn has_wide_registers<S: Simd>(_: S) -> bool {
            is_wide::<S>()
        }
        (1..=16).contains(&(self.vectors / LANES)) && dispatch!(self.isa, s => has_wide_registers(s))
    }

    /// Transforms one row straight into one-bit words, so that the stores overlap with the arithmetic. All of its
    /// output blocks must be stored, and in order.
    pub fn run_to_signs(&self, row: &[Words], output: &mut [[i32; LANES]], work: &mut [Words]) {
        let work = &mut work[..self.vectors];
        self.early_passes(row, work);
        // A constant count of tiles makes each store one instruction, in place of six.
        let last_pass = match self.vectors / LANES {
            1 => Self::last_pass_to_signs::<1>,
            2 => Self::last_pass_to_signs::<2>,
            3 => Self::last_pass_to_signs::<3>,
            4 => Self::last_pass_to_signs::<4>,
            6 => Self::last_pass_to_signs::<6>,
            8 => Self::last_pass_to_signs::<8>,
            12 => Self::last_pass_to_signs::<12>,
            _ => Self::last_pass_to_signs::<16>,
        };
        last_pass(self, work, output)
    }

    fn last_pass_to_signs<const TILES: usize>(&self, work: &mut [Words], output: &mut [[i32; LANES]]) {
        dispatch!(self.isa, s => self.store_signs::<_, TILES>(s, work, output))
    }

    #[inline(always)]
    fn store_signs<S: Simd, const TILES: usize>(&self, s: S, work: &mut [Words], output: &mut [[i32; LANES]]) {
        if const { is_wide::<S>() } {
            let rows = &mut output.as_chunks_mut::<TILES>().0[..LANES];
            self.last_pass(
                s,
                &mut work[..TILES * LANES],
                #[inline(always)]
                |[tile, row], part, value, _| part.store(one_bit(value.words()), &mut rows[row][tile]),
            )
        } else {
            unreachable!("narrow registers take the signs in a pass of their own")
        }
    }
}
