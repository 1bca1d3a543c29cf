//! Algorithms 1 and 2 of Sohrabi, Liu and Yu on each subcarrier: a greedy step, then an exhaustive one.

use super::search::{EXCLUDED, best_move, column_energies, correlate, reset_exclusions};
use super::{FlatOptions, range};
use crate::base::error::{Result, require};
use crate::channel::Channel;
use crate::frontend::{Dac, Quantizer};
use crate::ofdm::{Transform, TransformScratch};
use crate::precode::{DesignNotes, Job, Setup, SymbolLevel};
use crate::simd::{Cf32x16, Cf32x16Reg, F32x16, LANES, Planes, Row, Simd, SimdBase, SimdMask, dispatch, splat};
use num_complex::Complex32;

const DEFAULT_SEARCH_BITS: usize = 16;
pub const MOST_SEARCH_BITS: usize = 24;

pub struct Flat {
    setup: Setup,
    options: FlatOptions,
    quantizer: Quantizer,
    alphabet: Vec<Complex32>,
    transform: Transform,
    /// The exhaustive step's antennas, in two halves: all sums of the inner half are tabled in lanes.
    inner: usize,
    outer: usize,
}

pub struct FlatDesign {
    /// One row per subcarrier, with axes user, antenna block; scaled so that the DAC's points have unit amplitude.
    channels: Planes,
    energies: Vec<Vec<F32x16>>,
    gain: f32,
}

pub struct Scratch {
    residual: Vec<Complex32>,
    correlations: Vec<Cf32x16>,
    /// Zero during the greedy step, which sets each antenna once.
    silence: Vec<Cf32x16>,
    samples: Vec<Complex32>,
    exclusions: Vec<F32x16>,
    remaining: Vec<usize>,
    /// What each combination of a half sends to each user. Axes: user, combination.
    inner_sums: Planes,
    outer_sums: Planes,
    spectra: Planes,
    transform: TransformScratch,
}

impl Flat {
    pub(super) fn new(setup: Setup, options: FlatOptions) -> Result<Flat> {
        options.check(&setup)?;
        let alphabet = setup.dac.alphabet();
        let bits = alphabet.len().max(1).ilog2() as usize;
        let exhaustive =
            options.exhaustive.unwrap_or(DEFAULT_SEARCH_BITS.checked_div(bits).unwrap_or(0).min(8)).min(setup.antennas);
        require!(
            bits > 0 || exhaustive == 0,
            "phase:inf has no alphabet to search; use --exhaustive 0 or --dac phase:B"
        );
        require!(
            exhaustive * bits <= MOST_SEARCH_BITS,
            "--exhaustive {exhaustive} would try 2^{} combinations per symbol; use at most {} with this DAC",
            exhaustive * bits,
            MOST_SEARCH_BITS / bits
        );
        let (quantizer, transform) = (Quantizer::new(setup.dac), Transform::new(setup.isa, setup.grid));
        Ok(Flat {
            setup,
            options,
            quantizer,
            alphabet,
            transform,
            inner: exhaustive.div_ceil(2),
            outer: exhaustive / 2,
        })
    }

    fn width(&self) -> usize {
        self.setup.antennas.div_ceil(LANES)
    }

    fn combinations(&self, antennas: usize) -> usize {
        self.alphabet.len().pow(antennas as u32)
    }

    #[inline(always)]
    fn greedy_step<S: Simd>(&self, s: S, channel: &[Cf32x16], energies: &[F32x16], scratch: &mut Scratch) {
        reset_exclusions(&mut scratch.exclusions, self.setup.antennas);
        for _ in 0..self.setup.antennas - self.inner - self.outer {
            correlate(s, channel, &scratch.residual, &mut scratch.correlations);
            let best =
                best_move(s, &self.quantizer, &scratch.correlations, energies, &scratch.silence, &scratch.exclusions);
            let antenna = best.antenna.min(self.setup.antennas - 1);
            scratch.exclusions[antenna / LANES].0[antenna % LANES] = EXCLUDED;
            scratch.samples[antenna] = best.point;
            for (residual, row) in scratch.residual.iter_mut().zip(channel.chunks_exact(self.width())) {
                *residual -= row.at(antenna) * best.point;
            }
        }
    }

    fn tabulate(&self, channel: &[Cf32x16], antennas: &[usize], sums: &mut Planes) {
        // Padding lanes are far from everything.
        sums.fill(Cf32x16 { re: [1e15; LANES], im: [0.0; LANES] });
        for (user, row) in channel.chunks_exact(self.width()).enumerate() {
            let sums = sums.row_mut(user);
            sums.put(0, Complex32::ZERO);
            for (digit, &antenna) in antennas.iter().enumerate() {
                let known = self.combinations(digit);
                for (value, point) in self.alphabet.iter().enumerate().rev() {
                    let step = row.at(antenna) * point;
                    (0..known).for_each(|index| sums.put(value * known + index, sums.at(index) + step));
                }
            }
        }
    }

    /// The inner and outer combination that leave the smallest largest error over the users.
    #[inline(always)]
    fn best_combination<S: Simd>(&self, s: S, scratch: &Scratch) -> (usize, usize) {
        let (mut best, mut least) = ((0, 0), f32::MAX);
        for outer in 0..self.combinations(self.outer) {
            let first_target = Cf32x16Reg::splat(s, scratch.residual[0] - scratch.outer_sums.row(0).at(outer));
            'block: for (block, first_sums) in scratch.inner_sums.row(0).iter().enumerate() {
                let mut worst = (first_target - first_sums.load(s)).norm_sqr();
                for user in 1..=self.setup.users {
                    if !worst.simd_lt(splat(s, least)).any_true() {
                        continue 'block;
                    }
                    let Some(residual) = scratch.residual.get(user) else { break };
                    let target = Cf32x16Reg::splat(s, residual - scratch.outer_sums.row(user).at(outer));
                    worst = worst.max((target - scratch.inner_sums.row(user)[block].load(s)).norm_sqr());
                }
                least = worst.reduce_min();
                best = (block * LANES + worst.simd_eq(least).to_bitmask().trailing_zeros() as usize % LANES, outer);
            }
        }
        best
    }

    fn exhaustive_step(&self, channel: &[Cf32x16], scratch: &mut Scratch) {
        let free =
            (0..self.setup.antennas).filter(|antenna| scratch.exclusions[antenna / LANES].0[antenna % LANES] == 0.0);
        scratch.remaining.iter_mut().zip(free).for_each(|(slot, antenna)| *slot = antenna);
        self.tabulate(channel, &scratch.remaining[..self.inner], &mut scratch.inner_sums);
        self.tabulate(channel, &scratch.remaining[self.inner..], &mut scratch.outer_sums);
        let (inner, outer) = dispatch!(self.setup.isa, s => self.best_combination(s, scratch));
        let combination = inner + outer * self.combinations(self.inner);
        for (digit, &antenna) in scratch.remaining.iter().enumerate() {
            scratch.samples[antenna] = self.alphabet[combination / self.combinations(digit) % self.alphabet.len()];
        }
    }
}

impl SymbolLevel for Flat {
    type Design = FlatDesign;
    type Scratch = Scratch;

    fn notes(&self, design: &FlatDesign, noise_power: f64) -> DesignNotes {
        let applies = self.setup.grid.fft == 1 && self.setup.dac != Dac::Phase(1);
        let ser = range::symbol_error_rate(&self.setup.constellation, design.gain.into(), noise_power);
        DesignNotes { predicted_ser: applies.then_some(ser), ..DesignNotes::default() }
    }

    fn design(&self, channel: &Channel, _noise_power: f64) -> Result<FlatDesign> {
        let Setup { grid, users, antennas, .. } = self.setup;
        let (width, amplitude) = (self.width(), (antennas as f32).sqrt().recip());
        let mut channels = Planes::zeroed(grid.subcarriers, users * width);
        for (subcarrier, slot) in grid.slots().enumerate() {
            for (user, row) in channels.row_mut(subcarrier).chunks_exact_mut(width).enumerate() {
                (0..antennas)
                    .for_each(|antenna| row.put(antenna, channel.response().at(slot, user, antenna) * amplitude));
            }
        }
        let energies =
            (0..grid.subcarriers).map(|subcarrier| column_energies(channels.row(subcarrier), width)).collect();
        Ok(FlatDesign { channels, energies, gain: range::gain(&self.setup, self.options, channel.response()) })
    }

    fn scratch(&self) -> Scratch {
        let Setup { grid, users, antennas, .. } = self.setup;
        Scratch {
            residual: vec![Complex32::ZERO; users],
            correlations: vec![Cf32x16::ZERO; self.width()],
            silence: vec![Cf32x16::ZERO; self.width()],
            samples: vec![Complex32::ZERO; antennas],
            exclusions: vec![F32x16::default(); self.width()],
            remaining: vec![0; self.inner + self.outer],
            inner_sums: Planes::zeroed(users, self.combinations(self.inner).div_ceil(LANES)),
            outer_sums: Planes::zeroed(users, self.combinations(self.outer).div_ceil(LANES)),
            spectra: Planes::zeroed(antennas, grid.blocks()),
            transform: self.transform.scratch(),
        }
    }

    fn precode(&self, design: &FlatDesign, scratch: &mut Scratch, job: Job) -> bool {
        for (subcarrier, slot) in self.setup.grid.slots().enumerate() {
            for (user, residual) in scratch.residual.iter_mut().enumerate() {
                *residual = job.symbols[slot / LANES * self.setup.users + user].get(slot % LANES) * design.gain;
            }
            let channel = design.channels.row(subcarrier);
            dispatch!(self.setup.isa, s => self.greedy_step(s, channel, &design.energies[subcarrier], scratch));
            if self.inner > 0 {
                self.exhaustive_step(channel, scratch);
            }
            scratch
                .samples
                .iter()
                .enumerate()
                .for_each(|(antenna, &sample)| scratch.spectra.row_mut(antenna).put(slot, sample));
        }
        self.transform.ifft(&scratch.spectra, job.waveform, &mut scratch.transform);
        true
    }
}
