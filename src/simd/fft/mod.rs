//! An FFT on rows of sixteen-lane blocks, for powers of two from 64 to 16384, and for three times those from 256.
//!
//! With `N = 16 R`, it runs `R`-point transforms down the vectors, sixteen at a time, then one twiddle, one transpose
//! and a 16-point transform. The transpose is the only shuffle between lanes.

mod tile;
mod to_words;

pub use to_words::{AlternatingLevels, Conjugate, Doubled, Finish, OneBit};

use super::butterfly::butterfly;
use super::formats::Format;
use super::part::Part;
use super::{Cf32x16, Isa, LANES, Simd, dispatch, unrolled};
use num_complex::{Complex32, Complex64};
use std::f64::consts::TAU;

/// In a block map: this block of sixteen values is not stored. It reads as zero and is not written.
pub const ABSENT: u16 = u16::MAX;

pub struct LaneFft<F: Format> {
    isa: Isa,
    vectors: usize,
    first_radix: usize,
    later_passes: Vec<Pass<F>>,
    lane_twiddles: Vec<F::LaneTwiddles>,
    /// Where the first pass finds each of its inputs, and where the last one puts each of its outputs.
    sources: Vec<u16>,
    targets: Vec<u16>,
    input_width: usize,
    output_width: usize,
    /// 1 for the forward transform, which is the inverse with real and imaginary parts exchanged.
    exchanged: usize,
}

struct Pass<F: Format> {
    radix: usize,
    span: usize,
    twiddles: Vec<F::Twiddle>,
}

fn radices(size: usize) -> Option<&'static [usize]> {
    Some(match size {
        64 => &[4],
        128 => &[8],
        256 => &[16],
        512 => &[8, 4],
        768 => &[8, 6],
        1024 => &[8, 8],
        1536 => &[16, 6],
        2048 => &[16, 8],
        3072 => &[16, 12],
        4096 => &[8, 8, 4],
        6144 => &[8, 8, 6],
        8192 => &[8, 8, 8],
        12288 => &[8, 8, 12],
        16384 => &[16, 8, 8],
        _ => return None,
    })
}

fn phasor(twiddles: usize, of: usize, amplitude: f64) -> Complex32 {
    let value = Complex64::from_polar(amplitude, TAU * twiddles as f64 / of as f64);
    Complex32::new(value.re as f32, value.im as f32)
}

pub fn supports(size: usize) -> bool {
    radices(size).is_some()
}

impl<F: Format> LaneFft<F> {
    /// `sources[b]` and `targets[b]` say where a row keeps block `b` of the input and of the output.
    /// The plain sum is multiplied by `scale`.
    pub fn new(isa: Isa, forward: bool, scale: f64, sources: &[u16], targets: &[u16]) -> Option<LaneFft<F>> {
        let (vectors, size) = (sources.len(), sources.len() * LANES);
        let radices = radices(size)?;
        let mut order: Vec<usize> = (0..radices[0]).collect();
        let mut later_passes = Vec::new();
        for &radix in &radices[1..] {
            let span = order.len();
            let twiddles =
                (0..span * radix).map(|i| F::twiddle(phasor(i / radix * (i % radix), span * radix, 1.0))).collect();
            later_passes.push(Pass { radix, span, twiddles });
            order = (0..radix).flat_map(|phase| order.iter().map(move |index| index * radix + phase)).collect();
        }
        let stored = |map: &[u16]| map.iter().filter(|&&block| block != ABSENT).count();
        let tiles = (vectors / LANES).max(1);
        Some(LaneFft {
            isa,
            vectors,
            first_radix: radices[0],
            later_passes,
            lane_twiddles: (0..vectors)
                .map(|row| F::lane_turns(Cf32x16::from_fn(|lane| phasor(row * lane, size, scale))))
                .collect(),
            sources: order.iter().map(|&block| sources[block]).collect(),
            targets: (0..vectors).map(|index| targets[index % LANES * tiles + index / LANES]).collect(),
            input_width: stored(sources),
            output_width: stored(targets),
            exchanged: usize::from(forward),
        })
    }

    /// Short rows need one tile for their input, and one for their output.
    pub fn work_len(&self) -> usize {
        self.vectors.max(2 * LANES)
    }

    /// Transforms each row of `input` into the same row of `output`.
    pub fn run(&self, input: &[F], output: &mut [F], work: &mut [F]) {
        let (isa, work) = (self.isa, &mut work[..self.work_len()]);
        let length = self.vectors.max(LANES);
        // Short rows share a transpose, so that its sixteen vectors are all in use.
        let together = (LANES / self.vectors).max(1);
        for (rows, output) in
            input.chunks(self.input_width * together).zip(output.chunks_mut(self.output_width * together))
        {
            self.early_passes(rows, &mut work[..length]);
            match self.vectors {
                4 => dispatch!(isa, s => self.last_pass_of_short_rows::<_, 4>(s, work, output)),
                8 => dispatch!(isa, s => self.last_pass_of_short_rows::<_, 8>(s, work, output)),
                _ => dispatch!(isa, s => self.last_pass_to_targets(s, work, output)),
            }
        }
    }

    fn early_passes(&self, rows: &[F], work: &mut [F]) {
        match self.first_radix {
            4 => dispatch!(self.isa, s => self.first_pass::<_, 4>(s, rows, work)),
            8 => dispatch!(self.isa, s => self.first_pass::<_, 8>(s, rows, work)),
            _ => dispatch!(self.isa, s => self.first_pass::<_, 16>(s, rows, work)),
        }
        for pass in &self.later_passes {
            match pass.radix {
                4 => dispatch!(self.isa, s => pass.run::<_, 4>(s, work)),
                6 => dispatch!(self.isa, s => pass.run::<_, 6>(s, work)),
                8 => dispatch!(self.isa, s => pass.run::<_, 8>(s, work)),
                _ => dispatch!(self.isa, s => pass.run::<_, 12>(s, work)),
            }
        }
    }

    #[inline(always)]
    fn first_pass<S: Simd, const RADIX: usize>(&self, s: S, rows: &[F], work: &mut [F]) {
        let (exchanged, mut work) = (self.exchanged, work.as_chunks_mut::<RADIX>().0.iter_mut());
        for row in rows.chunks(self.input_width) {
            for (sources, work) in self.sources.as_chunks::<RADIX>().0.iter().zip(work.by_ref()) {
                for part in Part::all::<S>() {
                    let mut v = [F::ZERO.read(s, part, 0); LANES];
                    unrolled!(wide i < RADIX, {
                        if let Some(block) = row.get(usize::from(sources[i % RADIX])) {
                            v[i] = block.read(s, part, exchanged);
                        }
                    });
                    butterfly::<_, _, RADIX>(s, &mut v);
                    unrolled!(wide i < RADIX, { work[i % RADIX].write(part, v[i], 0) });
                }
            }
        }
    }

    /// `keep` gets a tile's number, a row's number in it, a part of that row, and memory that is no longer needed.
    #[inline(always)]
    fn last_pass<S: Simd>(&self, s: S, work: &mut [F], mut keep: impl FnMut([usize; 2], Part, F::Vector<S>, &mut F)) {
        let tiles = work.as_chunks_mut::<LANES>().0;
        let twiddles = &self.lane_twiddles.as_chunks::<LANES>().0[..tiles.len()];
        for (work, twiddles) in tiles.iter_mut().zip(twiddles) {
            tile::prepare::<S, F, LANES>(s, work, twiddles);
        }
        for (index, work) in tiles.iter_mut().enumerate() {
            tile::transform::<S, F, LANES>(
                s,
                work,
                &twiddles[index],
                #[inline(always)]
                |row, part, value, spent| keep([index, row], part, value, spent),
            );
        }
    }

    #[inline(always)]
    fn last_pass_to_targets<S: Simd>(&self, s: S, work: &mut [F], output: &mut [F]) {
        let targets = self.targets.as_chunks::<LANES>().0;
        self.last_pass(
            s,
            &mut work[..targets.len() * LANES],
            #[inline(always)]
            |[tile, row], part, value, spent| {
                // An absent block goes to spent memory, because a branch here would make the compiler spill registers.
                let target = usize::from(targets[tile][row]);
                (if target < output.len() { &mut output[target] } else { spent }).write(part, value, self.exchanged)
            },
        )
    }

    #[inline(always)]
    fn last_pass_of_short_rows<S: Simd, const VECTORS: usize>(&self, s: S, work: &mut [F], output: &mut [F]) {
        let ([tile, work, ..], Some(twiddles)) = (work.as_chunks_mut::<LANES>().0, self.lane_twiddles.first_chunk())
        else {
            return;
        };
        tile::prepare::<S, F, VECTORS>(s, tile, twiddles);
        tile::transform::<S, F, VECTORS>(
            s,
            tile,
            twiddles,
            #[inline(always)]
            |row, part, value, _| work[row].write(part, value, self.exchanged),
        );
        for (row, output) in output.chunks_mut(self.output_width).enumerate().take(LANES / VECTORS) {
            for (pieces, &target) in work.chunks_exact(LANES / VECTORS).zip(&self.targets) {
                let Some(block) = output.get_mut(usize::from(target)) else { continue };
                for (index, piece) in pieces.iter().enumerate() {
                    block.copy_run::<VECTORS>(index, piece, row);
                }
            }
        }
    }
}

impl<F: Format> Pass<F> {
    #[inline(always)]
    fn run<S: Simd, const RADIX: usize>(&self, s: S, work: &mut [F]) {
        let (span, twiddles) = (self.span, &self.twiddles.as_chunks::<RADIX>().0[..self.span]);
        for mut group in work.chunks_mut(span * RADIX) {
            // Rows of a known length spare the inner loop its bounds checks.
            let rows: [&mut [F]; RADIX] = std::array::from_fn(
                #[inline(always)]
                |_| {
                    let row;
                    (row, group) = std::mem::take(&mut group).split_at_mut(span);
                    row
                },
            );
            for (offset, twiddles) in twiddles.iter().enumerate() {
                for part in Part::all::<S>() {
                    let mut v = [rows[0][offset].read(s, part, 0); LANES];
                    unrolled!(wide i < RADIX, {
                        if i > 0 {
                            v[i] = F::apply(s, rows[i % RADIX][offset].read(s, part, 0), &twiddles[i % RADIX]);
                        }
                    });
                    butterfly::<_, _, RADIX>(s, &mut v);
                    unrolled!(wide i < RADIX, { rows[i % RADIX][offset].write(part, v[i], 0) });
                }
            }
        }
    }
}
