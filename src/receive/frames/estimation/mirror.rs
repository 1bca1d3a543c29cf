//! The image that unequal I and Q leave on the mirrored subcarrier.
//!
//! The receiver's own is removed. A transmitter's turns with the carrier, so it stays, and is only measured.

use super::pilots::Pilots;
use super::share::Share;
use crate::ofdm::Grid;
use num_complex::Complex32;

/// For one frame's trained `pilots`.
pub fn measure(pilots: &Pilots, grid: &Grid, sums: &mut Share) {
    let count = grid.subcarriers;
    // Where DC is occupied, the lowest subcarrier is its own mirror image.
    let first = usize::from(count == grid.fft && count.is_multiple_of(2));
    let paired = first..if count == grid.fft { count } else { count / 2 * 2 };
    let (mut leak, mut signal, mut error) = (Complex32::ZERO, 1e-30, 0.0);
    for (received, sent) in pilots.received.chunks(count).zip(pilots.sent.chunks(count)) {
        for (own, other) in paired.clone().zip(paired.clone().rev()) {
            let (wrong, image) =
                (received[own] - pilots.gains[own] * sent[own], pilots.gains[own] * sent[other].conj());
            leak += wrong * image.conj();
            signal += image.norm_sqr();
            error += wrong.norm_sqr();
        }
    }
    let error = f64::from(error / signal);
    let by_chance = error / pilots.received.len() as f64;
    sums.power += f64::from((leak / signal).norm_sqr()) - by_chance;
    sums.variance += (2.0 * by_chance).powi(2);
    sums.whole_error += error;
}
