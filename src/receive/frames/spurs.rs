//! What a radio and its surroundings add to the signal: a DC offset, the mirror image from unequal I and Q, and tones.

use super::demodulate::{narrow, widen};
use super::sums::{energy_about, sum};
use crate::ofdm::Grid;
use crate::simd::{Cv, Isa, LANES, SimdBase, dispatch, splat};
use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};
use std::f64::consts::TAU;
use std::sync::Arc;

/// A stretch is judged by how the sums of so many parts of it agree.
const PARTS: usize = 16;

/// Tones are looked for in stretches of about so many symbols. In shorter ones, those found before are removed.
const SHORTEST_SEARCH: usize = 40;
pub const USUAL_SEARCH: usize = 64;

const MOST_TONES: usize = 4;

/// A search takes a fifth of a receiver's time. After so many frames with no tone and no rise of their error by this
/// factor, only one stretch in as many is searched.
const CALM_FRAMES: u64 = 8;
const NOTICED_RISE: f64 = 1.25;

/// The share of the parts' energy that must add up in phase. Noise does so in one bin of 70 million.
const STEADY: f64 = 0.7;

/// A bin under this multiple of its neighbours' power cannot be that steady.
const PROMINENT: f32 = 15.0;
const NEIGHBOURS: usize = 24;

/// An estimate is used once its square is this multiple of its variance.
const SIGNIFICANT: f64 = 10.0;

/// Each stretch raises the variance of the DC estimate by this factor, so that it follows a drift.
const DC_AGEING: f64 = 1.02;

/// The samples that the estimate of the image remembers.
const IMAGE_MEMORY: f64 = 4e6;

#[derive(Clone, Copy, Debug, Default)]
pub struct Tone {
    /// In turns per sample.
    pub frequency: f64,
    pub power: f64,
}

/// Finds the strongest spectral line. All users share one.
pub struct LineFinder {
    fft: Arc<dyn Fft<f32>>,
    spectrum: Vec<Complex32>,
    spare: Vec<Complex32>,
    shortest: usize,
}

impl LineFinder {
    pub fn new(grid: &Grid) -> LineFinder {
        let size = (USUAL_SEARCH * grid.symbol_samples()).next_power_of_two();
        let fft = FftPlanner::new().plan_fft_forward(size);
        LineFinder {
            spectrum: vec![Complex32::ZERO; size],
            spare: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            shortest: SHORTEST_SEARCH * grid.symbol_samples(),
            fft,
        }
    }

    /// The frequency of a steady line in `samples`.
    fn find(&mut self, samples: &[Complex32]) -> Option<f64> {
        let size = self.spectrum.len();
        self.spectrum[..samples.len()].copy_from_slice(samples);
        self.spectrum[samples.len()..].fill(Complex32::ZERO);
        self.fft.process_with_scratch(&mut self.spectrum, &mut self.spare);
        let (mut bin, mut peak) = (0, 0.0);
        for (index, bins) in self.spectrum.as_chunks::<16>().0.iter().enumerate() {
            // Few groups have a new peak, and the others are passed over at once.
            if bins.iter().fold(false, |any, value| any | (value.norm_sqr() > peak)) {
                let powers = (16 * index..).zip(bins.iter().map(Complex32::norm_sqr));
                (bin, peak) = powers.fold((bin, peak), |best, next| if next.1 > best.1 { next } else { best });
            }
        }
        let cell = size.div_ceil(samples.len());
        let beside = (2..2 + NEIGHBOURS).flat_map(|step| [bin + step * cell, bin + size - step * cell]);
        let around = beside.map(|bin| self.spectrum[bin % size].norm_sqr()).sum::<f32>() / (2 * NEIGHBOURS) as f32;
        if peak <= PROMINENT * around {
            return None;
        }
        let coarse = bin as f64 / size as f64;
        let parts = part_means(samples, coarse);
        let [early, late] = [&parts[..PARTS / 2], &parts[PARTS / 2..]].map(|half| half.iter().sum::<Complex64>());
        let frequency = coarse + (late * early.conj()).arg() / TAU / (samples.len() as f64 / 2.0);
        let parts = part_means(samples, frequency);
        let total: f64 = parts.iter().map(Complex64::norm_sqr).sum();
        (mean_of(&parts).norm_sqr() * PARTS as f64 > STEADY * total).then_some(frequency - frequency.round())
    }
}

fn oscillation(frequency: f64) -> impl Iterator<Item = Complex64> {
    let step = Complex64::cis(TAU * frequency);
    std::iter::successors(Some(Complex64::ONE), move |phasor| Some(phasor * step))
}

/// The amplitude at `frequency` in each part of `samples`.
fn part_means(samples: &[Complex32], frequency: f64) -> [Complex64; PARTS] {
    let mut phasors = oscillation(-frequency);
    std::array::from_fn(|part| {
        let samples = &samples[part * samples.len() / PARTS..(part + 1) * samples.len() / PARTS];
        let sum: Complex64 = match frequency {
            0.0 => sum(samples),
            _ => samples.iter().zip(&mut phasors).map(|(&sample, phasor)| widen(sample) * phasor).sum(),
        };
        sum / samples.len().max(1) as f64
    })
}

fn mean_of(parts: &[Complex64; PARTS]) -> Complex64 {
    parts.iter().sum::<Complex64>() / PARTS as f64
}

fn remove_tone(samples: &mut [Complex32], frequency: f64) -> Tone {
    let amplitude = mean_of(&part_means(samples, frequency));
    samples.iter_mut().zip(oscillation(frequency)).for_each(|(sample, phasor)| *sample -= narrow(amplitude * phasor));
    Tone { frequency, power: amplitude.norm_sqr() }
}

/// What one receive channel has.
#[derive(Default)]
pub struct Spurs {
    /// With its variance.
    dc: Option<(Complex64, f64)>,
    /// The image's amplitude over the signal's in each frame so far, summed with weights, and the sum of those.
    images: Complex64,
    image_weight: f64,
    tones: [Option<Tone>; MOST_TONES],
    calm_frames: u64,
    last_error: f64,
    /// The stretches since the last search.
    unsearched: u64,
}

impl Spurs {
    /// Those of the last stretch, strongest first.
    pub fn tones(&self) -> impl Iterator<Item = Tone> {
        self.tones.into_iter().flatten()
    }

    /// Takes the error power of a frame's pilots.
    pub fn see_error(&mut self, error: f64) {
        let is_calm = self.tones[0].is_none() && error < NOTICED_RISE * std::mem::replace(&mut self.last_error, error);
        self.calm_frames = if is_calm { self.calm_frames + 1 } else { 0 };
    }

    /// A frame has failed, perhaps from a new tone.
    pub fn wake(&mut self) {
        self.calm_frames = 0;
    }

    fn is_due_for_a_search(&mut self) -> bool {
        let rests = self.calm_frames >= CALM_FRAMES && self.tones[0].is_none() && self.unsearched + 1 < CALM_FRAMES;
        self.unsearched = if rests { self.unsearched + 1 } else { 0 };
        !rests
    }

    /// Fills `clean` with `raw`, less what does not belong there.
    pub fn remove(&mut self, finder: &mut LineFinder, raw: &[Complex32], clean: &mut [Complex32]) {
        let length = raw.len().div_ceil(raw.len().div_ceil(finder.spectrum.len()).max(1)).max(1);
        for (raw, clean) in raw.chunks(length).zip(clean.chunks_mut(length)) {
            self.learn_dc(raw);
            let (dc, image) = (self.offset(), self.image());
            match image == Complex32::ZERO {
                true => clean.iter_mut().zip(raw).for_each(|(clean, raw)| *clean = raw - dc),
                false => {
                    clean.iter_mut().zip(raw).for_each(|(clean, raw)| *clean = raw - dc - image * (raw - dc).conj())
                }
            }
            let mut searches = clean.len() >= finder.shortest && self.is_due_for_a_search();
            if searches {
                self.tones = [None; MOST_TONES];
            }
            for tone in &mut self.tones {
                let frequency = if searches { finder.find(clean) } else { tone.map(|tone| tone.frequency) };
                *tone = frequency.map(|frequency| remove_tone(clean, frequency));
                searches &= tone.is_some();
            }
        }
    }

    /// A long average, because the signal itself has power at DC once the carrier is off.
    fn learn_dc(&mut self, raw: &[Complex32]) {
        let parts = part_means(raw, 0.0);
        let mean = mean_of(&parts);
        let scatter: f64 = parts.iter().map(|part| (part - mean).norm_sqr()).sum();
        let variance = scatter / (PARTS * (PARTS - 1)) as f64 + 1e-60;
        self.dc = Some(match self.dc {
            Some((dc, known)) if (mean - dc).norm_sqr() < 2.0 * SIGNIFICANT * (known + variance) => {
                let gain = known / (known + variance);
                (dc + gain * (mean - dc), DC_AGEING * known * (1.0 - gain))
            }
            _ => (mean, variance),
        });
    }

    pub fn offset(&self) -> Complex32 {
        self.dc
            .filter(|(dc, variance)| dc.norm_sqr() > SIGNIFICANT * variance)
            .map_or(Complex32::ZERO, |(dc, _)| narrow(dc))
    }

    /// `data` must be of a signal that has no preferred axis, so that only an image can give its squares a mean.
    /// `occupancy` is the share of the band that it fills.
    pub fn learn_image(&mut self, isa: Isa, data: &[Complex32], occupancy: f64) {
        let dc = narrow(mean_of(&part_means(data, 0.0)));
        let (_, power, _) = moments(isa, data, dc, 1.0);
        if power < 1e-30 {
            return;
        }
        let (square, _, fourth_moment) = moments(isa, data, dc, power.sqrt().recip() as f32);
        let image = square / 2.0;
        // One loud impulse decides a frame's estimate, and the fourth moment then takes its weight away.
        let weight = 4.0 * occupancy * data.len() as f64 / fourth_moment;
        let kept = 1.0 / (1.0 + data.len() as f64 / IMAGE_MEMORY);
        self.images = kept * self.images + weight * image;
        self.image_weight = kept * self.image_weight + weight;
    }

    pub fn image(&self) -> Complex32 {
        let image = self.images / self.image_weight.max(1e-60);
        if image.norm_sqr() * self.image_weight > SIGNIFICANT { narrow(image) } else { Complex32::ZERO }
    }
}

/// The means of the square, the power and the power's square of `samples`, less `dc` and times `scale`.
/// A last few that fill no vector are left out.
fn moments(isa: Isa, samples: &[Complex32], dc: Complex32, scale: f32) -> (Complex64, f64, f64) {
    let (blocks, mut totals) = (samples.as_chunks::<LANES>().0, [0.0; 4]);
    dispatch!(isa, s => for stretch in blocks.chunks(64) {
        let mut sums = [splat(s, 0.0); 4];
        for block in stretch {
            let value = (Cv::from_interleaved(s, block) - Cv::splat(s, dc)) * scale;
            let (square, power) = (value * value, value.norm_sqr());
            sums = [sums[0] + square.re, sums[1] + square.im, sums[2] + power, sums[3] + power * power];
        }
        for (total, sum) in totals.iter_mut().zip(sums) {
            *total += f64::from(sum.reduce_sum()) / (blocks.len() * LANES) as f64;
        }
    });
    (Complex64::new(totals[0], totals[1]), totals[2], totals[3])
}

/// The mean power of `samples` about their mean.
pub fn power_without_dc(samples: &[Complex32]) -> f64 {
    let count = samples.len().max(1) as f64;
    energy_about(samples, narrow(sum(samples) / count)) / count
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, gaussian, stream};

    /// The power by which white noise of unit power differs from itself, once `spoil` and the removal have acted on it.
    fn damage(spoil: impl Fn(usize, Complex32) -> Complex32) -> f32 {
        let grid = Grid { fft: 128, subcarriers: 76, prefix: 9 };
        let (mut finder, mut spurs, mut random) =
            (LineFinder::new(&grid), Spurs::default(), stream(7, Purpose::Noise, 0));
        let mut last = 0.0;
        for _ in 0..40 {
            let signal: Vec<Complex32> = (0..10_000).map(|_| gaussian(&mut random)).collect();
            let raw: Vec<Complex32> = signal.iter().enumerate().map(|(index, &sample)| spoil(index, sample)).collect();
            let mut clean = raw.clone();
            spurs.learn_image(Isa::best(), &raw, 1.0);
            spurs.remove(&mut finder, &raw, &mut clean);
            last = clean.iter().zip(&signal).map(|(clean, signal)| (clean - signal).norm_sqr()).sum::<f32>() / 1e4;
        }
        last
    }

    #[test]
    fn a_calm_receiver_finds_a_new_tone_within_eight_stretches_or_at_once_if_its_errors_rise() {
        let grid = Grid { fft: 128, subcarriers: 76, prefix: 9 };
        for (rise, latest) in [(1.0, 7), (2.0, 1)] {
            let delay = |onset: usize| {
                let (mut finder, mut spurs, mut random) =
                    (LineFinder::new(&grid), Spurs::default(), stream(7, Purpose::Noise, 0));
                let is_found = |frame: usize| {
                    let (level, error) = if frame < onset { (0.0, 0.1) } else { (0.5, 0.1 * rise) };
                    let raw = Vec::from_iter(
                        (0..9000).map(|n| gaussian(&mut random) + level * Complex32::cis(0.3 * n as f32)),
                    );
                    spurs.remove(&mut finder, &raw, &mut raw.clone());
                    spurs.see_error(error);
                    spurs.tones().count() > 0
                };
                (0..50).position(is_found).unwrap() - onset
            };
            assert_eq!((20..28).map(delay).max(), Some(latest));
        }
    }

    #[test]
    fn spurs_go_and_a_clean_signal_is_not_touched() {
        let tone = |index: usize, frequency: f64| narrow(Complex64::cis(TAU * frequency * index as f64));
        assert_eq!(damage(|_, sample| sample), 0.0);
        assert!(damage(|_, sample| sample + Complex32::new(3.0, -1.0)) < 2e-5);
        assert!(damage(|_, sample| sample + Complex32::new(0.03, 0.04) * sample.conj()) < 2e-5);
        assert!(damage(|index, sample| sample + 3.0 * tone(index, 0.123_456) + 0.2 * tone(index, -0.3001)) < 1e-3);
    }
}
