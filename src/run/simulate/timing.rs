//! The timing of a receiver that is told the channel. It takes out the delay that grouped weights leave to each user.

use crate::channel::Air;
use crate::simd::{Isa, Planes, dispatch};

pub struct Timing {
    isa: Isa,
    aligned: Planes,
}

impl Timing {
    pub fn new(air: &Air) -> Timing {
        Timing { isa: air.isa, aligned: Planes::zeroed(air.users, air.grid.blocks()) }
    }

    /// `heard` times the `advances`, if there are any. All have the axes user, block.
    pub fn align<'a>(&'a mut self, heard: &'a Planes, advances: Option<&Planes>) -> &'a Planes {
        let Some(advances) = advances else { return heard };
        dispatch!(self.isa, s => for ((aligned, heard), advance) in self.aligned.iter_mut().zip(heard.iter()).zip(advances.iter()) {
            aligned.store(heard.load(s) * advance.load(s));
        });
        &self.aligned
    }
}
