//! Where the echoes of a channel lie that is known only on its subcarriers, as measured CSI is.
//!
//! A product on the subcarriers alone would hide the delay that such a channel holds, and echoes beyond the prefix.

use super::Taps;
use crate::base::median;
use crate::ofdm::Grid;
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};
use std::sync::{Arc, OnceLock};

/// Fewer subcarriers do not resolve any echoes.
const FEWEST_SUBCARRIERS: usize = 16;

/// The antennas that a user's delay profile is taken from.
const PROFILED_ANTENNAS: usize = 8;

/// Echoes under this share of the strongest are left out. The taper's side lobes lie just below it.
const FAINTEST_ECHO: f64 = 2e-3;

/// One echo stays above that share for so many resolution cells to either side.
const MAIN_LOBE: f64 = 1.7;

#[derive(Debug)]
pub struct Echoes {
    /// The delay of each user's first echo, as a cyclic shift in samples.
    pub delays: Vec<usize>,
    /// The most samples from a user's first echo to its last, both included.
    pub span: usize,
    /// The taps before each user's first echo, and after its last. They hold the tails that the band's edges give it.
    pub lead: usize,
    taps: OnceLock<Taps>,
}

impl Echoes {
    /// The taps, if the echoes span more than `covered` and [`EchoFinder::add_taps`] has made them.
    pub fn taps_beyond(&self, covered: usize) -> Option<&Taps> {
        self.taps.get().filter(|_| self.span > covered)
    }

    pub fn tap_count(&self) -> usize {
        self.span + 2 * self.lead
    }
}

/// Its methods take the `links` of one drop, with the axes subcarrier, user, antenna.
pub struct EchoFinder {
    grid: Grid,
    users: usize,
    antennas: usize,
    inverse: Arc<dyn Fft<f32>>,
    hann: Vec<f32>,
}

impl EchoFinder {
    pub fn new(grid: Grid, users: usize, antennas: usize) -> Option<EchoFinder> {
        let weight =
            |subcarrier: usize| (std::f32::consts::PI * (subcarrier as f32 + 0.5) / grid.subcarriers as f32).sin();
        (grid.subcarriers >= FEWEST_SUBCARRIERS).then(|| EchoFinder {
            grid,
            users,
            antennas,
            inverse: FftPlanner::new().plan_fft_inverse(grid.fft),
            hann: (0..grid.subcarriers).map(|subcarrier| weight(subcarrier).powi(2)).collect(),
        })
    }

    /// One link's content at each delay.
    fn by_delay(&self, links: &[Complex32], link: usize, weight: impl Fn(usize) -> f32) -> Vec<Complex32> {
        let (mut bins, grid) = (vec![Complex32::ZERO; self.grid.fft], &self.grid);
        for (subcarrier, value) in links.iter().skip(link).step_by(self.users * self.antennas).enumerate() {
            bins[grid.bin(subcarrier)] = value * (weight(subcarrier) / grid.fft as f32);
        }
        self.inverse.process(&mut bins);
        bins
    }

    pub fn find(&self, links: &[Complex32]) -> Echoes {
        let lead = (MAIN_LOBE * self.grid.fft as f64 / self.grid.subcarriers as f64).round() as usize;
        let (delays, spans): (Vec<usize>, Vec<usize>) =
            (0..self.users).map(|user| self.of_user(links, user, lead)).unzip();
        Echoes { delays, span: spans.into_iter().max().unwrap_or(1), lead, taps: OnceLock::new() }
    }

    /// The delay of the `user`'s first echo, and the span of all. Subcarriers that are unrelated to each other have none.
    fn of_user(&self, links: &[Complex32], user: usize, lead: usize) -> (usize, usize) {
        let (fft, antennas) = (self.grid.fft, (0..self.antennas).step_by(self.antennas.div_ceil(PROFILED_ANTENNAS)));
        let mut profile = vec![0.0; fft];
        for antenna in antennas.clone() {
            let contents = self.by_delay(links, user * self.antennas + antenna, |subcarrier| self.hann[subcarrier]);
            profile.iter_mut().zip(contents).for_each(|(power, content)| *power += f64::from(content.norm_sqr()));
        }
        // Noise, and the missing subcarrier at DC, lie at all delays alike. Noise scatters less over more antennas.
        let above_noise = median(profile.clone()) * (2.0 + 20.0 / antennas.len() as f64);
        let strongest = profile.iter().copied().fold(0.0, f64::max);
        let least = above_noise.max(FAINTEST_ECHO * strongest);
        let found: Vec<usize> = (0..fft).filter(|&delay| profile[delay] > least).collect();
        // The delays lie on a circle, and the echoes begin after its longest silence.
        let gap_before = |place: usize| (found[place] + fft - found[(place + found.len() - 1) % found.len()] - 1) % fft;
        let Some(first) = (0..found.len()).max_by_key(|&place| gap_before(place)) else { return (0, 1) };
        let width = fft - gap_before(first);
        // The taper widens the first and the last echo, by less where the noise hides the foot of its main lobe.
        let visible_share = ((least / strongest).ln() / FAINTEST_ECHO.ln()).sqrt();
        let margin = ((lead as f64 * visible_share).round() as usize).min((width - 1) / 2);
        ((found[first] + margin) % fft, width - 2 * margin)
    }

    /// Gives the `echoes` their taps, if they have none yet.
    pub fn add_taps(&self, echoes: &Echoes, links: impl FnOnce() -> Vec<Complex32>) {
        echoes.taps.get_or_init(|| {
            let (links, per_tap, fft) = (links(), self.users * self.antennas, self.grid.fft);
            let mut taps = Taps::zeroed(echoes.tap_count(), self.users, self.antennas);
            for link in 0..per_tap {
                let contents = self.by_delay(&links, link, |_| 1.0);
                let first = echoes.delays[link / self.antennas] + fft - echoes.lead % fft;
                (0..taps.count.min(fft))
                    .for_each(|tap| taps.values[tap * per_tap + link] = contents[(first + tap) % fft]);
            }
            taps
        });
    }
}
