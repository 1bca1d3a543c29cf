//! Rayleigh taps, and the line array of the ΣΔ paper. Both have unit gain on average, so no drop is normalized.

use super::rays::{Rays, random_shift, steady_gain};
use super::{Directions, Taps};
use crate::base::random::{Stream, gaussian};
use num_complex::Complex32;
use rand::RngExt;
use std::f64::consts::{PI, TAU};

/// As many as have room on the stack.
const ANTENNAS_AT_ONCE: usize = 256;

/// Draws independent Gaussian taps of equal mean power.
pub fn rayleigh(taps: &mut Taps, stream: &mut Stream) {
    let deviation = (taps.count as f32).sqrt().recip();
    taps.values.fill_with(|| gaussian(stream) * deviation);
}

#[derive(Clone, Copy, Debug)]
pub struct Path {
    pub power: f64,
    /// The phase step from one antenna to the next, in radians.
    pub spatial_frequency: f64,
}

/// The channel of Liu, Shao and Ma: a few paths from a uniform line array, through a receive filter.
#[derive(Clone, Debug)]
pub struct Ula {
    pub paths: usize,
    /// Every path has a direction of its own, and a separation places each user's first.
    pub directions: Directions,
    /// The shortest and the longest delay, in samples.
    pub delays: (f64, f64),
    pub roll_off: f64,
    /// Whether the first path has a fixed amplitude, as a line of sight does, or fades like the others.
    pub line_of_sight: bool,
}

impl Ula {
    pub const PAPER: Ula = Ula {
        paths: 4,
        directions: Directions { spacing: 0.125, sector: 35.0, separation: None },
        delays: (5.0, 15.0),
        roll_off: 0.22,
        line_of_sight: false,
    };

    /// Taps after the longest delay that hold the filter's tail.
    const TAIL_TAPS: usize = 5;

    pub fn taps(&self) -> usize {
        self.delays.1.ceil() as usize + Ula::TAIL_TAPS
    }

    /// The spatial frequency and the delay of one of the paths of a user among others.
    fn draw_course(&self, path: usize, user_among: [usize; 2], stream: &mut Stream) -> (f64, f64) {
        let direction = self.directions.draw((path == 0).then_some(user_among), stream);
        let delay = self.delays.0 + (self.delays.1 - self.delays.0) * stream.random::<f64>();
        (self.directions.spatial_frequency(direction), delay)
    }

    /// For a channel that moves. The model has no angles at the users, so each path fades with Jakes' spectrum.
    pub fn cast(&self, taps: &Taps, rays: &mut Rays, stream: &mut Stream) {
        let power = 1.0 / self.paths as f64;
        for (user, path) in (0..taps.users).flat_map(|user| (0..self.paths).map(move |path| (user, path))) {
            let (spatial_frequency, delay) = self.draw_course(path, [user, taps.users], stream);
            if self.line_of_sight && path == 0 {
                rays.add_plane_wave(random_shift(stream), steady_gain(power, stream), spatial_frequency);
            } else {
                rays.add_fading(power, Some(spatial_frequency), stream);
            }
            rays.end_cluster(user, 0, (0..taps.count).map(|tap| self.weight(tap, taps.count, delay)));
        }
    }

    /// A flat channel has one tap and no filter.
    fn weight(&self, tap: usize, count: usize, delay: f64) -> f32 {
        if count == 1 { 1.0 } else { self.pulse(tap as f64 - delay) as f32 }
    }

    /// Draws `taps`, and each user's `paths`.
    pub fn draw(&self, taps: &mut Taps, paths: &mut Vec<Vec<Path>>, stream: &mut Stream) {
        let Taps { count, users, antennas, .. } = *taps;
        taps.values.fill(Complex32::ZERO);
        paths.resize(users, Vec::new());
        paths.iter_mut().for_each(Vec::clear);
        for (user, path) in (0..users).flat_map(|user| (0..self.paths).map(move |path| (user, path))) {
            let fading = gaussian(stream);
            let fading = if self.line_of_sight && path == 0 { Complex32::cis(fading.arg()) } else { fading };
            let gain = fading / (self.paths as f32).sqrt();
            let (spatial_frequency, delay) = self.draw_course(path, [user, users], stream);
            paths[user].push(Path { power: f64::from(gain.norm_sqr()), spatial_frequency });
            let mut steered = [Complex32::ZERO; ANTENNAS_AT_ONCE];
            for first in (0..antennas).step_by(ANTENNAS_AT_ONCE) {
                let steered = &mut steered[..ANTENNAS_AT_ONCE.min(antennas - first)];
                for (antenna, steered) in (first..).zip(steered.iter_mut()) {
                    *steered = gain * Complex32::cis((-spatial_frequency * antenna as f64).rem_euclid(TAU) as f32);
                }
                for tap in 0..count {
                    let pulse = self.weight(tap, count, delay);
                    let links = &mut taps.values[(tap * users + user) * antennas + first..];
                    links.iter_mut().zip(&*steered).for_each(|(link, steered)| *link += steered * pulse);
                }
            }
        }
    }

    /// The DAC's hold through the receive filter, on the paper's seven points a sample.
    fn pulse(&self, time: f64) -> f64 {
        (0..7).map(|point| self.receive_filter(time - f64::from(point) / 7.0)).sum::<f64>() / 7.0
    }

    /// The root-raised-cosine pulse with unit area.
    fn receive_filter(&self, time: f64) -> f64 {
        let roll_off = self.roll_off;
        let denominator = PI * time * (1.0 - (4.0 * roll_off * time).powi(2));
        if denominator.abs() < 1e-7 {
            // The formula is 0 / 0 at three points where the pulse is smooth.
            return self.receive_filter(time + 1e-6);
        }
        ((PI * time * (1.0 - roll_off)).sin() + 4.0 * roll_off * time * (PI * time * (1.0 + roll_off)).cos())
            / denominator
    }

    /// The integral of the receive filter's magnitude: the most that it can raise a bounded error.
    pub fn filter_peak_gain(&self) -> f64 {
        (-2000..=2000).map(|step| self.receive_filter(f64::from(step) / 100.0).abs()).sum::<f64>() / 100.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{Purpose, stream};

    #[test]
    fn the_receive_filter_is_a_root_nyquist_pulse() {
        let ula = Ula::PAPER;
        let overlap = |shift: f64| {
            let product = |step: i32| {
                ula.receive_filter(f64::from(step) / 8.0) * ula.receive_filter(f64::from(step) / 8.0 + shift)
            };
            (-800..800).map(product).sum::<f64>() / 8.0
        };
        assert!((overlap(0.0) - 1.0).abs() < 1e-4);
        assert!(overlap(1.0).abs() < 1e-4 && overlap(2.0).abs() < 1e-4);
    }

    #[test]
    fn a_placed_line_of_sight_user_gets_the_steering_vector_of_its_angle() {
        let ula = Ula {
            paths: 1,
            directions: Directions { spacing: 0.5, sector: 35.0, separation: Some(60.0) },
            line_of_sight: true,
            ..Ula::PAPER
        };
        let mut taps = Taps::zeroed(1, 2, 4);
        ula.draw(&mut taps, &mut Vec::new(), &mut stream(1, Purpose::Channel, 0));
        // At ±30° and half a wavelength, each antenna is a quarter turn from the last.
        assert!((taps.at(0, 0, 1) / taps.at(0, 0, 0) - Complex32::I).norm() < 1e-5);
        assert!((taps.at(0, 1, 3) / taps.at(0, 1, 2) + Complex32::I).norm() < 1e-5);
        assert!((taps.at(0, 1, 0).norm() - 1.0).abs() < 1e-6);
    }
}
