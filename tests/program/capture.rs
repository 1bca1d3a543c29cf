//! What users would capture of a transmitter, and what a bench does to that, in plain f64.

use crate::common::*;
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};
use std::f64::consts::{PI, TAU};

pub const RATE: f64 = 1.92e6;

/// The signal's RMS.
pub const LEVEL: f64 = 0.1;

pub fn random(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

/// Of unit power.
pub fn gaussian(random: &mut Xoshiro256PlusPlus) -> Complex64 {
    Complex64::from_polar((-(1.0 - random.random::<f64>()).ln()).sqrt(), TAU * random.random::<f64>())
}

pub fn turn(hertz: f64, index: usize) -> Complex64 {
    Complex64::cis(TAU * hertz * index as f64 / RATE)
}

/// The amplitude so many decibels above the signal.
pub fn dbc(decibels: f64) -> f64 {
    LEVEL * 10f64.powf(decibels / 20.0)
}

/// Axes: channel, sample.
#[derive(Clone)]
pub struct Capture(pub Vec<Vec<Complex64>>);

impl Capture {
    /// Of the recording `name` in the folder, which has so many `users`, with silence before and after.
    pub fn of_recording(folder: &Folder, name: &str, users: usize) -> Capture {
        let bytes = folder.read(&format!("{name}.sigmf-data"));
        let part = |bytes: &[u8]| f64::from(i16::from_le_bytes([bytes[0], bytes[1]]));
        let samples: Vec<Complex64> =
            bytes.chunks(4).map(|bytes| Complex64::new(part(bytes), part(&bytes[2..]))).collect();
        let scale = LEVEL / (samples.iter().map(Complex64::norm_sqr).sum::<f64>() / samples.len() as f64).sqrt();
        let channel = |user: usize| {
            let own = samples[user..].iter().step_by(users).map(|sample| sample * scale);
            [Complex64::ZERO; 777].into_iter().chain(own).chain([Complex64::ZERO; 500]).collect()
        };
        Capture((0..users).map(channel).collect())
    }

    pub fn of(scenario: &str, symbols: usize) -> Capture {
        let folder = Folder::new();
        let sent =
            folder.json(&format!("tx --emit users --snr 25 --rate {RATE} --output x --symbols {symbols} {scenario}"));
        Capture::of_recording(&folder, "x", number(&sent, "channels") as usize)
    }

    /// `change` gets the channel, the sample's index and its value.
    pub fn map(&self, mut change: impl FnMut(usize, usize, Complex64) -> Complex64) -> Capture {
        let channel = |(channel, samples): (usize, &Vec<Complex64>)| {
            samples.iter().enumerate().map(|(index, &sample)| change(channel, index, sample)).collect()
        };
        Capture(self.0.iter().enumerate().map(channel).collect())
    }

    pub fn channels(&self, channels: &[usize]) -> Capture {
        Capture(channels.iter().map(|&channel| self.0[channel].clone()).collect())
    }

    /// As each channel's own clock samples it: `timing` gives its delay in samples, and how much faster it runs.
    pub fn resampled(&self, timing: impl Fn(usize) -> (f64, f64)) -> Capture {
        const REACH: isize = 10;
        self.map(|channel, index, _| {
            let (delay, faster) = timing(channel);
            let time = index as f64 / (1.0 + faster) - delay;
            let sine = (PI * (time - time.floor())).sin();
            let weighted = |step: isize| {
                let at = time.floor() as isize + step;
                let x = time - at as f64;
                let sinc = if x.abs() < 1e-9 { 1.0 } else { sine * if step % 2 == 0 { 1.0 } else { -1.0 } / (PI * x) };
                let sample = usize::try_from(at).ok().and_then(|at| self.0[channel].get(at));
                sample.copied().unwrap_or_default() * sinc * (1.0 - (x / REACH as f64).powi(2)).powi(3)
            };
            (1 - REACH..=REACH).map(weighted).sum()
        })
    }

    /// The same noise each time.
    pub fn noisy(&self, snr_db: f64) -> Capture {
        let mut random = random(1);
        self.map(|_, _, sample| sample + dbc(-snr_db) * gaussian(&mut random))
    }

    /// `rx` on it, as another tool would record it at `rate`.
    pub fn decode_at(&self, rate: f64, arguments: &str) -> Value {
        let folder = Folder::new();
        let samples = (0..self.0[0].len()).flat_map(|index| self.0.iter().map(move |channel| channel[index]));
        let bytes = samples.flat_map(|sample| [sample.re as f32, sample.im as f32]).flat_map(f32::to_le_bytes);
        folder.write("x.sigmf-data", bytes.collect::<Vec<u8>>());
        let global = json!({ "core:datatype": "cf32_le", "core:sample_rate": rate, "core:num_channels": self.0.len() });
        folder.write("x.sigmf-meta", json!({ "global": global }).to_string());
        let output = folder.run(&format!("rx --input x --rate {RATE} --json {arguments}"));
        let report: Value = serde_json::from_slice(&output.stdout).expect("a report");
        assert_eq!(output.status.code(), Some(i32::from(!report["error"].is_null())));
        report
    }

    pub fn decode(&self, arguments: &str) -> Value {
        self.decode_at(RATE, arguments)
    }
}
