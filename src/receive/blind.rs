//! A receiver's gain from the size of what it receives, with no knowledge of the data or the channel.

use crate::modem::{BlindLaw, Constellation, GainLaw};
use crate::ofdm::Grid;
use crate::simd::{F32x16, LANES, Planes, Row};

/// Received values that one estimate averages over, where there are that many.
const AVERAGED: usize = super::MOST_HELD_SYMBOLS;

/// The symbols and neighbouring subcarriers that share an estimate.
#[derive(Clone, Copy, Debug)]
pub struct BlindWindow {
    pub law: BlindLaw,
    pub symbols: usize,
    pub per_subcarrier: bool,
}

impl BlindWindow {
    pub fn new(law: BlindLaw, grid: &Grid, gain: &GainLaw) -> BlindWindow {
        let GainLaw { varies_by_subcarrier, varies_by_symbol, .. } = *gain;
        let symbols = match (varies_by_symbol && grid.subcarriers >= LANES, varies_by_subcarrier) {
            (true, _) => 1,
            (false, true) => AVERAGED,
            (false, false) => AVERAGED.div_ceil(grid.subcarriers),
        };
        BlindWindow { law, symbols, per_subcarrier: varies_by_subcarrier }
    }

    pub fn scratch(&self, grid: &Grid) -> (Vec<f64>, Vec<f32>) {
        (
            vec![0.0; grid.subcarriers + 1],
            Vec::with_capacity(if self.law == BlindLaw::InnerLevel { 2 * self.symbols * grid.subcarriers } else { 0 }),
        )
    }

    /// Fills `gains` (axes: user, block) from `received` symbols. The scratch comes from [`BlindWindow::scratch`].
    pub fn estimate(
        &self,
        grid: &Grid,
        constellation: &Constellation,
        noise_power: f64,
        received: &[Planes],
        (sums, magnitudes): &mut (Vec<f64>, Vec<f32>),
        gains: &mut [F32x16],
    ) {
        let size = |value: num_complex::Complex32| {
            f64::from(if self.law == BlindLaw::Power { value.norm_sqr() } else { value.l1_norm() })
        };
        let nominal =
            constellation.points.iter().map(|&point| size(point)).sum::<f64>() / constellation.points.len() as f64;
        let reach = if self.per_subcarrier { (AVERAGED / received.len()).min(AVERAGED / 2) } else { grid.subcarriers };
        for (user, gains) in gains.chunks_exact_mut(grid.blocks()).enumerate() {
            if self.law == BlindLaw::InnerLevel {
                let values = received.iter().flat_map(|symbol| grid.slots().map(move |slot| symbol.row(user).at(slot)));
                magnitudes.clear();
                magnitudes.extend(values.flat_map(|value| [value.re.abs(), value.im.abs()]));
                if let Some(gain) = constellation.gain_by_inner_level(magnitudes) {
                    gains.fill(F32x16([gain; LANES]));
                    continue;
                }
            }
            for (subcarrier, slot) in grid.slots().enumerate() {
                sums[subcarrier + 1] =
                    sums[subcarrier] + received.iter().map(|symbol| size(symbol.row(user).at(slot))).sum::<f64>();
            }
            for (subcarrier, slot) in grid.slots().enumerate() {
                let (first, end) = (subcarrier.saturating_sub(reach), (subcarrier + reach + 1).min(grid.subcarriers));
                let mean = (sums[end] - sums[first]) / ((end - first) * received.len()) as f64;
                gains[slot / LANES].0[slot % LANES] = match self.law {
                    // At a very low SNR the difference can come out negative.
                    BlindLaw::Power => (mean - noise_power).max(0.01 * mean).sqrt() as f32,
                    BlindLaw::Magnitude | BlindLaw::InnerLevel => (mean / nominal) as f32,
                };
            }
        }
    }
}
