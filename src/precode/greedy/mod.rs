//! Greedy searches over the DAC's alphabet: Sohrabi, Liu and Yu, "One-bit precoding and constellation range design for
//! massive MIMO with QAM signaling", IEEE Journal of Selected Topics in Signal Processing 12(3), 2018.
//!
//! With a K × M channel `H`, K symbols `s` and a gain `g`, they seek M samples `x` on the DAC's points that make
//! `‖g s - H x‖²` small. Each move gives one antenna the point that most shrinks the residual `g s - H x`. `flat` is the
//! paper's search on one carrier. With OFDM, `descent` makes the same moves on the time samples, through the channel's taps.

mod descent;
mod flat;
mod magiq;
mod range;
mod reference;
mod search;
mod time;

use super::user_weights::{USER_WEIGHTS, UserWeights};
use super::{Entry, ITERATIONS, Memory, Recipe, Setup, Traits};
use crate::base::error::{Result, require};
use crate::frontend::Dac;
use crate::options::{Choice, Count, Fixed, Number, Open, OptionReader, Part, about};
use crate::simd::LANES;
use descent::{Descent, Order};

pub const GREEDY: Entry = Entry {
    name: "greedy",
    title: "Greedy",
    summary: "The search of Sohrabi et al.; with OFDM, on the time samples",
    options: &[&ITERATIONS, &EXHAUSTIVE, &RANGE, &LIMIT_EACH_ANTENNA, &USER_WEIGHTS],
    iterations: Some(DEFAULT_PASSES),
    read: read_greedy,
};

pub const PER_SUBCARRIER: Entry = Entry {
    name: "greedy-subcarrier",
    title: "Greedy per subcarrier",
    summary: "The one-carrier search on each subcarrier, which the IFFT undoes",
    options: &[&EXHAUSTIVE, &RANGE, &LIMIT_EACH_ANTENNA],
    iterations: None,
    read: |_, reader| Ok(on_each_subcarrier(PER_SUBCARRIER.name, FlatOptions::read(reader)?, UserWeights::Equal)),
};

pub const MAGIQ: Entry = Entry {
    name: "magiq",
    title: "MAGIQ",
    summary: "The search on the time samples, with the best antenna first",
    options: &[&ITERATIONS, &USER_WEIGHTS],
    iterations: Some(DEFAULT_PASSES),
    read: |setup, reader| on_samples::<magiq::BestFirst>(MAGIQ.name, setup, reader),
};

const DEFAULT_PASSES: usize = 4;

static EXHAUSTIVE: Open<Count> = Open {
    about: about(
        "exhaustive",
        "ANTENNAS",
        Part::Transmitter,
        "For greedy on one carrier: the last antennas, searched exhaustively",
    ),
    kind: Count(0, flat::MOST_SEARCH_BITS),
    otherwise: "8 with one bit",
};

static RANGE: Fixed<Number> = Fixed {
    about: about(
        "range",
        "FACTOR",
        Part::Transmitter,
        "For greedy on one carrier: a factor on the paper's constellation range",
    ),
    kind: Number(1e-3, 10.0),
    default: 1.0,
};

static LIMIT_EACH_ANTENNA: Fixed<Choice<bool>> = Fixed {
    about: about(
        "power-limit",
        "SCOPE",
        Part::Transmitter,
        "The power that greedy limits with an ideal DAC. Each antenna's is for one user only",
    ),
    kind: Choice(&[("total", false), ("antenna", true)]),
    default: false,
};

/// The options of the paper's own forms, which see one flat channel at a time.
#[derive(Clone, Copy)]
struct FlatOptions {
    exhaustive: Option<usize>,
    range: f64,
    limit_each_antenna: bool,
}

impl FlatOptions {
    fn read(reader: &mut OptionReader) -> Result<FlatOptions> {
        Ok(FlatOptions {
            exhaustive: reader.optional(&EXHAUSTIVE)?,
            range: reader.get(&RANGE)?,
            limit_each_antenna: reader.get(&LIMIT_EACH_ANTENNA)?,
        })
    }

    fn check(self, setup: &Setup) -> Result<()> {
        require!(
            !self.limit_each_antenna || (setup.users == 1 && setup.dac == Dac::Ideal),
            "--power-limit antenna is the paper's reference for one user; use it with --users 1 and --dac ideal"
        );
        Ok(())
    }
}

fn read_greedy(setup: &Setup, reader: &mut OptionReader) -> Result<Recipe> {
    let options = FlatOptions::read(reader)?;
    let with_ofdm = on_samples::<time::InOrder>(GREEDY.name, setup, reader)?;
    if setup.grid.fft > 1 {
        return Ok(with_ofdm.idle_if(true, PER_SUBCARRIER.options, "on greedy with OFDM"));
    }
    let recipe = if setup.dac == Dac::Ideal {
        Recipe::symbol_level(GREEDY.name, Traits::SYMBOL_LEVEL, move |setup| reference::Reference::new(setup, options))
    } else {
        on_each_subcarrier(GREEDY.name, options, UserWeights::Equal.unless_given(reader)?)
    };
    let recipe = recipe.idle_if(true, &[&ITERATIONS], "on greedy with one carrier");
    Ok(recipe.idle_if(setup.dac == Dac::Ideal, &[&EXHAUSTIVE, &USER_WEIGHTS], "with an ideal DAC"))
}

fn on_each_subcarrier(name: &'static str, options: FlatOptions, weights: UserWeights) -> Recipe {
    // The search falls short of the range that it aims at, so the gain is not declared.
    Recipe::symbol_level(name, Traits::SYMBOL_LEVEL, move |setup| {
        needs_coarse_dac(&setup, name)?;
        Ok(weights.around(flat::Flat::new(setup, options)?))
    })
}

fn on_samples<O: Order>(name: &'static str, setup: &Setup, reader: &mut OptionReader) -> Result<Recipe> {
    let passes = reader.optional(&ITERATIONS)?.unwrap_or(DEFAULT_PASSES);
    let weights = UserWeights::Equal.unless_given(reader)?;
    // The response over all bins, and a Gram matrix of the antennas.
    let per_antenna = setup.grid.time_blocks() * LANES * setup.users + setup.antennas;
    let traits = Traits { memory: Memory { per_antenna, ..Traits::SYMBOL_LEVEL.memory }, ..Traits::SYMBOL_LEVEL };
    Ok(Recipe::symbol_level(name, traits, move |setup| {
        needs_coarse_dac(&setup, name)?;
        Ok(weights.around(Descent::<O>::new(setup, passes)))
    }))
}

fn needs_coarse_dac(setup: &Setup, name: &str) -> Result<()> {
    require!(
        setup.dac != Dac::Ideal,
        "{name} searches a DAC's alphabet: use --dac one-bit or phase:B, or zf or wf with an ideal DAC"
    );
    Ok(())
}
