//! Adds a time-domain precoder and a sink from outside the crate, and cancels the run from the sink:
//! `cargo run --release --example own_sink`

use rustfft::{Fft, FftPlanner};
use signbeam::{Cancel, ChannelState, Complex32, Error, Samples, Scenario, Shape, Sink, TimeDomainPrecoder};
use std::f32::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

const ITERATIONS: usize = 20;

/// Gradient descent on the users' squared error, with each sample held inside the one-bit DAC's square.
struct ProjectedGradient;

struct Design {
    shape: Shape,
    /// Axes: subcarrier, user, antenna.
    response: Vec<Complex32>,
}

struct Scratch {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    spare: Vec<Complex32>,
    /// Both have the axes antenna, bin.
    spectra: Vec<Complex32>,
    gradient: Vec<Complex32>,
}

impl TimeDomainPrecoder for ProjectedGradient {
    type Design = Design;
    type Scratch = Scratch;

    fn name(&self) -> &str {
        "projected-gradient"
    }

    fn design(&self, channel: &ChannelState) -> Result<Design, Error> {
        Ok(Design { shape: channel.shape, response: channel.response.clone() })
    }

    fn scratch(&self, shape: &Shape) -> Scratch {
        let mut planner = FftPlanner::new();
        let forward = planner.plan_fft_forward(shape.fft);
        let inverse = planner.plan_fft_inverse(shape.fft);
        let spare = vec![Complex32::ZERO; forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len())];
        let spectra = vec![Complex32::ZERO; shape.antennas * shape.fft];
        Scratch { forward, inverse, spare, gradient: spectra.clone(), spectra }
    }

    fn precode(&self, design: &Design, scratch: &mut Scratch, symbols: &[Complex32], waveform: &mut [Complex32]) {
        let Shape { antennas, fft, .. } = design.shape;
        let limit = design.shape.envelope() * FRAC_1_SQRT_2;
        let step = 1.0 / antennas as f32 / (fft as f32).sqrt();
        for _ in 0..ITERATIONS {
            scratch.spectra.copy_from_slice(waveform);
            scratch.forward.process_with_scratch(&mut scratch.spectra, &mut scratch.spare);
            find_gradient(design, symbols, &scratch.spectra, &mut scratch.gradient);
            scratch.inverse.process_with_scratch(&mut scratch.gradient, &mut scratch.spare);
            for (sample, gradient) in waveform.iter_mut().zip(&scratch.gradient) {
                let moved = *sample + gradient * step;
                *sample = Complex32::new(moved.re.clamp(-limit, limit), moved.im.clamp(-limit, limit));
            }
        }
    }
}

/// `Hᴴ (gain s - H x)` on each subcarrier, from the plain sums of a forward FFT.
fn find_gradient(design: &Design, symbols: &[Complex32], spectra: &[Complex32], gradient: &mut [Complex32]) {
    let Shape { antennas, users, fft, .. } = design.shape;
    // Aiming at about all that the array can give drives most samples into the square's corners.
    let gain = (0.8 * antennas as f32 / users as f32).sqrt();
    gradient.fill(Complex32::ZERO);
    for (index, (symbol, links)) in symbols.iter().zip(design.response.chunks(antennas)).enumerate() {
        let bin = design.shape.bin(index / users);
        let received: Complex32 = links.iter().zip(spectra[bin..].iter().step_by(fft)).map(|(h, x)| h * x).sum();
        let error = symbol * gain - received / (fft as f32).sqrt();
        for (sum, link) in gradient[bin..].iter_mut().step_by(fft).zip(links) {
            *sum += link.conj() * error;
        }
    }
}

/// Counts how often the first antenna's in-phase DAC switches, until it has seen enough.
struct SwitchCounter {
    samples: usize,
    switches: usize,
    cancel: Cancel,
}

impl Sink for SwitchCounter {
    fn consume(&mut self, samples: &Samples) -> Result<(), Error> {
        let antenna = samples.channel(0);
        self.samples += antenna.len();
        self.switches += antenna.windows(2).filter(|pair| pair[0].re != pair[1].re).count();
        if self.samples >= 10_000 {
            self.cancel.cancel();
        }
        Ok(())
    }
}

fn main() -> Result<(), Error> {
    let scenario = Scenario::new().set("antennas", 32)?.set("fft", 128)?.set("modulation", "16qam")?.set("snr", 20)?;
    let ours = scenario.clone().with_time_domain_precoder(ProjectedGradient);
    for (name, scenario) in [("projected-gradient", ours.clone()), ("zf", scenario.set("precoder", "zf")?)] {
        let report = scenario.set("symbols", 100)?.loopback()?;
        println!("{name}: BER {:.2e}", report.number("ber").unwrap_or(f64::NAN));
    }

    let cancel = Cancel::new();
    let mut counter = SwitchCounter { samples: 0, switches: 0, cancel: cancel.clone() };
    ours.set("frames", "off")?.with_cancel(cancel).stream(&mut counter)?;
    println!("The first DAC switched {} times in {} samples.", counter.switches, counter.samples);
    Ok(())
}
