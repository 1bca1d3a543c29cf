//! What the unit tests share.

use crate::base::Array;
use crate::base::error::Result;
use crate::base::random::{Purpose, gaussian, stream};
use crate::formats::array;
use crate::options::OptionReader;
use crate::precode::Setup;
use crate::scenario::{Command, FileCache, Layers, Settings};
use crate::simd::Cf32x16;
use num_complex::{Complex32, Complex64};
use proptest::test_runner::{Config, RngSeed};
use std::path::Path;

pub fn random_lanes(seed: u64, count: usize) -> Vec<Cf32x16> {
    let mut random = stream(seed, Purpose::Noise, 0);
    (0..count).map(|_| Cf32x16::from_fn(|_| gaussian(&mut random))).collect()
}

pub fn wide(value: Complex32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

pub fn narrow(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

#[track_caller]
pub fn assert_close(got: Complex32, expected: Complex64, tolerance: f64) {
    assert!((wide(got) - expected).norm() <= tolerance, "got {got}, expected {expected}");
}

/// One array of a file in `tests/data/vectors`.
pub fn vector(file: &str, key: &str) -> Array {
    array::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/data/vectors/{file}.npz")), Some(key), "")
        .unwrap()
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Options written like `antennas=8 fft=64`.
pub fn layers(options: &str) -> Layers {
    let mut layers = Layers::default();
    for option in options.split_whitespace() {
        let (key, value) = option.split_once('=').unwrap();
        layers.set(key, value).unwrap();
    }
    layers
}

pub fn settings(options: &str, command: Command) -> Settings {
    Settings::resolve(&layers(options), command, None, &mut FileCache::default()).unwrap()
}

/// A precoder's setup, and what `read` makes of the same options.
pub fn setup_and<T>(options: &str, read: impl Fn(&Setup, &mut OptionReader) -> Result<T>) -> (Setup, T) {
    let setup = settings(options, Command::Precode).chain.setup;
    let own = read(&setup, &mut layers(options).reader()).unwrap();
    (setup, own)
}

/// The 4 × 16 channel of a file of reference vectors.
pub fn flat_response(file: &str) -> crate::simd::Matrices {
    let mut response = crate::simd::Matrices::zeroed(1, 4, 16);
    for (link, &value) in vector(file, "h").values.iter().enumerate() {
        response.put(0, link / 16, link % 16, narrow(value));
    }
    response
}
