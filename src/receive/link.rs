//! The receiver of a simulated link: perfect timing, white noise, and a known or blind gain.

use super::rates::{LEAST_GAIN, RateMeter};
use super::{BlindWindow, ErrorMeter, GainFit, IntendedGains, SentPoints};
use crate::base::random::{self, Purpose, gaussian};
use crate::modem::{BitLayout, Constellation};
use crate::ofdm::Grid;
use crate::simd::{Cf32x16, F32x16, Isa, Planes, Row, Select, SimdBase, dispatch, splat};

pub struct LinkConfig {
    pub isa: Isa,
    /// The seed of the noise.
    pub seed: u64,
    pub noise_power: f64,
    /// The users, then any dither.
    pub streams: usize,
    pub gain: GainRule,
}

pub enum GainRule {
    /// It takes the gains that it is given.
    Told,
    /// It fits a factor on those to each noise-free symbol.
    Fitted(GainFit),
    Blind(BlindWindow),
}

pub struct LinkReceiver {
    seed: u64,
    noise_power: f64,
    rule: Rule,
    decider: Decider,
}

enum Rule {
    Known { fit: Option<GainFit>, noisy: Planes },
    Blind(Box<Waiting>),
}

/// Symbols that wait for a blind estimate.
struct Waiting {
    window: BlindWindow,
    constellation: Constellation,
    streams: usize,
    noisy: Vec<Planes>,
    /// For the rates alone.
    clean: Vec<Planes>,
    points: Vec<Vec<Cf32x16>>,
    count: usize,
    first_address: u64,
    /// Whether the decider holds an estimate from this channel.
    has_estimate: bool,
    scratch: (Vec<f64>, Vec<f32>),
}

/// Errors, distortion and rates, all behind the same gains.
struct Decider {
    isa: Isa,
    grid: Grid,
    occupancy: Vec<F32x16>,
    /// Axes: user, block.
    gains: Vec<F32x16>,
    equalized: Planes,
    rates: RateMeter,
    meter: ErrorMeter,
}

impl LinkReceiver {
    pub fn new(LinkConfig { isa, seed, noise_power, streams, gain }: LinkConfig, meter: ErrorMeter) -> LinkReceiver {
        let BitLayout { grid, users, ref constellation, .. } = *meter.checker.layout;
        let symbol = Planes::zeroed(users, grid.blocks());
        let rule = match gain {
            GainRule::Told => Rule::Known { fit: None, noisy: symbol.clone() },
            GainRule::Fitted(fit) => Rule::Known { fit: Some(fit), noisy: symbol.clone() },
            GainRule::Blind(window) => Rule::Blind(Box::new(Waiting {
                window,
                constellation: constellation.clone(),
                streams,
                noisy: vec![symbol.clone(); window.symbols],
                clean: vec![symbol.clone(); window.symbols],
                points: vec![vec![Cf32x16::ZERO; grid.blocks() * streams]; window.symbols],
                count: 0,
                first_address: 0,
                has_estimate: false,
                scratch: window.scratch(&grid),
            })),
        };
        let decider = Decider {
            isa,
            grid,
            occupancy: grid.occupancy(),
            gains: vec![F32x16::default(); users * grid.blocks()],
            equalized: symbol,
            rates: RateMeter::new(isa, grid, users, noise_power),
            meter,
        };
        LinkReceiver { seed, noise_power, rule, decider }
    }

    pub fn meter(&mut self) -> &mut ErrorMeter {
        &mut self.decider.meter
    }

    /// Adds noise to `clean` (axes: user, block) and counts the errors, now or when the blind window is full.
    pub fn receive(&mut self, address: u64, clean: &Planes, points: SentPoints, intended: IntendedGains) {
        let decider = &mut self.decider;
        let noise = random::stream(self.seed, Purpose::Noise, address);
        match &mut self.rule {
            Rule::Known { fit, noisy } => {
                add_noise(&decider.grid, noise, self.noise_power, clean, noisy);
                intended.write(&decider.occupancy, &mut decider.gains);
                if let Some(fit) = fit {
                    decider.refit(fit, clean, points);
                }
                decider.decide(address, noisy, clean, points);
            }
            Rule::Blind(waiting) => {
                let place = waiting.count;
                add_noise(&decider.grid, noise, self.noise_power, clean, &mut waiting.noisy[place]);
                waiting.clean[place].copy_from_slice(clean);
                waiting.points[place].copy_from_slice(points.blocks);
                waiting.first_address = address - place as u64;
                waiting.count += 1;
                if waiting.count == waiting.window.symbols {
                    waiting.decide_all(decider, self.noise_power);
                }
            }
        }
    }

    /// The next symbols have other gains.
    pub fn end_design(&mut self) {
        if let Rule::Blind(waiting) = &mut self.rule {
            waiting.decide_all(&mut self.decider, self.noise_power);
            waiting.has_estimate = false;
        }
    }

    /// Finishes with a channel. Call it after the last symbol too.
    pub fn end_channel(&mut self) {
        self.end_design();
        self.decider.take_rates();
        self.decider.meter.checker.end_cluster();
    }
}

fn add_noise(grid: &Grid, mut noise: random::Stream, power: f64, clean: &Planes, noisy: &mut Planes) {
    let deviation = power.sqrt() as f32;
    for (clean, noisy) in clean.chunks_exact(grid.blocks()).zip(noisy.chunks_exact_mut(grid.blocks())) {
        for slot in grid.slots() {
            noisy.put(slot, clean.at(slot) + gaussian(&mut noise) * deviation);
        }
    }
}

impl Waiting {
    fn decide_all(&mut self, decider: &mut Decider, noise_power: f64) {
        let count = std::mem::take(&mut self.count);
        if count == 0 {
            return;
        }
        // The last few symbols of a channel are better served by the estimate before them than by their own.
        if !self.has_estimate || 2 * count >= self.window.symbols {
            let received = &self.noisy[..count];
            let Decider { grid, gains, .. } = decider;
            self.window.estimate(grid, &self.constellation, noise_power, received, &mut self.scratch, gains);
            self.has_estimate = true;
        }
        for (place, address) in (self.first_address..).take(count).enumerate() {
            let points = SentPoints { blocks: &self.points[place], streams: self.streams };
            decider.decide(address, &self.noisy[place], &self.clean[place], points);
        }
    }
}

impl Decider {
    fn refit(&mut self, fit: &mut GainFit, clean: &Planes, points: SentPoints) {
        fit.add(clean, points, &self.gains);
        for (user, gains) in self.gains.chunks_exact_mut(self.grid.blocks()).enumerate() {
            let factor = fit.take(user);
            for gain in gains {
                gain.0 = gain.0.map(|gain| gain * factor);
            }
        }
    }

    fn decide(&mut self, address: u64, noisy: &Planes, clean: &Planes, points: SentPoints) {
        dispatch!(self.isa, s => for ((equalized, noisy), gain) in self.equalized.iter_mut().zip(noisy.iter()).zip(&self.gains) {
            let gain = gain.load(s);
            equalized.store(noisy.load(s) * gain.simd_gt(LEAST_GAIN).select(splat(s, 1.0) / gain, splat(s, 0.0)));
        });
        self.meter.take(address, &self.equalized, &self.gains);
        let distortions = self.rates.add(clean, points, &self.gains);
        self.meter.checker.tally.add_distortion(distortions, self.grid.subcarriers as u64);
        if self.rates.is_full() {
            self.take_rates();
        }
    }

    fn take_rates(&mut self) {
        if let Some(rates) = self.rates.take() {
            self.meter.checker.tally.measured.add_channel(rates);
        }
    }
}
