//! The receiver of a simulated link: perfect timing, white noise, and a known or blind gain.

use super::{BlindWindow, ErrorMeter};
use crate::modem::{BitLayout, Constellation};
use crate::ofdm::Grid;
use crate::random::{self, Purpose, gaussian};
use crate::simd::{Cv, Isa, LANES, Lanes, Planes, Reals, Row, Select, SimdBase, dispatch, splat};

/// With fewer symbols on one channel, a measured SQINR says too little.
const FEWEST_SYMBOLS_FOR_RATES: u64 = 8;

pub struct LinkConfig {
    pub isa: Isa,
    /// Of the noise.
    pub seed: u64,
    pub noise_power: f64,
    /// `None` for a receiver that is told its gain.
    pub blind: Option<BlindWindow>,
}

/// What the transmitter knows of one symbol.
pub struct SentSymbol<'a> {
    pub index: u64,
    /// Axes: block, stream.
    pub symbols: &'a [Lanes],
    /// Each user's gain in this symbol. `None` has it fitted to the noise-free signal.
    pub gains: Option<&'a [f32]>,
    /// A further gain per slot. Axes: user, block.
    pub slot_gains: Option<&'a [Reals]>,
}

pub struct LinkReceiver {
    isa: Isa,
    grid: Grid,
    seed: u64,
    noise_power: f64,
    constellation: Constellation,
    occupancy: Vec<Reals>,
    blind: Option<BlindWindow>,
    /// Noisy symbols that wait for a blind estimate; `waiting` of them, up to `newest`.
    received: Vec<Planes>,
    waiting: usize,
    newest: u64,
    blind_scratch: (Vec<f64>, Vec<f32>),
    gains: Vec<Reals>,
    equalized: Planes,
    /// Per user and slot, over this channel's symbols: error times conjugate symbol; error and symbol energies.
    error_sums: Vec<[Lanes; 2]>,
    symbols_on_channel: u64,
    per_user: Vec<f64>,
    pub meter: ErrorMeter,
}

impl LinkReceiver {
    pub fn new(LinkConfig { isa, seed, noise_power, blind }: LinkConfig, meter: ErrorMeter) -> LinkReceiver {
        let BitLayout { grid, users, ref constellation, .. } = *meter.checker.layout;
        let symbol = Planes::zeroed(users, grid.blocks());
        LinkReceiver {
            isa,
            grid,
            seed,
            noise_power,
            constellation: constellation.clone(),
            occupancy: grid.occupancy(),
            blind,
            received: vec![symbol.clone(); blind.map_or(1, |window| window.symbols)],
            waiting: 0,
            newest: 0,
            blind_scratch: blind.map(|window| window.scratch(&grid)).unwrap_or_default(),
            gains: vec![Reals::default(); users * grid.blocks()],
            equalized: symbol,
            error_sums: vec![[Lanes::ZERO; 2]; users * grid.blocks()],
            symbols_on_channel: 0,
            per_user: vec![0.0; users],
            meter,
        }
    }

    /// Adds noise to `clean` (axes: user, block) and counts the errors, now or when the blind window is full.
    pub fn receive(&mut self, clean: &Planes, sent: &SentSymbol) {
        let (mut noise, deviation) =
            (random::stream(self.seed, Purpose::Noise, sent.index), self.noise_power.sqrt() as f32);
        for user in 0..self.per_user.len() {
            let (clean, noisy) = (clean.row(user), self.received[self.waiting].row_mut(user));
            self.grid.slots().for_each(|slot| noisy.put(slot, clean.at(slot) + gaussian(&mut noise) * deviation));
        }
        self.set_known_gains(clean, sent);
        self.equalize(self.waiting);
        self.add_error_sums(sent);
        let Some(window) = self.blind else {
            self.meter.take(sent.index, &self.equalized, &self.gains);
            return;
        };
        (self.waiting, self.newest) = (self.waiting + 1, sent.index);
        if self.waiting == window.symbols {
            self.detect_waiting();
        }
    }

    fn set_known_gains(&mut self, clean: &Planes, sent: &SentSymbol) {
        let (blocks, streams) = (self.grid.blocks(), sent.symbols.len() / self.grid.blocks());
        if let Some(gains) = sent.gains {
            self.per_user.iter_mut().zip(gains).for_each(|(known, &gain)| *known = gain.into());
        } else {
            let (mut all_overlap, mut all_energy) = (0.0, 0.0);
            dispatch!(self.isa, s => for (user, gain) in self.per_user.iter_mut().enumerate() {
                let (mut overlap, mut energy) = (splat(s, 0.0), splat(s, 0.0));
                for (block, received) in clean.row(user).iter().enumerate() {
                    let symbol = sent.symbols[block * streams + user].load(s);
                    (overlap, energy) = (overlap + received.load(s).dot(symbol), energy + symbol.norm_sqr());
                }
                *gain = f64::from(overlap.reduce_sum() / energy.reduce_sum());
                (all_overlap, all_energy) = (all_overlap + overlap.reduce_sum(), all_energy + energy.reduce_sum());
            });
            // A fit to a few values of one user would give away their amplitudes.
            if self.grid.subcarriers < LANES {
                self.per_user.fill(f64::from(all_overlap / all_energy));
            }
        }
        for (index, gain) in self.gains.iter_mut().enumerate() {
            let shape = sent.slot_gains.map_or(&self.occupancy[index % blocks], |gains| &gains[index]);
            *gain = Reals(shape.0.map(|shape| shape * self.per_user[index / blocks] as f32));
        }
    }

    fn equalize(&mut self, symbol: usize) {
        dispatch!(self.isa, s => for ((equalized, received), gain) in self.equalized.iter_mut().zip(self.received[symbol].iter()).zip(&self.gains) {
            let gain = gain.load(s);
            equalized.store(received.load(s) * gain.simd_gt(1e-15).select(splat(s, 1.0) / gain, splat(s, 0.0)));
        })
    }

    fn add_error_sums(&mut self, sent: &SentSymbol) {
        let (blocks, streams) = (self.grid.blocks(), sent.symbols.len() / self.grid.blocks());
        self.symbols_on_channel += 1;
        dispatch!(self.isa, s => for (user, sums) in self.error_sums.chunks_exact_mut(blocks).enumerate() {
            for (block, [overlap, energies]) in sums.iter_mut().enumerate() {
                let symbol = sent.symbols[block * streams + user].load(s);
                let error = self.equalized.row(user)[block].load(s) - symbol;
                overlap.store(overlap.load(s).plus_conj_product(symbol, error));
                energies.store(energies.load(s) + Cv { re: error.norm_sqr(), im: symbol.norm_sqr() });
            }
        });
        // Sums in f32 stop growing properly after many terms.
        if self.symbols_on_channel == 1 << 16 {
            self.measure_rates();
        }
    }

    fn detect_waiting(&mut self) {
        let waiting = std::mem::take(&mut self.waiting);
        let Some(window) = self.blind.filter(|_| waiting > 0) else { return };
        window.estimate(
            &self.grid,
            &self.constellation,
            self.noise_power,
            &self.received[..waiting],
            &mut self.blind_scratch,
            &mut self.gains,
        );
        for symbol in 0..waiting {
            self.equalize(symbol);
            self.meter.take(self.newest + 1 + symbol as u64 - waiting as u64, &self.equalized, &self.gains);
        }
    }

    /// Each subcarrier's SQINR is the power along the sent symbols over the rest, corrected for the few samples.
    fn measure_rates(&mut self) {
        let count = std::mem::take(&mut self.symbols_on_channel);
        if count >= FEWEST_SYMBOLS_FOR_RATES {
            for (rate, sums) in self.per_user.iter_mut().zip(self.error_sums.chunks_exact(self.grid.blocks())) {
                let sqinr = |slot: usize| {
                    let [overlap, energies] = sums[slot / LANES].map(|sum| sum.get(slot % LANES));
                    let unexplained =
                        (energies.re - overlap.norm_sqr() / energies.im).max(1e-6 * energies.re).max(1e-25);
                    ((overlap / energies.im + 1.0).norm_sqr() * (count as f32 - 1.5) / unexplained - 1.0 / count as f32)
                        .max(0.0)
                };
                *rate = self.grid.slots().map(|slot| f64::from((1.0 + sqinr(slot)).log2())).sum::<f64>()
                    / self.grid.subcarriers as f64;
            }
            self.meter.checker.tally.measured.add_channel(&self.per_user);
        }
        self.error_sums.fill([Lanes::ZERO; 2]);
    }

    /// Finishes with a channel. Call it after the last symbol too.
    pub fn end_channel(&mut self) {
        self.detect_waiting();
        self.measure_rates();
        self.meter.checker.end_cluster();
    }
}
