//! The processor's ceilings, and the kernels of the linear chain at 64 × 16 in the same units.
//!
//! An element is one real multiply-add, or for an IFFT one of its `5 N log2 N` operations.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use fearless_simd::{Level, dispatch, i16x32, i32x16, prelude::*};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use signbeam::simd::bytes::{ByteFormat, ByteMatrices, Inputs};
use signbeam::simd::fft::{LaneFft, OneBit};
use signbeam::simd::fixed::{FixedInput, FixedMatrices, TILE};
use signbeam::simd::hermitian::{gram, invert, times_adjoint};
use signbeam::simd::instructions::ByteSums;
use signbeam::simd::octet::Octet;
use signbeam::simd::precision::{Parts, Precision};
use signbeam::simd::sharing::Run;
use signbeam::simd::{Cf32x16, Ci16x16, F32x16, Isa, LANES, splat};
use std::hint::black_box;
use std::time::Duration;

const ANTENNAS: usize = 64;
const USERS: usize = 16;
const BLOCKS: usize = 76;

/// Enough independent sums to hide an instruction's latency, and few enough for sixteen registers.
const CHAINS: usize = 12;
const STEPS: usize = 4096;

fn measure(criterion: &mut Criterion, group: &str, name: &str, work: Throughput, mut kernel: impl FnMut()) {
    criterion.benchmark_group(group).throughput(work).bench_function(name, |bencher| bencher.iter(&mut kernel));
}

fn elements(count: usize) -> Throughput {
    Throughput::Elements(count as u64)
}

/// Applies `step` to each of several running values, as many as fit the registers.
#[inline(always)]
fn repeat<S: Simd, V: Copy>(_s: S, start: V, step: impl Fn(V) -> V) {
    let mut values = black_box([start; CHAINS]);
    let at_once = CHAINS * S::f32s::LEN / LANES;
    for values in values.chunks_exact_mut(at_once) {
        for _ in 0..STEPS {
            for value in values.iter_mut() {
                *value = step(*value);
            }
        }
    }
    black_box(values);
}

#[inline(always)]
fn float_products<S: Simd>(s: S) {
    let half = splat(s, black_box(0.5));
    repeat(
        s,
        half,
        #[inline(always)]
        |sum| sum.mul_add(half, half),
    );
}

#[inline(always)]
fn byte_products<S: Simd>(s: S) {
    let ones = i32x16::splat(s, black_box(0x0101_0101));
    repeat(
        s,
        ByteSums(ones),
        #[inline(always)]
        |mut sums| {
            sums.add(sums.0, ones);
            sums
        },
    );
}

/// Two operations, because the compiler would turn sums alone into one product.
#[inline(always)]
fn short_sums<S: Simd>(s: S) {
    let [one, other] = black_box([i16x32::splat(s, 1); 2]);
    repeat(
        s,
        one,
        #[inline(always)]
        |sum| (sum + one) ^ other,
    );
}

#[inline(always)]
fn read_all<S: Simd>(s: S, words: &[Ci16x16]) {
    let mut sums = [i32x16::splat(s, 0); 2];
    for [first, second] in words.as_chunks().0 {
        sums = [sums[0] ^ first.load(s), sums[1] ^ second.load(s)];
    }
    black_box(sums);
}

fn ceilings(criterion: &mut Criterion) {
    let (level, vectors) = (Level::new(), CHAINS * STEPS * LANES);
    measure(criterion, "ceiling", "f32 products", elements(vectors), || dispatch!(level, s => float_products(s)));
    measure(criterion, "ceiling", "8-bit products", elements(4 * vectors), || dispatch!(level, s => byte_products(s)));
    measure(criterion, "ceiling", "16-bit operations", elements(4 * vectors), || dispatch!(level, s => short_sums(s)));
    for (name, bytes) in [("L2 reads", 256 << 10), ("L3 reads", 6 << 20)] {
        let words = vec![Ci16x16([1; LANES]); bytes / size_of::<Ci16x16>()];
        let read = || dispatch!(level, s => read_all(s, black_box(&words)));
        measure(criterion, "ceiling", name, Throughput::BytesDecimal(bytes as u64), read);
    }
}

fn products(criterion: &mut Criterion) {
    let isa = Isa::best();
    let work = 4 * ANTENNAS * USERS * BLOCKS * LANES;
    let tiles = || (0..ANTENNAS).step_by(TILE);
    for (group, symbols) in [(1, 1), (1, 4), (8, 1)] {
        let format = ByteFormat::new(isa, BLOCKS, USERS, Run::within(group), (1.0, 3)).expect("16-QAM fits");
        let weights = ByteMatrices::new(format, ANTENNAS);
        let inputs = vec![Inputs::default(); symbols * format.input_length()];
        let mut spectra = vec![Ci16x16::default(); symbols * TILE * BLOCKS];
        let name = format!("8 bits, group {group}, batch {symbols}");
        measure(criterion, "product", &name, elements(symbols * work), || {
            tiles().for_each(|first| weights.multiply(&inputs, first..first + TILE, &mut spectra, TILE * BLOCKS));
        });
    }
    let weights = FixedMatrices::<Ci16x16>::new(isa, [BLOCKS, ANTENNAS, USERS], Run::within(1), 1.0);
    let (input, mut spectra) = (FixedInput::zeroed(BLOCKS, USERS), vec![Ci16x16::default(); TILE * BLOCKS]);
    measure(criterion, "product", "16 bits, group 1, batch 1", elements(work), || {
        tiles().for_each(|first| weights.multiply(&input, first, &mut spectra));
    });
}

fn transforms(criterion: &mut Criterion) {
    for size in [1024, 1536, 2048, 3072] {
        let blocks = Vec::from_iter(0..(size / LANES) as u16);
        let fft = LaneFft::<Ci16x16>::new(Isa::best(), false, 1.0, &blocks, &blocks).expect("the size is served");
        let spectrum = vec![Ci16x16::default(); blocks.len()];
        let (mut signs, mut room) = (vec![[0; LANES]; blocks.len()], spectrum.clone());
        let work = elements((5.0 * size as f64 * (size as f64).log2()) as usize);
        measure(criterion, "16-bit IFFT", &size.to_string(), work, || {
            fft.run_to_words(OneBit, &spectrum, &mut signs, &mut room)
        });
    }
}

/// Zero-forcing for one subcarrier in each lane.
fn design<P: Precision>(criterion: &mut Criterion, name: &str) {
    let isa = Isa::best();
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let mut link = || Cf32x16::from_fn(|_| Complex32::cis(random.random_range(0.0..std::f32::consts::TAU)));
    let channel = Vec::from_iter((0..ANTENNAS * USERS).map(|_| Parts::<P>::of_part(&link(), 0)));
    let ones = vec![P::all(1.0); ANTENNAS];
    let (mut beams, mut square) = (channel.clone(), vec![Parts::default(); USERS * USERS]);
    let triangle = USERS * (USERS + 1) / 2;
    let work = 4 * P::LANES * (triangle * (ANTENNAS + USERS) + ANTENNAS * USERS * USERS);
    measure(criterion, "design", name, elements(work), || {
        gram(isa, &channel, &ones, &mut square);
        invert(isa, &mut square, &mut beams[..USERS]);
        times_adjoint(isa, &channel, &ones, &square, &mut beams);
    });
}

fn designs(criterion: &mut Criterion) {
    design::<F32x16>(criterion, "f32");
    design::<Octet>(criterion, "f64");
}

criterion_group! {
    name = kernels;
    config = Criterion::default().warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    targets = ceilings, products, transforms, designs
}
criterion_main!(kernels);
