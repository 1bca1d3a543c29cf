//! Maximum safety margin: Jedda, Mezghani, Swindlehurst and Nossek, "Quantized constant envelope precoding with PSK and QAM
//! signaling", IEEE Transactions on Wireless Communications 17(12), 2018. It serves a flat K × M channel `H` on one carrier.
//!
//! ```text
//! maximize δ    so that each user's (H x)ₖ lies at least δ inside the decision region of its symbol,
//!               and each antenna's xₘ lies within the polygon of the DAC's Q points
//! ```
//!
//! That is a linear program, whose solution is then quantized. A regular polygon with Q corners is the sum of Q / 2 line
//! segments. Writing each antenna's sample as that sum turns the paper's polygon constraints into plain ranges, so more
//! phases add columns but no rows.

mod simplex;
#[cfg(test)]
mod tests;

use super::{Entry, ITERATIONS, Job, Recipe, Serves, Setup, SymbolLevel, Traits};
use crate::base::error::{Result, require};
use crate::channel::Channel;
use crate::modem::{BlindLaw, GainLaw};
use crate::options::{Choice, Count, Fixed, OptionReader, Part, about};
use crate::simd::{Cf32x16, Row};
use num_complex::{Complex32, Complex64};
use simplex::Simplex;
use std::f64::consts::{PI, TAU};

pub const MSM: Entry = Entry {
    name: "msm",
    title: "MSM",
    summary: "Maximum safety margin of Jedda et al., for one carrier and a flat channel",
    options: &[&ITERATIONS, &TOGETHER, &SCALE_PER_USER],
    iterations: None,
    read,
};

static TOGETHER: Fixed<Count> = Fixed {
    about: about("msm-block", "SYMBOLS", Part::Transmitter, "Symbols that msm solves together with one scale"),
    kind: Count(1, 128),
    default: 1,
};

static SCALE_PER_USER: Fixed<Choice<bool>> = Fixed {
    about: about("msm-scale", "SCOPE", Part::Transmitter, "The QAM scale of msm"),
    kind: Choice(&[("shared", false), ("per-user", true)]),
    default: false,
};

/// The tableau of the largest problem that is taken, in entries.
const LARGEST_TABLEAU: usize = 1 << 24;

#[derive(Clone, Copy)]
struct Options {
    /// Symbols that share one margin and one scale.
    together: usize,
    scale_per_user: bool,
    most_pivots: Option<usize>,
}

impl Options {
    fn read(reader: &mut OptionReader) -> Result<Options> {
        Ok(Options {
            together: reader.get(&TOGETHER)?,
            scale_per_user: reader.get(&SCALE_PER_USER)?,
            most_pivots: reader.optional(&ITERATIONS)?,
        })
    }
}

fn read(setup: &Setup, reader: &mut OptionReader) -> Result<Recipe> {
    let options = Options::read(reader)?;
    let is_psk = setup.constellation.modulation.is_psk();
    let traits = Traits {
        gain: GainLaw { blind: BlindLaw::Magnitude, overshoots: true, ..GainLaw::FLAT },
        serves: Serves { any_symbols: false, ..Traits::SYMBOL_LEVEL.serves },
        together: options.together,
        ..Traits::SYMBOL_LEVEL
    };
    let recipe = Recipe::symbol_level(MSM.name, traits, move |setup| Msm::new(setup, options));
    Ok(recipe.idle_if(is_psk, &[&SCALE_PER_USER], "on PSK"))
}

struct Msm {
    setup: Setup,
    options: Options,
    /// Half of each edge of the polygon whose corners are the DAC's points.
    segments: Vec<Complex64>,
    /// Columns: the margin, then these scales, then each symbol's antennas and segments.
    scales: usize,
}

struct MsmDesign {
    /// What each segment of each antenna adds at each user. Axes: user, antenna, segment.
    reach: Vec<Complex64>,
    /// No margin or scale can be larger.
    bound: f64,
}

struct Scratch {
    simplex: Simplex,
    solution: Vec<f64>,
}

impl Msm {
    fn new(setup: Setup, options: Options) -> Result<Msm> {
        require!(
            setup.grid.fft == 1,
            "msm is for one carrier: use --fft 1, or with OFDM use cascade, squid, greedy, magiq or a linear precoder"
        );
        require!(
            setup.taps == Some(1) || setup.taps.is_none(),
            "msm is for a flat channel: use --channel rayleigh:1 or a file with one tap"
        );
        let phases = setup.dac.alphabet().len();
        require!(
            (4..=16).contains(&phases),
            "msm needs 4, 8 or 16 phases: use --dac one-bit, phase:3 or phase:4, or squid for other DACs"
        );
        let half_edge = (PI / phases as f64).sin();
        let segments =
            (0..phases / 2).map(|edge| Complex64::from_polar(half_edge, TAU * edge as f64 / phases as f64)).collect();
        let scales = match setup.constellation.modulation.is_psk() {
            true => 0,
            false if options.scale_per_user => setup.users,
            false => 1,
        };
        let msm = Msm { setup, options, segments, scales };
        let (rows, columns) = msm.size(options.together);
        require!(
            rows * columns <= LARGEST_TABLEAU,
            "msm's linear program would have {rows} rows and {columns} columns; lower --msm-block, --users or the DAC's phases"
        );
        Ok(msm)
    }

    fn columns_per_symbol(&self) -> usize {
        self.setup.antennas * self.segments.len()
    }

    /// The most rows, and the columns, for this many symbols.
    fn size(&self, symbols: usize) -> (usize, usize) {
        (4 * self.setup.users * symbols + self.scales, 1 + self.scales + symbols * self.columns_per_symbol())
    }

    /// Solves the relaxed problem for antenna amplitudes of at most one. Returns whether it reached the optimum.
    fn relax(&self, design: &MsmDesign, scratch: &mut Scratch, symbols: &[Cf32x16]) -> bool {
        let (users, constellation) = (self.setup.users, &self.setup.constellation);
        let (simplex, (rows, columns)) = (&mut scratch.simplex, self.size(symbols.len() / users));
        simplex.reset(columns, |column| if column <= self.scales { (0.0, design.bound) } else { (-1.0, 1.0) });
        for (index, symbol) in symbols.iter().enumerate() {
            let (user, first) = (index % users, 1 + self.scales + index / users * self.columns_per_symbol());
            let reach = &design.reach[user * self.columns_per_symbol()..][..self.columns_per_symbol()];
            // The received value lies at least the margin beyond `threshold` scales, in the direction `normal`.
            let mut keep_beyond = |normal: Complex64, threshold: f64| {
                let antennas =
                    reach.iter().enumerate().map(|(offset, step)| (first + offset, -(step * normal.conj()).re));
                let scale = (self.scales > 0).then(|| (1 + user % self.scales, threshold));
                simplex.constrain([(0, 1.0)].into_iter().chain(scale).chain(antennas));
            };
            let point = constellation.points[usize::from(constellation.decide(symbol.get(0)))];
            let point = Complex64::new(point.re.into(), point.im.into());
            if self.scales == 0 {
                let rotation = Complex64::cis(PI / 2.0 - PI / constellation.points.len() as f64);
                keep_beyond(point * rotation, 0.0);
                if constellation.points.len() > 2 {
                    keep_beyond(point * rotation.conj(), 0.0);
                }
                continue;
            }
            for normal in [Complex64::ONE, -Complex64::ONE, Complex64::I, -Complex64::I] {
                let level = ((point * normal.conj()).re / f64::from(constellation.unit)).round();
                // The outermost points have no threshold behind them.
                if level > 1.0 - f64::from(constellation.levels) {
                    keep_beyond(normal, level - 1.0);
                }
            }
        }
        // Equation (37). Only a symbol with an inner level implies it.
        (1..=self.scales).for_each(|scale| simplex.constrain([(0, 1.0), (scale, -1.0)].into_iter()));
        simplex.solve(self.options.most_pivots.unwrap_or(100 + 40 * rows), &mut scratch.solution)
    }

    /// A relaxed sample; `index` counts antennas through the symbols that are solved together.
    fn sample(&self, scratch: &Scratch, index: usize) -> Complex64 {
        let amounts = &scratch.solution[1 + self.scales + index * self.segments.len()..];
        self.segments.iter().zip(amounts).map(|(segment, amount)| segment * amount).sum()
    }
}

impl SymbolLevel for Msm {
    type Design = MsmDesign;
    type Scratch = Scratch;

    fn design(&self, channel: &Channel, _noise_power: f64) -> Result<MsmDesign> {
        let links: Vec<Complex64> = channel
            .response()
            .block(0)
            .iter()
            .map(|link| Complex64::new(link.re[0].into(), link.im[0].into()))
            .collect();
        let strongest =
            links.chunks(self.setup.antennas).map(|row| row.iter().map(|link| link.norm()).sum()).fold(0.0, f64::max);
        let reach = links.iter().flat_map(|link| self.segments.iter().map(move |segment| link * segment)).collect();
        Ok(MsmDesign { reach, bound: strongest })
    }

    fn scratch(&self) -> Scratch {
        let (rows, columns) = self.size(self.options.together);
        Scratch { simplex: Simplex::with_capacity(self.setup.isa, rows, columns), solution: vec![0.0; columns] }
    }

    fn precode(&self, design: &MsmDesign, scratch: &mut Scratch, job: Job) -> bool {
        let optimal = self.relax(design, scratch, job.symbols);
        job.waveform.fill(Cf32x16::ZERO);
        for (index, row) in job.waveform.chunks_exact_mut(1).enumerate() {
            let sample = self.sample(scratch, index);
            row.put(0, Complex32::new(sample.re as f32, sample.im as f32));
        }
        optimal
    }
}
