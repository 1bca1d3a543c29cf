//! The receiver of a simulated link: perfect timing, white noise, and a known or blind gain.

use super::known::{Equalizer, GainEstimator};
use super::noise::Noise;
use super::rates::{LEAST_GAIN, RateMeter};
use super::sent::SymbolBuffer;
use super::{BlindWindow, CleanSymbol, Clusters, ErrorMeter, SentPoints};
use crate::modem::{BitLayout, Constellation};
use crate::ofdm::Grid;
use crate::simd::{F32x16, Isa, Planes, Select, SimdBase, dispatch, splat};
use std::ops::Range;

/// The most symbols that a receiver holds back before it decides them.
pub const MOST_HELD_SYMBOLS: usize = 128;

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
    /// The known gains, from a closed form.
    Given,
    /// The known gains, from noise-free symbols.
    Estimated,
    Blind(BlindWindow),
}

/// Sends pilots through the precoder and the channel of the symbols that a receiver holds back.
pub trait PilotSource {
    /// `held` has the addresses of those symbols. The `pilots` are numbered from zero for each such run of symbols.
    fn send(&mut self, held: Range<u64>, pilots: Range<usize>, take: &mut dyn FnMut(CleanSymbol));
}

pub struct LinkReceiver {
    rule: Rule,
    /// The symbols that wait for their gains, and the address of the first.
    held: SymbolBuffer,
    first_held: u64,
    /// Whether the gains of the present design are at hand.
    has_gains: bool,
    decider: Decider,
}

enum Rule {
    Known(Equalizer, Option<GainEstimator>),
    Blind(Blind),
}

struct Blind {
    window: BlindWindow,
    constellation: Constellation,
    /// One for each symbol that is held.
    noisy: Vec<Planes>,
    scratch: (Vec<f64>, Vec<f32>),
}

/// Errors, distortion and rates, all behind the same gains.
struct Decider {
    isa: Isa,
    grid: Grid,
    noise: Noise,
    noise_power: f64,
    /// Axes: user, block.
    gains: Vec<F32x16>,
    /// A symbol with its noise, and then divided by the gains.
    equalized: Planes,
    rates: RateMeter,
    meter: ErrorMeter,
}

impl LinkReceiver {
    pub fn new(LinkConfig { isa, seed, noise_power, streams, gain }: LinkConfig, meter: ErrorMeter) -> LinkReceiver {
        let BitLayout { grid, users, ref constellation, .. } = *meter.checker.layout;
        let symbol = Planes::zeroed(users, grid.blocks());
        let (capacity, rule) = match gain {
            GainRule::Given => (0, Rule::Known(Equalizer::new(isa, &grid, users), None)),
            GainRule::Estimated => {
                let estimator = GainEstimator::new(isa, grid, users, constellation);
                (estimator.most_symbols(), Rule::Known(Equalizer::new(isa, &grid, users), Some(estimator)))
            }
            GainRule::Blind(window) => {
                let (constellation, noisy) = (constellation.clone(), vec![symbol.clone(); window.symbols]);
                (window.symbols, Rule::Blind(Blind { window, constellation, noisy, scratch: window.scratch(&grid) }))
            }
        };
        let decider = Decider {
            isa,
            grid,
            noise: Noise::new(isa, grid, seed, noise_power),
            noise_power,
            gains: vec![F32x16::default(); users * grid.blocks()],
            equalized: symbol,
            rates: RateMeter::new(isa, grid, users, noise_power),
            meter,
        };
        let held = SymbolBuffer::new(capacity, users, streams, grid.blocks());
        LinkReceiver { rule, held, first_held: 0, has_gains: false, decider }
    }

    pub fn meter(&mut self) -> &mut ErrorMeter {
        &mut self.decider.meter
    }

    /// For [`GainRule::Given`]: the `gains` of the next symbols. Axes: user, block.
    pub fn give_gains(&mut self, gains: &Planes) {
        let Rule::Known(equalizer, None) = &mut self.rule else { return };
        for (user, gains) in gains.chunks_exact(self.decider.grid.blocks()).enumerate() {
            equalizer.set_gains(user, gains, None);
        }
    }

    /// Adds noise to the `symbol` and counts the errors, now or when its gains have been estimated.
    pub fn receive(&mut self, address: u64, symbol: CleanSymbol, pilots: &mut dyn PilotSource) {
        let wanted = match &mut self.rule {
            Rule::Known(_, Some(estimator)) if !self.has_gains => estimator.data_symbols(),
            Rule::Known(equalizer, _) => return self.decider.decide_known(address, symbol, equalizer),
            Rule::Blind(blind) => blind.window.symbols,
        };
        self.first_held = address - self.held.count() as u64;
        self.held.push(symbol);
        if self.held.count() == wanted {
            self.decide_held(pilots);
        }
    }

    /// Decides the symbols that are held back. The next ones get gains of their own.
    pub fn end_design(&mut self, pilots: &mut dyn PilotSource) {
        self.decide_held(pilots);
        self.has_gains = false;
    }

    /// Completes the tally of a channel, after [`LinkReceiver::end_design`].
    pub fn end_channel(&mut self) {
        self.decider.take_rates();
        self.decider.meter.checker.end_channel();
    }

    fn decide_held(&mut self, pilots: &mut dyn PilotSource) {
        let (count, held, decider) = (self.held.count(), &mut self.held, &mut self.decider);
        let addresses = self.first_held..self.first_held + count as u64;
        match &mut self.rule {
            Rule::Known(equalizer, Some(estimator)) if count > 0 => {
                let mut wanted = estimator.fewest_symbols().max(count);
                loop {
                    pilots.send(addresses.clone(), held.count() - count..wanted - count, &mut |pilot| held.push(pilot));
                    // More symbols may show that fewer are needed, as they do where there is no distortion.
                    wanted = estimator.estimate(held, equalizer).min(2 * held.count()).min(held.capacity());
                    if wanted <= held.count() {
                        break;
                    }
                }
                for (place, address) in addresses.enumerate() {
                    decider.decide_known(address, held.at(place), equalizer);
                }
            }
            Rule::Blind(blind) if count > 0 => blind.decide(held, addresses, self.has_gains, decider),
            _ => return,
        }
        held.clear();
        self.has_gains = true;
    }
}

impl Blind {
    fn decide(&mut self, held: &SymbolBuffer, addresses: Range<u64>, has_gains: bool, decider: &mut Decider) {
        for (place, address) in addresses.clone().enumerate() {
            decider.noise.add(address, held.at(place).received, &mut decider.equalized);
            self.noisy[place].copy_from_slice(&decider.equalized);
        }
        // The last few symbols of a channel are better served by the estimate before them than by their own.
        if !has_gains || 2 * held.count() >= self.window.symbols {
            let Decider { grid, gains, noise_power, .. } = decider;
            let received = &self.noisy[..held.count()];
            self.window.estimate(grid, &self.constellation, *noise_power, received, &mut self.scratch, gains);
        }
        for (place, address) in addresses.enumerate() {
            decider.equalized.copy_from_slice(&self.noisy[place]);
            decider.decide(address, held.at(place).received, held.at(place).points);
        }
    }
}

impl Decider {
    /// The noise is circular, so it may come after the phase is taken out. A turn of the phase then changes no count.
    fn decide_known(&mut self, address: u64, symbol: CleanSymbol, equalizer: &mut Equalizer) {
        let aligned = equalizer.align(symbol, &mut self.gains);
        self.noise.add(address, aligned, &mut self.equalized);
        self.decide(address, aligned, symbol.points);
    }

    /// Of the noisy symbol that is in [`Decider::equalized`].
    fn decide(&mut self, address: u64, clean: &Planes, points: SentPoints) {
        dispatch!(self.isa, s => for (value, gain) in self.equalized.iter_mut().zip(&self.gains) {
            let gain = gain.load(s);
            value.store(value.load(s) * gain.simd_gt(LEAST_GAIN).select(splat(s, 1.0) / gain, splat(s, 0.0)));
        });
        self.meter.take(address, &self.equalized, &self.gains);
        let distortions = self.rates.add(clean, points, &self.gains);
        self.meter.checker.tally.add_distortion(distortions, self.grid.subcarriers as u64);
        let checker = &mut self.meter.checker;
        // On given channels, what varies is the data and the noise, so each codeword is a cluster.
        if checker.clusters == Clusters::OnGivenChannels && (address + 1).is_multiple_of(checker.layout.span) {
            checker.end_cluster();
        }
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
