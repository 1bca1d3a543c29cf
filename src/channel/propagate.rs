//! What the users receive from the array's samples, before noise.

use super::{Channel, ResponseBlocks, Taps};
use crate::ofdm::ramps::Ramps;
use crate::ofdm::{Grid, Transform, TransformScratch};
use crate::simd::{Cf32x16, Cf32x16Reg, Isa, LANES, Planes, Row, Simd, SimdBase, dispatch, f32x16, multiply};
use num_complex::Complex32;

/// Neighbouring blocks are fetched together, because each antenna's lie far from the next one's.
const GATHERED_BLOCKS: usize = 4;

/// The transform reads and writes out of order, which is slow beyond the cache. So a symbol with more blocks than
/// this is copied to it and back, [`STAGED_BLOCKS`] at a time.
const LARGEST_UNSTAGED: usize = 1024;
const STAGED_BLOCKS: usize = 128;

/// Symbols must pass in order: the tail of each leaks into the next.
pub struct Propagator {
    isa: Isa,
    grid: Grid,
    /// The longest channel that the prefix covers after its ramp.
    covered_taps: usize,
    /// Of the antennas, or of the users if the channel has no taps.
    ramps: Ramps,
    transform: Transform,
    scratch: TransformScratch,
    /// These and the users' spectra are for each of the symbols that pass together.
    antenna_spectra: [Planes; Propagator::TOGETHER],
    /// A few blocks of those spectra. Axes: block, symbol, antenna.
    gathered: Vec<Cf32x16>,
    /// The samples and the spectra of a few antennas, on their way through the transform.
    staged: Option<[Vec<Cf32x16>; 2]>,
    response: ResponseBlocks,
    /// The real and imaginary parts of each antenna's last `history` samples, then of the current symbol.
    lines: Vec<[Vec<f32>; 2]>,
    history: usize,
    /// Each user's samples, prefix first.
    streams: Planes,
    user_samples: Planes,
    user_spectra: [Planes; Propagator::TOGETHER],
}

impl Propagator {
    /// The symbols that share one reading of the response, which is far larger than the cache.
    pub const TOGETHER: usize = 4;

    pub fn new(isa: Isa, grid: Grid, ramp: usize, users: usize, antennas: usize, taps: usize) -> Propagator {
        let transform = Transform::new(isa, grid);
        let (history, stream_blocks) = (taps.saturating_sub(1), grid.symbol_samples().div_ceil(LANES));
        let staged_rows = STAGED_BLOCKS.div_ceil(grid.time_blocks());
        Propagator {
            isa,
            grid,
            covered_taps: grid.prefix - ramp + 1,
            ramps: Ramps::new(grid, ramp, antennas.max(users)),
            scratch: transform.scratch(),
            transform,
            antenna_spectra: std::array::from_fn(|_| Planes::zeroed(antennas, grid.blocks())),
            gathered: vec![Cf32x16::ZERO; GATHERED_BLOCKS * Propagator::TOGETHER * antennas],
            staged: (antennas * grid.time_blocks() > LARGEST_UNSTAGED)
                .then(|| [grid.time_blocks(), grid.blocks()].map(|row| vec![Cf32x16::ZERO; staged_rows * row])),
            response: ResponseBlocks::new(&grid, users, antennas),
            lines: vec![[0, 1].map(|_| vec![0.0; history + (stream_blocks + 1) * LANES]); antennas],
            history,
            streams: Planes::zeroed(users, stream_blocks),
            user_samples: Planes::zeroed(users, grid.time_blocks()),
            user_spectra: std::array::from_fn(|_| Planes::zeroed(users, grid.blocks())),
        }
    }

    /// Forgets the symbols before.
    pub fn reset(&mut self) {
        self.ramps.reset();
        self.lines.iter_mut().flatten().for_each(|line| line[..self.history].fill(0.0));
    }

    /// The users' subcarriers (axes: user, block) for one symbol of `waveform` (axes: antenna, time block).
    pub fn subcarriers(&mut self, channel: &Channel, waveform: &[Cf32x16]) -> &Planes {
        &self.subcarriers_of_several(channel, waveform)[0]
    }

    /// The same for up to [`Propagator::TOGETHER`] symbols in a row.
    pub fn subcarriers_of_several(&mut self, channel: &Channel, waveforms: &[Cf32x16]) -> &[Planes] {
        let symbols = waveforms.chunks_exact(self.symbol_length());
        let count = symbols.len();
        // A prefix that covers the taps makes the convolution circular, which is much cheaper per subcarrier.
        let Some(taps) = channel.taps.as_ref().filter(|taps| taps.count > self.covered_taps) else {
            self.multiply_spectra(channel, waveforms);
            return &self.user_spectra[..count];
        };
        for (symbol, waveform) in symbols.enumerate() {
            self.convolve(taps, waveform);
            for user in 0..channel.users() {
                let (stream, window) = (self.streams.row(user), self.user_samples.row_mut(user));
                (0..self.grid.fft).for_each(|sample| window.put(sample, stream.at(self.grid.prefix + sample)));
            }
            self.transform.fft(&self.user_samples, &mut self.user_spectra[symbol], &mut self.scratch);
        }
        &self.user_spectra[..count]
    }

    fn symbol_length(&self) -> usize {
        self.lines.len() * self.grid.time_blocks()
    }

    /// The users' samples, prefix first. A channel without taps passes only the occupied subcarriers.
    pub fn samples(&mut self, channel: &Channel, waveform: &[Cf32x16]) -> &Planes {
        if let Some(taps) = &channel.taps {
            self.convolve(taps, waveform);
            return &self.streams;
        }
        self.multiply_spectra(channel, waveform);
        self.transform.ifft(&self.user_spectra[0], &mut self.user_samples, &mut self.scratch);
        for user in 0..channel.users() {
            let (body, stream) = (self.user_samples.row(user), self.streams.row_mut(user));
            self.ramps.symbol(user, body).enumerate().for_each(|(sample, value)| stream.put(sample, value));
        }
        &self.streams
    }

    fn multiply_spectra(&mut self, channel: &Channel, waveforms: &[Cf32x16]) {
        let symbols = waveforms.chunks_exact(self.symbol_length());
        let (count, antennas, blocks) = (symbols.len(), self.lines.len(), self.grid.blocks());
        for (symbol, waveform) in symbols.enumerate() {
            self.fft(symbol, waveform);
        }
        for first in (0..blocks).step_by(GATHERED_BLOCKS) {
            let few = first..blocks.min(first + GATHERED_BLOCKS);
            dispatch!(self.isa, s => for (symbol, spectra) in self.antenna_spectra[..count].iter().enumerate() {
                for antenna in 0..antennas {
                    for (place, value) in spectra.row(antenna)[few.clone()].iter().enumerate() {
                        self.gathered[(place * count + symbol) * antennas + antenna].store(value.load(s));
                    }
                }
            });
            for (block, at_antennas) in few.zip(self.gathered.chunks_exact(count * antennas)) {
                let links = self.response.of(channel, block);
                let mut heard = [Cf32x16::ZERO; Propagator::TOGETHER];
                dispatch!(self.isa, s => for (user, links) in links.chunks_exact(antennas).enumerate() {
                    multiply(s, at_antennas, links, &mut heard, 1);
                    for (spectra, heard) in self.user_spectra.iter_mut().zip(&heard[..count]) {
                        spectra[user * blocks + block].store(heard.load(s));
                    }
                });
            }
        }
    }

    fn fft(&mut self, symbol: usize, waveform: &[Cf32x16]) {
        let spectra = &mut self.antenna_spectra[symbol];
        let Some([samples, slots]) = &mut self.staged else {
            return self.transform.fft(waveform, spectra, &mut self.scratch);
        };
        for (rows, spectra) in waveform.chunks(samples.len()).zip(spectra.chunks_mut(slots.len())) {
            let (samples, slots) = (&mut samples[..rows.len()], &mut slots[..spectra.len()]);
            samples.copy_from_slice(rows);
            self.transform.fft(samples, slots, &mut self.scratch);
            spectra.copy_from_slice(slots);
        }
    }

    fn convolve(&mut self, taps: &Taps, waveform: &[Cf32x16]) {
        let (Grid { fft, prefix, .. }, history) = (self.grid, self.history);
        for (antenna, (line, row)) in
            self.lines.iter_mut().zip(waveform.chunks_exact(self.grid.time_blocks())).enumerate()
        {
            for (part, line) in line.iter_mut().enumerate() {
                for (lanes, target) in row.iter().zip(line[history + prefix..].as_chunks_mut().0) {
                    *target = if part == 0 { lanes.re } else { lanes.im };
                }
                line.copy_within(history + fft..history + fft + prefix, history);
            }
            for (sample, value) in self.ramps.join(antenna, row).iter().enumerate() {
                (line[0][history + sample], line[1][history + sample]) = (value.re, value.im);
            }
        }
        dispatch!(self.isa, s => for user in 0..taps.users {
            let stream = self.streams.row_mut(user);
            stream.fill(Cf32x16::ZERO);
            for (antenna, line) in self.lines.iter().enumerate() {
                for tap in 0..taps.count {
                    add_delayed(s, taps.at(tap, user, antenna), line, history - tap, stream);
                }
            }
        });
        self.lines.iter_mut().flatten().for_each(|line| line.copy_within(fft + prefix..fft + prefix + history, 0));
    }
}

#[inline(always)]
fn add_delayed<S: Simd>(s: S, tap: Complex32, line: &[Vec<f32>; 2], start: usize, stream: &mut [Cf32x16]) {
    let (re, im) = (line[0][start..].as_chunks().0, line[1][start..].as_chunks().0);
    for ((sum, re), im) in stream.iter_mut().zip(re).zip(im) {
        let delayed = Cf32x16Reg { re: f32x16::load_array_ref(s, re), im: f32x16::load_array_ref(s, im) };
        sum.store(sum.load(s).plus_product(Cf32x16Reg::splat(s, tap), delayed));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{Purpose, stream};
    use crate::channel::models::rayleigh;
    use crate::testing::{assert_close, random_lanes, wide};
    use num_complex::Complex64;

    #[test]
    fn both_paths_match_a_plain_convolution_across_symbols() {
        let sizes = [(64, 40, 8, 5), (21, 12, 2, 7), (1, 1, 0, 3), (20, 20, 3, 4)];
        for (isa, (fft, subcarriers, prefix, count)) in
            Isa::available().into_iter().flat_map(|isa| sizes.map(|size| (isa, size)))
        {
            let grid = Grid { fft, subcarriers, prefix };
            let mut taps = Taps::zeroed(count, 2, 3);
            rayleigh(&mut taps, &mut stream(1, Purpose::Channel, 0));
            let channel = Channel::from_taps(isa, &grid, taps.clone());
            let symbols: Vec<Vec<Cf32x16>> = (0..3).map(|seed| random_lanes(seed, 3 * grid.time_blocks())).collect();
            let length = fft + prefix;
            let sent = |m: usize, n: usize| {
                wide(symbols[n / length].at(m * grid.time_blocks() * LANES + (n % length + fft - prefix) % fft))
            };
            let heard = |user: usize, n: usize| -> Complex64 {
                (0..3)
                    .flat_map(|m| (0..count.min(n + 1)).map(move |l| (m, l)))
                    .map(|(m, l)| wide(taps.at(l, user, m)) * sent(m, n - l))
                    .sum()
            };
            let (mut in_time, mut in_frequency) =
                (Propagator::new(isa, grid, 0, 2, 3, count), Propagator::new(isa, grid, 0, 2, 3, count));
            let together = in_frequency.subcarriers_of_several(&channel, &symbols.concat());
            for (symbol, (waveform, spectra)) in symbols.iter().zip(together).enumerate() {
                let samples = in_time.samples(&channel, waveform);
                (0..length).for_each(|n| assert_close(samples.row(1).at(n), heard(1, symbol * length + n), 1e-5));
                for (subcarrier, slot) in grid.slots().enumerate() {
                    let rotation = -std::f64::consts::TAU * grid.frequency(subcarrier) as f64 / fft as f64;
                    let bin: Complex64 = (0..fft)
                        .map(|n| heard(0, symbol * length + prefix + n) * Complex64::cis(rotation * n as f64))
                        .sum();
                    assert_close(spectra.row(0).at(slot), bin / (fft as f64).sqrt(), 2e-5);
                }
            }
        }
    }

    #[test]
    fn large_arrays_match_the_response_of_their_taps_in_f64() {
        // These take their response from the taps or from memory, in whole and in ragged groups of rows and blocks.
        for (fft, subcarriers, users, antennas, count) in
            [(512, 300, 9, 51, 3), (2048, 1200, 7, 17, 8), (2048, 1190, 7, 17, 9), (100, 70, 11, 171, 2)]
        {
            let (isa, grid) = (Isa::best(), Grid { fft, subcarriers, prefix: 8 });
            let mut propagator = Propagator::new(isa, grid, 0, users, antennas, count);
            for symbols in 1..=Propagator::TOGETHER {
                let mut taps = Taps::zeroed(count, users, antennas);
                rayleigh(&mut taps, &mut stream(2, Purpose::Channel, symbols as u64));
                let waveforms = random_lanes(7, symbols * antennas * grid.time_blocks());
                let heard =
                    propagator.subcarriers_of_several(&Channel::from_taps(isa, &grid, taps.clone()), &waveforms);
                for (subcarrier, slot) in grid.slots().enumerate().step_by(23) {
                    let (symbol, user) = (subcarrier % symbols, subcarrier % users);
                    let rotation = -std::f64::consts::TAU * grid.frequency(subcarrier) as f64 / fft as f64;
                    let phasor = |delay: usize| Complex64::cis(rotation * delay as f64);
                    let from_antenna = |antenna: usize| {
                        let row = &waveforms[(symbol * antennas + antenna) * grid.time_blocks()..];
                        let bin: Complex64 = (0..fft).map(|n| wide(row.at(n)) * phasor(n)).sum();
                        bin * (0..count).map(|tap| wide(taps.at(tap, user, antenna)) * phasor(tap)).sum::<Complex64>()
                    };
                    let expected = (0..antennas).map(from_antenna).sum::<Complex64>() / (fft as f64).sqrt();
                    assert_close(heard[symbol].row(user).at(slot), expected, 1e-4);
                }
            }
        }
    }
}
