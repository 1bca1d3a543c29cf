//! A unitary FFT on rows of [`Lanes`], for powers of two from 64 to 16384.
//!
//! With `N = 16 R`, it runs `R`-point transforms down the vectors, sixteen at a time, then one twiddle, one transpose
//! and a 16-point transform. Real and imaginary parts stay apart, so the transpose is the only shuffle.

use super::butterfly::{butterfly, transpose};
use super::{Cv, Isa, LANES, Lanes, Simd, SimdBase, dispatch, f32x16, unrolled};
use num_complex::{Complex32, Complex64};
use std::f64::consts::TAU;

/// In a block map: this block of sixteen values is not stored. It reads as zero and is not written.
pub const ABSENT: u16 = u16::MAX;

pub struct LaneFft {
    isa: Isa,
    vectors: usize,
    first_radix: usize,
    later_passes: Vec<Pass>,
    lane_twiddles: Vec<Lanes>,
    /// Where the first pass finds each of its inputs.
    sources: Vec<u16>,
    targets: Vec<u16>,
    input_width: usize,
    output_width: usize,
    /// 1 for the forward transform, which is the inverse with real and imaginary parts exchanged.
    real_part: usize,
}

struct Pass {
    radix: usize,
    span: usize,
    twiddles: Vec<Complex32>,
}

fn radices(size: usize) -> Option<&'static [usize]> {
    Some(match size {
        64 => &[4],
        128 => &[8],
        256 => &[16],
        512 => &[8, 4],
        1024 => &[8, 8],
        2048 => &[16, 8],
        4096 => &[8, 8, 4],
        8192 => &[8, 8, 8],
        16384 => &[16, 8, 8],
        _ => return None,
    })
}

fn phasor(turns: usize, of: usize, amplitude: f64) -> Complex32 {
    let value = Complex64::from_polar(amplitude, TAU * turns as f64 / of as f64);
    Complex32::new(value.re as f32, value.im as f32)
}

impl LaneFft {
    pub fn supports(size: usize) -> bool {
        radices(size).is_some()
    }

    /// `sources[b]` and `targets[b]` say where a row keeps block `b` of the input and of the output.
    pub fn new(isa: Isa, forward: bool, sources: &[u16], targets: &[u16]) -> Option<LaneFft> {
        let (vectors, size) = (sources.len(), sources.len() * LANES);
        let radices = radices(size)?;
        let mut order: Vec<usize> = (0..radices[0]).collect();
        let mut later_passes = Vec::new();
        for &radix in &radices[1..] {
            let span = order.len();
            let twiddles = (0..span * radix).map(|i| phasor(i / radix * (i % radix), span * radix, 1.0)).collect();
            later_passes.push(Pass { radix, span, twiddles });
            order = (0..radix).flat_map(|phase| order.iter().map(move |index| index * radix + phase)).collect();
        }
        let unitary = (size as f64).sqrt().recip();
        let stored = |map: &[u16]| map.iter().filter(|&&block| block != ABSENT).count();
        Some(LaneFft {
            isa,
            vectors,
            first_radix: radices[0],
            later_passes,
            lane_twiddles: (0..vectors).map(|row| Lanes::from_fn(|lane| phasor(row * lane, size, unitary))).collect(),
            sources: order.iter().map(|&block| sources[block]).collect(),
            targets: targets.to_vec(),
            input_width: stored(sources),
            output_width: stored(targets),
            real_part: usize::from(forward),
        })
    }

    pub fn work_len(&self) -> usize {
        self.vectors.max(LANES)
    }

    /// Transforms each row of `input` into the same row of `output`.
    pub fn run(&self, input: &[Lanes], output: &mut [Lanes], work: &mut [Lanes]) {
        // Short rows share a transpose, so that its sixteen vectors are all in use.
        let together = (LANES / self.vectors).max(1);
        let outputs = output.chunks_mut(self.output_width * together);
        for (rows, output) in input.chunks(self.input_width * together).zip(outputs) {
            for (row, work) in rows.chunks_exact(self.input_width).zip(work.chunks_exact_mut(self.vectors)) {
                match self.first_radix {
                    4 => self.first_pass::<4>(row, work),
                    8 => self.first_pass::<8>(row, work),
                    _ => self.first_pass::<16>(row, work),
                }
            }
            for pass in &self.later_passes {
                match pass.radix {
                    4 => dispatch!(self.isa, s => pass.run::<_, 4>(s, work)),
                    _ => dispatch!(self.isa, s => pass.run::<_, 8>(s, work)),
                }
            }
            match self.vectors {
                4 => dispatch!(self.isa, s => self.last_pass_of_short_rows::<_, 4>(s, work, output)),
                8 => dispatch!(self.isa, s => self.last_pass_of_short_rows::<_, 8>(s, work, output)),
                _ => dispatch!(self.isa, s => self.last_pass(s, work, output)),
            }
        }
    }

    fn first_pass<const RADIX: usize>(&self, row: &[Lanes], work: &mut [Lanes]) {
        let real = self.real_part & 1;
        dispatch!(self.isa, s => {
            for (sources, work) in self.sources.as_chunks::<RADIX>().0.iter().zip(work.as_chunks_mut::<RADIX>().0) {
                let mut v = [Cv::zero(s); LANES];
                unrolled!(wide i < RADIX, {
                    let block = row.get(usize::from(sources[i % RADIX])).unwrap_or(&Lanes::ZERO);
                    let parts: &[[f32; LANES]; 2] = bytemuck::cast_ref(block);
                    v[i] = Cv {
                        re: f32x16::load_array_ref(s, &parts[real]),
                        im: f32x16::load_array_ref(s, &parts[1 - real]),
                    };
                });
                butterfly::<_, RADIX>(s, &mut v);
                unrolled!(wide i < RADIX, { work[i % RADIX].store(v[i]) });
            }
        })
    }

    #[inline(always)]
    fn last_pass<S: Simd>(&self, s: S, work: &[Lanes], output: &mut [Lanes]) {
        let (real, stride) = (self.real_part & 1, self.vectors / LANES);
        let tiles = work.as_chunks::<LANES>().0.iter().zip(self.lane_twiddles.as_chunks::<LANES>().0);
        for (tile, (work, twiddles)) in tiles.enumerate() {
            let mut v = [Cv::zero(s); LANES];
            unrolled!(wide i < LANES, { v[i] = work[i].load(s) * twiddles[i].load(s) });
            transpose(&mut v);
            butterfly::<_, LANES>(s, &mut v);
            unrolled!(wide i < LANES, {
                if let Some(block) = output.get_mut(usize::from(self.targets[i * stride + tile])) {
                    let parts: &mut [[f32; LANES]; 2] = bytemuck::cast_mut(block);
                    v[i].re.store_array(&mut parts[real]);
                    v[i].im.store_array(&mut parts[1 - real]);
                }
            });
        }
    }

    #[inline(always)]
    fn last_pass_of_short_rows<S: Simd, const VECTORS: usize>(&self, s: S, work: &mut [Lanes], output: &mut [Lanes]) {
        let (real, work, twiddles) = (self.real_part & 1, &mut work[..LANES], &self.lane_twiddles[..VECTORS]);
        let mut v = [Cv::zero(s); LANES];
        unrolled!(wide i < LANES, { v[i] = work[i].load(s) * twiddles[i % VECTORS].load(s) });
        transpose(&mut v);
        butterfly::<_, LANES>(s, &mut v);
        unrolled!(wide i < LANES, { work[i].store(v[i]) });
        for (row, output) in output.chunks_exact_mut(self.output_width).enumerate() {
            for (pieces, &target) in work.chunks_exact(LANES / VECTORS).zip(&self.targets) {
                let Some(block) = output.get_mut(usize::from(target)) else { continue };
                let parts: &mut [[f32; LANES]; 2] = bytemuck::cast_mut(block);
                for (index, piece) in pieces.iter().enumerate() {
                    parts[real].as_chunks_mut::<VECTORS>().0[index] = piece.re.as_chunks().0[row];
                    parts[1 - real].as_chunks_mut::<VECTORS>().0[index] = piece.im.as_chunks().0[row];
                }
            }
        }
    }
}

impl Pass {
    #[inline(always)]
    fn run<S: Simd, const RADIX: usize>(&self, s: S, work: &mut [Lanes]) {
        let span = self.span;
        for group in work.chunks_exact_mut(span * RADIX) {
            for (offset, twiddles) in self.twiddles.as_chunks::<RADIX>().0.iter().enumerate() {
                let mut v = [Cv::zero(s); LANES];
                unrolled!(wide i < RADIX, {
                    let value = group[i * span + offset].load(s);
                    v[i] = if i == 0 { value } else { value * Cv::splat(s, twiddles[i % RADIX]) };
                });
                butterfly::<_, RADIX>(s, &mut v);
                unrolled!(wide i < RADIX, { group[i * span + offset].store(v[i]) });
            }
        }
    }
}
