//! The last pass on a tile of sixteen blocks: the twiddles, the transpose and the 16-point transform.
//!
//! `VECTORS` is the length of the rows that the tile holds, up to sixteen.

use crate::simd::butterfly::{Vector, butterfly};
use crate::simd::formats::Format;
use crate::simd::part::{HALF, Part, takes_halves};
use crate::simd::{LANES, Simd, unrolled};

/// Where blocks are taken in halves, it turns and transposes each quarter of the tile in place.
/// Beside the transform, that work would spill more registers than this stores.
#[inline(always)]
pub fn prepare<S: Simd, F: Format, const VECTORS: usize>(
    s: S,
    tile: &mut [F; LANES],
    twiddles: &[F::LaneTwiddles; VECTORS],
) {
    if const { !takes_halves::<S>() } {
        return;
    }
    for (half, rows) in tile.as_chunks_mut::<HALF>().0.iter_mut().enumerate() {
        let twiddles = &twiddles[half * HALF % VECTORS..][..HALF.min(VECTORS)];
        for side in Part::all::<S>() {
            let mut v = [F::ZERO.read(s, side, 0); LANES];
            unrolled!(wide i < HALF, {
                v[i] = F::apply_lanes(s, side, rows[i % HALF].read(s, side, 0), &twiddles[i % VECTORS]);
            });
            Vector::transpose(&mut v);
            unrolled!(wide i < HALF, { rows[i % HALF].write(side, v[i], 0) });
        }
    }
}

/// After [`prepare`]. `keep` gets an output's number, a part of it, and memory that is no longer needed.
#[inline(always)]
pub fn transform<S: Simd, F: Format, const VECTORS: usize>(
    s: S,
    tile: &mut [F; LANES],
    twiddles: &[F::LaneTwiddles; VECTORS],
    mut keep: impl FnMut(usize, Part, F::Vector<S>, &mut F),
) {
    let mut v = [F::ZERO.read(s, Part::FIRST, 0); LANES];
    if const { takes_halves::<S>() } {
        for (part, rows) in Part::all::<S>().zip(tile.as_chunks_mut::<HALF>().0) {
            unrolled!(wide i < LANES, { v[i] = rows[i % HALF].read(s, Part::with_lane(i), 0) });
            butterfly::<_, _, LANES>(s, &mut v);
            unrolled!(wide i < LANES, { keep(i, part, v[i], &mut rows[0]) });
        }
    } else {
        let whole = Part::FIRST;
        unrolled!(wide i < LANES, { v[i] = F::apply_lanes(s, whole, tile[i].read(s, whole, 0), &twiddles[i % VECTORS]) });
        Vector::transpose(&mut v);
        butterfly::<_, _, LANES>(s, &mut v);
        unrolled!(wide i < LANES, { keep(i, whole, v[i], &mut tile[0]) });
    }
}
