//! From what is known of a channel to what the stages use. All of this runs off the hot path.

use super::Chain;
use super::chain::Synthesis;
use crate::channel::{Knowledge, Provenance, Served};
use crate::error::{Result, bad_input};
use crate::precode::linear::{LinearDesign, Weights, singular_slot};
use crate::precode::{DesignNotes, Designed, Precoding, Setup, Subset};
use crate::simd::{Lanes, Words};
use serde::{Deserialize, Serialize};
use std::time::{Duration, Instant};

/// A design as the precoder made it.
pub enum Solution {
    Linear(LinearDesign),
    SymbolLevel(Box<dyn Designed>, DesignNotes),
}

/// A design in the form that the chain's route takes.
pub(super) enum Packed {
    Weights(Box<dyn Weights<Lanes>>),
    ShortWeights(Box<dyn Weights<Words>>),
    SymbolLevel(Box<dyn Designed>),
}

/// What the stages need of one channel. It holds nothing of the true one.
pub struct Design {
    pub(super) packed: Packed,
    /// The DAC's output amplitude at each antenna.
    pub(super) amplitudes: Vec<f32>,
    /// The factor from a gain that the precoder declares to that on the true channel.
    pub(super) channel_scale: f32,
    notes: DesignNotes,
    /// The users could not all be told apart.
    degenerate: bool,
    /// The frame that its channel was sounded in.
    #[cfg_attr(not(feature = "soapy"), allow(dead_code, reason = "only radios use it"))]
    pub sounded_in: Option<u64>,
    /// The time from the channel to this.
    pub took: Duration,
}

impl Chain {
    pub fn design(&self, knowledge: &Knowledge) -> Result<Design> {
        Ok(self.design_and_inspect(knowledge, |_| ())?.0)
    }

    /// `inspect` sees the design at full precision, before it is packed. Its time is not the design's.
    pub fn design_and_inspect<T>(
        &self,
        knowledge: &Knowledge,
        inspect: impl FnOnce(&Solution) -> T,
    ) -> Result<(Design, T)> {
        let setup = self.setup();
        let degenerate = self.is_degenerate(knowledge)?;
        let solving = Instant::now();
        let solution = self.solve(knowledge)?;
        let solved_in = solving.elapsed();
        let inspected = inspect(&solution);
        let packing = Instant::now();
        let (amplitudes, channel_scale, notes) = match &solution {
            // Weights declare no gain, so the scale of their channel drops out.
            Solution::Linear(linear) => (linear.amplitudes.clone(), 1.0, linear.notes),
            Solution::SymbolLevel(_, notes) => (vec![setup.envelope(); setup.antennas], knowledge.scale, *notes),
        };
        let design = Design {
            packed: self.pack(solution),
            amplitudes,
            channel_scale,
            notes,
            degenerate,
            sounded_in: if let Provenance::Sounding(frame) = knowledge.provenance { Some(frame) } else { None },
            took: solved_in + packing.elapsed(),
        };
        Ok((design, inspected))
    }

    /// Whether the users' channels are dependent. In a file that is the user's to mend, if the precoder cannot cope.
    fn is_degenerate(&self, knowledge: &Knowledge) -> Result<bool> {
        if matches!(knowledge.provenance, Provenance::FullRankModel) {
            return Ok(false);
        }
        let setup = self.setup();
        let precoder = &self.config.precoder;
        match (singular_slot(setup.isa, &setup.grid, knowledge.channel.response()), &knowledge.provenance) {
            (Some(slot), Provenance::File(file, drop)) if !precoder.traits.serves.dependent_users => Err(bad_input!(
                "drop {drop} of {} is singular (at frequency index {}), so {} cannot separate its users; use fewer --users, or --precoder wf or maxmin",
                file.name,
                setup.grid.slot_frequency(slot),
                precoder.name
            )),
            (slot, _) => Ok(slot.is_some()),
        }
    }

    fn solve(&self, knowledge: &Knowledge) -> Result<Solution> {
        let Knowledge { channel, noise_power, served, .. } = knowledge;
        match (&self.precoding, served) {
            (precoding, None) => solve_with(precoding, knowledge),
            (Precoding::Linear(linear), Some(served)) => {
                Ok(Solution::Linear(linear.design_for_some(&served.users, channel, *noise_power)))
            }
            (Precoding::SymbolLevel(_), Some(served)) => self.solve_for_some(served, knowledge),
        }
    }

    /// A symbol-level precoder is built for a count of users, so fewer users need one of their own.
    fn solve_for_some(&self, Served { users, threads }: &Served, knowledge: &Knowledge) -> Result<Solution> {
        let recipe = &self.config.precoder;
        let fewer = recipe.build(&Setup { users: users.len(), ..self.setup().clone() })?;
        let solution = solve_with(&fewer, knowledge)?;
        let Solution::SymbolLevel(designed, notes) = solution else { return Ok(solution) };
        let scratches = (0..*threads).map(|_| fewer.scratch()).collect();
        let subset = Subset::new(designed, self.setup(), users, recipe.traits.together, scratches);
        Ok(Solution::SymbolLevel(Box::new(subset), notes))
    }

    fn pack(&self, solution: Solution) -> Packed {
        match (solution, &self.synthesis) {
            (Solution::SymbolLevel(designed, _), _) => Packed::SymbolLevel(designed),
            (Solution::Linear(linear), Synthesis::Short(_)) => {
                Packed::ShortWeights(linear.into_short_weights(self.setup(), self.symbol_peak()))
            }
            (Solution::Linear(linear), _) => Packed::Weights(linear.into_weights(self.setup())),
        }
    }
}

fn solve_with(precoding: &Precoding, Knowledge { channel, noise_power, .. }: &Knowledge) -> Result<Solution> {
    match precoding {
        Precoding::Linear(linear) => Ok(Solution::Linear(linear.design(channel, *noise_power))),
        Precoding::SymbolLevel(precoder) => {
            let (designed, notes) = precoder.clone().designed(channel, *noise_power)?;
            Ok(Solution::SymbolLevel(designed, notes))
        }
    }
}

/// What the designs that a run used had to report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DesignLog {
    pub designs: u64,
    pub degenerate: u64,
    pub at_iteration_limit: u64,
    /// Designs in which some user's SQINR is under its target, and the lowest ratio of the two.
    pub under_target: u64,
    pub target_ratio: Option<f64>,
    #[serde(skip)]
    pub took: Duration,
    #[serde(skip)]
    pub dither_level_sum: f64,
    #[serde(skip)]
    pub predicted_ser_sum: Option<f64>,
}

impl DesignLog {
    pub fn add(&mut self, design: &Design) {
        self.merge(&DesignLog {
            designs: 1,
            degenerate: design.degenerate.into(),
            at_iteration_limit: design.notes.hit_iteration_limit.into(),
            under_target: design.notes.target_ratio.is_some_and(|ratio| ratio < 1.0).into(),
            target_ratio: design.notes.target_ratio,
            took: design.took,
            dither_level_sum: design.notes.dither_level,
            predicted_ser_sum: design.notes.predicted_ser,
        });
    }

    pub fn merge(&mut self, other: &DesignLog) {
        self.designs += other.designs;
        self.degenerate += other.degenerate;
        self.at_iteration_limit += other.at_iteration_limit;
        self.under_target += other.under_target;
        self.target_ratio = self.target_ratio.into_iter().chain(other.target_ratio).reduce(f64::min);
        self.took += other.took;
        self.dither_level_sum += other.dither_level_sum;
        self.predicted_ser_sum = self.predicted_ser_sum.into_iter().chain(other.predicted_ser_sum).reduce(|a, b| a + b);
    }
}
