//! One frame in the received streams: its exact timing, its drift in phase and delay, and its header.

use super::line::PhaseLine;
use crate::ofdm::frame::{FIRST_REFERENCE, FrameLayout, FrameSequences, Header};
use crate::ofdm::{Grid, Transform, TransformScratch};
use crate::simd::{Isa, Lanes, Planes, Row};
use num_complex::Complex32;
use std::f64::consts::TAU;

/// Sample clocks further apart than this are taken for a gap in the stream.
const LARGEST_CLOCK_OFFSET: f32 = 300e-6;

/// One received symbol. Axes: user, subcarrier.
pub type Subcarriers = Vec<Complex32>;

/// Cuts symbols out of the streams.
pub struct Demodulator {
    pub grid: Grid,
    transform: Transform,
    scratch: TransformScratch,
    samples: Vec<Lanes>,
    spectrum: Vec<Lanes>,
    /// Where the frame's first prefix starts, and the carrier offset in subcarrier spacings.
    pub start: usize,
    carrier_offset: f64,
    derotation: Vec<Complex32>,
}

impl Demodulator {
    fn new(isa: Isa, grid: Grid) -> Demodulator {
        let transform = Transform::new(isa, grid);
        Demodulator {
            grid,
            scratch: transform.scratch(),
            transform,
            samples: vec![Lanes::ZERO; grid.time_blocks()],
            spectrum: vec![Lanes::ZERO; grid.blocks()],
            start: 0,
            carrier_offset: 0.0,
            derotation: vec![Complex32::ONE; grid.fft],
        }
    }

    fn phasor(&self, sample: usize) -> Complex32 {
        Complex32::cis((-TAU * (self.carrier_offset * sample as f64 / self.grid.fft as f64).fract()) as f32)
    }

    fn tune(&mut self, carrier_offset: f64) {
        self.carrier_offset = carrier_offset;
        (0..self.grid.fft).for_each(|sample| self.derotation[sample] = self.phasor(sample));
    }

    /// The samples of a symbol's body that have arrived.
    pub fn window<'a>(&self, stream: &'a [Complex32], position: usize) -> &'a [Complex32] {
        let first = (self.start + position * self.grid.symbol_samples() + self.grid.prefix).min(stream.len());
        &stream[first..(first + self.grid.fft).min(stream.len())]
    }

    /// The symbol at `position`, with the carrier offset and `drift` taken out.
    pub fn symbol(&mut self, streams: &[Vec<Complex32>], position: usize, drift: PhaseLine, symbol: &mut [Complex32]) {
        let turn = self.phasor(position * self.grid.symbol_samples());
        for (stream, values) in streams.iter().zip(symbol.chunks_exact_mut(self.grid.subcarriers)) {
            self.samples.fill(Lanes::ZERO);
            for (sample, (value, phasor)) in self.window(stream, position).iter().zip(&self.derotation).enumerate() {
                self.samples.put(sample, value * phasor);
            }
            self.transform.analyze(&self.samples, &mut self.spectrum, &mut self.scratch);
            for ((value, slot), phasor) in values.iter_mut().zip(self.grid.slots()).zip(drift.phasors(&self.grid)) {
                *value = self.spectrum.at(slot) * turn * phasor.conj();
            }
        }
    }

    /// The spectrum of one of the frame's ±1 sequences on the occupied subcarriers.
    pub fn spectrum_of(&mut self, sequence: &[f32]) -> Vec<Complex32> {
        let mut values: Vec<Complex32> = sequence.iter().map(Complex32::from).collect();
        self.turn_into_subcarriers(&mut values);
        values.truncate(self.grid.subcarriers);
        values
    }

    /// Replaces the first of a symbol's samples by its occupied subcarriers.
    pub fn turn_into_subcarriers(&mut self, values: &mut [Complex32]) {
        values.iter().enumerate().for_each(|(sample, &value)| self.samples.put(sample, value));
        self.transform.analyze(&self.samples, &mut self.spectrum, &mut self.scratch);
        values.iter_mut().zip(self.grid.slots()).for_each(|(value, slot)| *value = self.spectrum.at(slot));
    }

    /// The reverse, where every bin is occupied.
    pub fn turn_into_samples(&mut self, values: &mut [Complex32]) {
        let samples = self.by_delay(values.iter().copied());
        values.iter_mut().enumerate().for_each(|(sample, value)| *value = samples.at(sample));
    }

    /// The inverse transform of one value per subcarrier: their content at each delay.
    fn by_delay(&mut self, values: impl Iterator<Item = Complex32>) -> &[Lanes] {
        self.spectrum.fill(Lanes::ZERO);
        self.grid.slots().zip(values).for_each(|(slot, value)| self.spectrum.put(slot, value));
        self.transform.synthesize(&self.spectrum, &mut self.samples, &mut self.scratch);
        &self.samples
    }
}

/// How phase and delay move through a frame, between its three reference symbols.
#[derive(Clone, Copy, Debug, Default)]
pub struct Drift {
    middle: usize,
    /// Per symbol, before and after the middle reference.
    early: PhaseLine,
    late: PhaseLine,
}

impl Drift {
    /// Relative to the middle reference.
    pub fn at(&self, position: usize) -> PhaseLine {
        if position < self.middle { self.early } else { self.late }.times(position as f32 - self.middle as f32)
    }
}

pub struct Synchronizer {
    pub demodulator: Demodulator,
    layout: FrameLayout,
    /// Turns a received preamble into the channel that it came through, tapered against sidelobes.
    preamble_filter: Vec<Complex32>,
    first: Subcarriers,
    second: Subcarriers,
    products: Vec<Complex32>,
    profile: Vec<f32>,
    /// The carrier offset by the preambles, averaged over this many frames.
    pub carrier_offset: f64,
    pub averaged: u32,
    /// How alike the two preamble symbols were: near one unless noise dominates.
    likeness: f32,
    /// Per user and subcarrier.
    pub noise_powers: Vec<f32>,
}

impl Synchronizer {
    pub fn new(isa: Isa, grid: Grid, users: usize, sequences: &FrameSequences) -> Synchronizer {
        let mut demodulator = Demodulator::new(isa, grid);
        let taper =
            |subcarrier: usize| (std::f32::consts::PI * (subcarrier as f32 + 0.5) / grid.subcarriers as f32).sin();
        let filter = |(subcarrier, bin): (usize, &Complex32)| bin.conj() / (bin.norm_sqr() + 0.2) * taper(subcarrier);
        Synchronizer {
            preamble_filter: demodulator.spectrum_of(&sequences.preamble).iter().enumerate().map(filter).collect(),
            demodulator,
            layout: sequences.layout,
            first: vec![Complex32::ZERO; users * grid.subcarriers],
            second: vec![Complex32::ZERO; users * grid.subcarriers],
            products: vec![Complex32::ZERO; grid.subcarriers],
            profile: vec![0.0; grid.fft],
            carrier_offset: 0.0,
            averaged: 0,
            likeness: 0.0,
            noise_powers: vec![0.0; users],
        }
    }

    /// Sums `second * conj(first)` over the users for two symbols. Returns the most that its sum could be.
    fn compare(&mut self, streams: &[Vec<Complex32>], first: usize, second: usize, expected: PhaseLine) -> f32 {
        self.demodulator.symbol(streams, first, PhaseLine::default(), &mut self.first);
        self.demodulator.symbol(streams, second, expected, &mut self.second);
        self.products.fill(Complex32::ZERO);
        for (first, second) in self.first.chunks(self.products.len()).zip(self.second.chunks(self.products.len())) {
            self.products
                .iter_mut()
                .zip(first.iter().zip(second))
                .for_each(|(sum, (first, second))| *sum += second * first.conj());
        }
        let energy: f32 = self.first.iter().chain(&self.second).map(Complex32::norm_sqr).sum();
        (energy / 2.0).max(1e-30)
    }

    /// Refines the timing and the carrier offset from the preamble near `start`, and reads the header.
    pub fn lock(&mut self, streams: &[Vec<Complex32>], start: usize) -> Option<Header> {
        let grid = self.demodulator.grid;
        self.demodulator.start = start;
        self.demodulator.tune(self.carrier_offset);
        self.demodulator.start = start.saturating_add_signed(self.timing_error(streams));
        let most = self.compare(streams, 0, 1, PhaseLine::default());
        let overlap: Complex32 = self.products.iter().sum();
        self.likeness = overlap.norm() / most;
        // Unrelated symbols reach this only by chance, once in many thousand tries.
        if self.likeness < (3.0 / (self.first.len() as f32).sqrt()).min(0.6) {
            return None;
        }
        self.averaged = (self.averaged + 1).min(8);
        self.carrier_offset +=
            f64::from(overlap.arg()) / TAU * grid.fft as f64 / grid.symbol_samples() as f64 / f64::from(self.averaged);
        self.demodulator.tune(self.carrier_offset);
        self.demodulator.start = self.demodulator.start.saturating_add_signed(self.timing_error(streams));
        self.measure_noise(streams);
        self.read_header(streams)
    }

    /// How far the middle of the channel's echoes is from the middle of the prefix.
    fn timing_error(&mut self, streams: &[Vec<Complex32>]) -> isize {
        let Grid { fft, subcarriers, prefix } = self.demodulator.grid;
        self.demodulator.symbol(streams, 1, PhaseLine::default(), &mut self.first);
        self.profile.fill(0.0);
        for user in self.first.chunks(subcarriers) {
            let echoes =
                self.demodulator.by_delay(user.iter().zip(&self.preamble_filter).map(|(value, filter)| value * filter));
            self.profile.iter_mut().enumerate().for_each(|(delay, power)| *power += echoes.at(delay).norm_sqr());
        }
        let power = |delay: isize| self.profile[delay.rem_euclid(fft as isize) as usize];
        let (middle, reach) = (prefix as isize / 2, (prefix + 4).min(fft / 3) as isize);
        let strongest =
            (middle - reach..=middle + reach).max_by(|a, b| power(*a).total_cmp(&power(*b))).unwrap_or(middle);
        let floor = (0.1 * power(strongest)).max(self.profile.iter().sum::<f32>() / fft as f32).min(power(strongest));
        let mut echoes = (strongest - reach..=strongest + reach).filter(|&delay| power(delay) >= floor);
        let first = echoes.next().unwrap_or(strongest);
        // The spread of the preamble across antennas adds one sample before and two after.
        (first + echoes.next_back().unwrap_or(first) - prefix as isize).div_euclid(2)
    }

    fn measure_noise(&mut self, streams: &[Vec<Complex32>]) {
        let subcarriers = self.products.len();
        self.compare(streams, 0, 1, PhaseLine::default());
        let turn = Complex32::cis(self.products.iter().sum::<Complex32>().arg());
        for (noise, (first, second)) in
            self.noise_powers.iter_mut().zip(self.first.chunks(subcarriers).zip(self.second.chunks(subcarriers)))
        {
            *noise = first.iter().zip(second).map(|(first, second)| (second - first * turn).norm_sqr()).sum::<f32>()
                / (2 * subcarriers) as f32;
        }
    }

    fn read_header(&mut self, streams: &[Vec<Complex32>]) -> Option<Header> {
        let (layout, mut word) = (self.layout, 0);
        for index in 0..layout.header_symbols() {
            self.compare(streams, FIRST_REFERENCE, FIRST_REFERENCE + 1 + index, PhaseLine::default());
            let shifts = self.demodulator.by_delay(self.products.iter().copied());
            let power = |digit: &usize| shifts.at(layout.digit_shift(*digit)).norm_sqr();
            word |= (0..1 << layout.digit_bits).max_by(|a, b| power(a).total_cmp(&power(b)))?
                << (index * layout.digit_bits);
        }
        Header::from_word(u32::try_from(word).ok()?)
    }

    /// The drift per symbol between two references, or `None` if the second is not where it should be.
    fn drift_between(
        &mut self,
        streams: &[Vec<Complex32>],
        first: usize,
        second: usize,
        expected: PhaseLine,
    ) -> Option<PhaseLine> {
        let (grid, symbols) = (self.demodulator.grid, (second - first) as f32);
        let most = self.compare(streams, first, second, expected.times(symbols));
        let rest = PhaseLine::fit(&grid, &self.products);
        let drift = expected.plus(rest.times(symbols.recip()));
        let plausible =
            drift.delay(&grid).abs() * symbols <= 0.5 + LARGEST_CLOCK_OFFSET * symbols * grid.symbol_samples() as f32;
        (plausible && rest.project(&grid, &self.products).norm() / most > 0.6 * self.likeness).then_some(drift)
    }

    /// `None` means that the frame is broken. A frame that the end of the streams cuts off has no last reference.
    pub fn drift(&mut self, streams: &[Vec<Complex32>], whole: bool) -> Option<Drift> {
        let middle = self.layout.middle_reference();
        let early = self.drift_between(streams, FIRST_REFERENCE, middle, PhaseLine::default())?;
        let expected = PhaseLine { slope: 0.0, ..early };
        let late =
            if whole { self.drift_between(streams, middle, self.layout.last_reference(), expected)? } else { early };
        Some(Drift { middle, early, late })
    }

    /// The carrier offset in subcarrier spacings, and how much faster the receiver's sample clock runs.
    pub fn offsets(&self, drift: &Drift) -> (f64, f64) {
        let grid = self.demodulator.grid;
        let per_sample = drift.late.times((grid.symbol_samples() as f32).recip());
        (self.carrier_offset + f64::from(per_sample.phase) / TAU * grid.fft as f64, per_sample.delay(&grid).into())
    }
}

/// Copies one value per user and subcarrier into slots.
pub fn into_slots(grid: &Grid, values: &[Complex32], planes: &mut Planes) {
    for (user, values) in values.chunks_exact(grid.subcarriers).enumerate() {
        let row = planes.row_mut(user);
        grid.slots().zip(values).for_each(|(slot, &value)| row.put(slot, value));
    }
}
