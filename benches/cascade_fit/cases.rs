//! The links that the constants are fitted on.

use crate::trial::Trial;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use signbeam::Error;

/// For OFDM with up to two phase bits, OFDM with finer phases, and one carrier.
const DACS: [&[&str]; 3] = [
    &["one-bit", "one-bit", "one-bit", "one-bit", "phase:1"],
    &["phase:3", "phase:3", "phase:4", "phase:inf"],
    &["one-bit", "one-bit", "phase:3"],
];
const ONE_CARRIER: usize = 2;

const SIZES: [(usize, usize); 24] = [
    (2, 1),
    (2, 1),
    (3, 1),
    (2, 1),
    (2, 2),
    (4, 1),
    (4, 2),
    (4, 2),
    (8, 1),
    (8, 2),
    (8, 2),
    (8, 4),
    (16, 2),
    (16, 4),
    (16, 4),
    (16, 8),
    (32, 2),
    (32, 4),
    (32, 8),
    (32, 8),
    (32, 14),
    (32, 14),
    (64, 4),
    (64, 16),
];

/// The FFT and its subcarriers.
const GRIDS: [(usize, usize); 7] = [(256, 150), (512, 140), (256, 150), (256, 150), (256, 200), (128, 76), (64, 52)];

/// Small arrays get more symbols, up to about so many values over all users.
const VALUES: usize = 600;
const SYMBOLS_ON_ONE_CARRIER: usize = 24;

fn pick<T: Copy>(random: &mut Xoshiro256PlusPlus, choices: &[T]) -> T {
    *choices.choose(random).expect("there are choices")
}

/// Channels of a line array have neighbouring antennas and users alike, as measured ones do.
fn channel(random: &mut Xoshiro256PlusPlus, fft: usize) -> String {
    let array =
        format!("channel=ula spacing={} sector={}", pick(random, &[0.25, 0.5, 0.5]), pick(random, &[30, 60, 60]));
    match random.random_range(0..4) {
        0 => format!("{array} delays=0,2 paths={} line-of-sight=on", pick(random, &[1, 1, 2, 4])),
        1 => format!("{array} delays=0,4 paths={}", pick(random, &[2, 4, 9])),
        _ => format!("channel=rayleigh:{}", pick(random, &[1, 2, 4, 4, 8]).min(fft)),
    }
}

fn trial(family: usize, seed: u64) -> Result<Trial, Error> {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    // One case in six has the papers' ratio, near the SNRs that they are compared at.
    let (antennas, users, grid, link, spread_db) = if seed.is_multiple_of(6) {
        let link = pick(random, &["16qam snr=11", "16qam snr=11", "16qam snr=12", "64qam snr=40", "qpsk snr=2"]);
        (64, 8, GRIDS[0], format!("modulation={link}"), 0.0)
    } else if seed % 12 == 5 {
        // One user of a small radio, whose BER is set by rare symbols.
        (
            pick(random, &[2, 3, 3, 4, 4]),
            1,
            GRIDS[0],
            format!("modulation=qpsk snr={}", pick(random, &[20, 30, 30])),
            0.0,
        )
    } else {
        let (antennas, users) = if seed % 60 == 1 { (128, 16) } else { pick(random, &SIZES) };
        let modulations: &[&str] =
            if antennas < 8 * users { &["qpsk", "qpsk", "16qam"] } else { &["qpsk", "16qam", "16qam", "64qam"] };
        let (modulation, snr) = (pick(random, modulations), pick(random, &[-3, 0, 3, 6, 10, 15, 20, 25, 30, 40]));
        let grid = pick(random, &GRIDS);
        let channel = channel(random, if family == ONE_CARRIER { 1 } else { grid.0 });
        (
            antennas,
            users,
            grid,
            format!("modulation={modulation} snr={snr} {channel}"),
            pick(random, &[0.0, 0.0, 15.0, 35.0]),
        )
    };
    let ((fft, subcarriers), symbols) = match family {
        ONE_CARRIER => ((1, 1), SYMBOLS_ON_ONE_CARRIER),
        _ => (grid, VALUES.div_ceil(users * grid.1).max(if grid.1 < 128 { 2 } else { 1 })),
    };
    let amplitudes: Vec<f32> = (0..users).map(|_| 10f32.powf(-random.random::<f32>() * spread_db / 20.0)).collect();
    let dac = pick(random, DACS[family]);
    let sizes = format!("antennas={antennas} users={users} fft={fft} subcarriers={subcarriers}");
    Trial::new(&format!("{sizes} {link} dac={dac} seed={seed} precoder=squid-fast"), &amplitudes, symbols)
}

/// A link, and the passes that the cascade has on it.
pub fn draw(seed: u64) -> Result<(Trial, usize), Error> {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(!seed);
    Ok((trial(pick(random, &[0, 0, 0, 0, 1, 1, ONE_CARRIER]), seed)?, pick(random, &[1, 2, 3, 3, 4, 5, 7, 7, 7])))
}
