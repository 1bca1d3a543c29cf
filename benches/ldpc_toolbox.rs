//! The time that `ldpc-toolbox`'s layered decoders take for 2400 bits at rate 1/2, on BPSK at an Es/N0 of 1 dB.

use ldpc_toolbox::codes::nr5g::{BaseGraph, LiftingSize};
use ldpc_toolbox::decoder::factory::{DecoderFactory, DecoderImplementation};
use ldpc_toolbox::sparse::SparseMatrix;
use rand::SeedableRng;
use rand_distr::{Distribution, Normal};
use std::time::Instant;

const LIFTING: usize = 256;
const ROWS: usize = 12 * LIFTING;
const COLUMNS: usize = 22 * LIFTING;
const CODEWORDS: u32 = 50;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (whole, mut checks) = (BaseGraph::BG2.h(LiftingSize::Z256), SparseMatrix::new(ROWS, COLUMNS));
    (0..ROWS).for_each(|row| checks.insert_row(row, whole.iter_row(row)));
    let (snr, mut random) = (2.0 * 10f64.powf(0.1), rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1));
    // The codeword is all zeros, and its first two columns are not sent.
    let received = Normal::new(2.0 * snr, 2.0 * snr.sqrt())?;
    let mut ratio = |bit: usize| if bit < 2 * LIFTING { 0.0 } else { received.sample(&mut random) };
    let codewords: Vec<Vec<f64>> = (0..CODEWORDS).map(|_| (0..COLUMNS).map(&mut ratio).collect()).collect();
    for kind in [DecoderImplementation::HLAminstari8, DecoderImplementation::HLMinstarapproxi8] {
        let mut decoder = kind.build_decoder(checks.clone());
        let started = Instant::now();
        let decoded = codewords.iter().filter(|ratios| decoder.decode(ratios, 20).is_ok()).count();
        println!("  {kind}: {:.2?} for a codeword, {decoded} of {CODEWORDS} decoded", started.elapsed() / CODEWORDS);
    }
    Ok(())
}
