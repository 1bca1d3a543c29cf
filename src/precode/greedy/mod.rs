//! Greedy searches over the DAC's alphabet (Sohrabi, Liu and Yu), on one carrier and with OFDM.

mod descent;
mod flat;
mod magiq;
pub mod range;
mod reference;
mod search;
mod time;

use super::{Precoder, Setup};
use crate::error::{Result, require};
use crate::frontend::Dac;

#[derive(Clone, Debug)]
pub struct GreedySettings {
    /// The last antennas, which are searched exhaustively. `None` takes about 65536 combinations.
    pub exhaustive: Option<usize>,
    /// A factor on the paper's constellation range.
    pub range: f64,
    /// Whether the infinite-resolution reference limits each antenna's power, or the total.
    pub limit_each_antenna: bool,
}

pub fn greedy(setup: Setup) -> Result<Precoder> {
    if setup.grid.fft > 1 {
        return Precoder::symbol_level(descent::Descent::<time::InOrder>::new(setup, "greedy"));
    }
    match setup.dac {
        Dac::Ideal => Precoder::symbol_level(reference::Reference::new(setup)),
        _ => per_subcarrier(setup),
    }
}

pub fn per_subcarrier(setup: Setup) -> Result<Precoder> {
    needs_coarse_dac(&setup, "greedy-subcarrier")?;
    Precoder::symbol_level(flat::Flat::new(setup))
}

pub fn magiq(setup: Setup) -> Result<Precoder> {
    Precoder::symbol_level(descent::Descent::<magiq::BestFirst>::new(setup, "magiq"))
}

fn needs_coarse_dac(setup: &Setup, name: &str) -> Result<()> {
    require!(
        setup.dac != Dac::Ideal,
        "{name} searches a DAC's alphabet: use --dac one-bit or phase:B, or zf or wf with an ideal DAC"
    );
    Ok(())
}
