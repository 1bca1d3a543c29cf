//! From what is known of a channel to what the stages use, one design after another.
//!
//! A workshop holds on to every design that it makes, so that no hot thread is the last to let go of one. Linear weights
//! that all others have let go of are filled again, and so a running stream takes no new memory.

use super::Chain;
use super::design::{Design, Packed};
use crate::channel::{Knowledge, Provenance, Served};
use crate::error::{Result, bad_input, failure};
use crate::precode::linear::{Linear, LinearDesign, LinearRoom, Packer, singular_subcarrier};
use crate::precode::{DesignNotes, Designed, Precoding, Setup, Subset};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub struct Workshop<'a> {
    chain: &'a Chain,
    linear: Option<(&'a Linear, LinearRoom, Packer)>,
    made: Vec<Arc<Design>>,
}

impl<'a> Workshop<'a> {
    pub fn new(chain: &'a Chain) -> Workshop<'a> {
        let linear = match &chain.precoding {
            Precoding::Linear(linear) => Some((&**linear, linear.room(), Packer::new(linear, chain.wide_weights()))),
            Precoding::SymbolLevel(_) => None,
        };
        Workshop { chain, linear, made: Vec::new() }
    }

    /// The last design at full precision, if it is linear.
    pub fn linear_design(&self) -> Option<&LinearDesign> {
        self.linear.as_ref().map(|(_, room, _)| &room.design)
    }

    pub fn design(&mut self, knowledge: &Knowledge) -> Result<Arc<Design>> {
        self.design_after(Duration::ZERO, knowledge)
    }

    /// `spent` is the time that went into the knowledge, and counts as the design's.
    pub fn design_after(&mut self, spent: Duration, knowledge: &Knowledge) -> Result<Arc<Design>> {
        let degenerate = self.is_degenerate(knowledge)?;
        let place = match self.weigh(knowledge)? {
            Some(place) => place,
            None => self.solve_symbol_level(knowledge)?,
        };
        let design = sole(&mut self.made[place])?;
        design.took += spent;
        design.degenerate = degenerate;
        design.sounded_in = if let Provenance::Sounding(frame) = knowledge.provenance { Some(frame) } else { None };
        Ok(self.made[place].clone())
    }

    /// Whether the users' channels are dependent. In a file that is the user's to mend, if the precoder cannot cope.
    fn is_degenerate(&mut self, Knowledge { channel, provenance, served, .. }: &Knowledge) -> Result<bool> {
        let (setup, precoder) = (self.chain.setup(), &self.chain.config.precoder);
        let subcarrier = match (provenance, &mut self.linear, served) {
            (Provenance::FullRankModel, ..) => None,
            (_, Some((linear, room, _)), None) => linear.singular_subcarrier(channel, room),
            _ => singular_subcarrier(setup, channel),
        };
        match (subcarrier, provenance) {
            (Some(subcarrier), Provenance::File(file, drop)) if !precoder.traits.serves.dependent_users => {
                Err(bad_input!(
                    "drop {drop} of {} is singular (at frequency index {}), so {} cannot separate its users; use fewer --users, or --precoder wf or maxmin",
                    file.name,
                    setup.grid.frequency(subcarrier),
                    precoder.name
                ))
            }
            _ => Ok(subcarrier.is_some()),
        }
    }

    /// Makes linear weights, and returns their place. `None` if the precoder has none.
    fn weigh(&mut self, Knowledge { channel, noise_power, served, .. }: &Knowledge) -> Result<Option<usize>> {
        let Some((linear, room, packer)) = &mut self.linear else { return Ok(None) };
        let solving = Instant::now();
        match served {
            None => linear.design(channel, *noise_power, room),
            Some(served) => linear.design_for_some(&served.users, channel, *noise_power, &mut room.design),
        }
        let form = self.chain.weights_for(&room.design);
        let solved_in = solving.elapsed();

        let fits = |design: &Design| design.weights().is_some_and(|weights| weights.has_form(form));
        let free = self.made.iter().position(|design| Arc::strong_count(design) == 1 && fits(design));
        let place = free.unwrap_or_else(|| {
            // Weights declare no gain, so the scale of their channel drops out.
            self.made.push(blank(Packed::Weights(packer.allocate(form)), &linear.setup, 1.0));
            self.made.len() - 1
        });

        let packing = Instant::now();
        let design = sole(&mut self.made[place])?;
        if let Packed::Weights(weights) = &mut design.packed {
            packer.pack(&room.design, weights);
        }
        design.amplitudes.copy_from_slice(&room.design.amplitudes);
        design.notes = room.design.notes;
        design.took = solved_in + packing.elapsed();
        Ok(Some(place))
    }

    /// Returns the design's place.
    fn solve_symbol_level(&mut self, knowledge: &Knowledge) -> Result<usize> {
        self.made.retain(|design| Arc::strong_count(design) > 1);
        let solving = Instant::now();
        let (designed, notes) = match &knowledge.served {
            None => solve_with(&self.chain.precoding, knowledge)?,
            Some(served) => self.solve_for_some(served, knowledge)?,
        };
        let mut made = blank(Packed::SymbolLevel(designed), self.chain.setup(), knowledge.scale);
        let design = sole(&mut made)?;
        design.notes = notes;
        design.took = solving.elapsed();
        self.made.push(made);
        Ok(self.made.len() - 1)
    }

    /// A symbol-level precoder is built for a count of users, so fewer users need one of their own.
    fn solve_for_some(&self, Served { users, threads }: &Served, knowledge: &Knowledge) -> Result<Solved> {
        let (recipe, setup) = (&self.chain.config.precoder, self.chain.setup());
        let fewer = recipe.build(&Setup { users: users.len(), ..setup.clone() })?;
        let (designed, notes) = solve_with(&fewer, knowledge)?;
        let scratches = (0..*threads).map(|_| fewer.scratch()).collect();
        Ok((Box::new(Subset::new(designed, setup, users, recipe.traits.together, scratches)), notes))
    }
}

type Solved = (Box<dyn Designed>, DesignNotes);

fn solve_with(precoding: &Precoding, Knowledge { channel, noise_power, .. }: &Knowledge) -> Result<Solved> {
    match precoding {
        Precoding::SymbolLevel(precoder) => precoder.clone().designed(channel, *noise_power),
        Precoding::Linear(_) => Err(failure!("linear weights were taken for a symbol-level precoder")),
    }
}

fn blank(packed: Packed, setup: &Setup, channel_scale: f32) -> Arc<Design> {
    Arc::new(Design {
        packed,
        amplitudes: vec![setup.envelope(); setup.antennas],
        channel_scale,
        notes: DesignNotes::default(),
        degenerate: false,
        sounded_in: None,
        took: Duration::ZERO,
    })
}

fn sole(design: &mut Arc<Design>) -> Result<&mut Design> {
    Arc::get_mut(design).ok_or_else(|| failure!("a design was still in use when it was made again"))
}
