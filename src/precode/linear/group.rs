//! One weight matrix for a group of neighbouring subcarriers, designed on their mean channel.

use crate::channel::{Channel, DelayPhasors, Taps};
use crate::ofdm::Grid;
use crate::simd::{Cv, Isa, LANES, Lanes, Matrices, Reals, SimdBase, dispatch};
use fearless_simd::u8x64;

/// A design has a lane for each group, in order. Groups start at multiples of their size from DC.
pub struct Groups {
    pub grid: Grid,
    pub size: usize,
    /// The subcarriers in each group. Axis: block.
    pub shares: Vec<Reals>,
    /// One subcarrier of each group.
    pub subcarriers: Vec<usize>,
}

impl Groups {
    pub fn new(grid: Grid, size: usize) -> Groups {
        let mut groups = Groups { grid, size, shares: Vec::new(), subcarriers: Vec::new() };
        let blocks = groups.of_slot(grid.slot(grid.subcarriers - 1)) / LANES + 1;
        groups.shares.resize(blocks, Reals::default());
        groups.subcarriers.resize(blocks * LANES, 0);
        for (subcarrier, slot) in grid.slots().enumerate() {
            let group = groups.of_slot(slot);
            groups.shares[group / LANES].0[group % LANES] += 1.0;
            groups.subcarriers[group] = subcarrier;
        }
        groups
    }

    fn of_slot(&self, slot: usize) -> usize {
        let number = |slot: usize| self.grid.slot_frequency(slot).div_euclid(self.size as isize);
        (number(slot) - number(0)) as usize
    }

    pub fn blocks(&self) -> usize {
        self.shares.len()
    }

    pub fn share(&self, group: usize) -> f32 {
        self.shares[group / LANES].0[group % LANES]
    }

    /// An occupied slot's group, and its weight in the group's mean.
    fn place(&self, slot: usize) -> (usize, f32) {
        let group = self.of_slot(slot);
        (group, self.share(group).recip())
    }

    /// Copies each group's matrix to the `smaller` groups within it. Those without a subcarrier get zero.
    pub fn spread(&self, isa: Isa, matrices: &Matrices, smaller: &Groups, spread: &mut Matrices) {
        for (block, shares) in smaller.shares.iter().enumerate() {
            let sources: [usize; LANES] =
                std::array::from_fn(|lane| self.of_slot((block * LANES + lane) * smaller.size));
            // Sixteen neighbours come from two blocks at most.
            let first = sources[0] / LANES;
            let bytes = std::array::from_fn(|byte| (4 * (sources[byte / 4] - first * LANES) + byte % 4) as u8);
            let pairs = matrices.block(first).iter().zip(matrices.block((first + 1).min(matrices.blocks - 1)));
            dispatch!(isa, s => for (entry, (low, high)) in spread.block_mut(block).iter_mut().zip(pairs) {
                let (low, high, bytes) = (low.load(s), high.load(s), u8x64::load_array(s, bytes));
                let value = Cv { re: low.re.concat_swizzle_dyn(high.re, bytes), im: low.im.concat_swizzle_dyn(high.im, bytes) };
                entry.store(value * shares.load(s).min(1.0));
            });
        }
    }
}

/// The groups' mean channels.
#[derive(Clone, Copy)]
pub enum Responses<'a> {
    Stored(&'a Matrices),
    /// Each block is worked out when it is needed, and so never leaves the cache.
    OfTaps(&'a Taps, &'a DelayPhasors),
}

/// What [`Responses`] borrows beside the channel. It serves one [`Groups`].
#[derive(Default)]
pub struct ResponseRoom {
    phasors: DelayPhasors,
    means: Option<Matrices>,
}

impl<'a> Responses<'a> {
    pub fn new(groups: &Groups, channel: &'a Channel, room: &'a mut ResponseRoom) -> Responses<'a> {
        if let (1, Some(response)) = (groups.size, channel.known_response()) {
            return Responses::Stored(response);
        }
        if let Some(taps) = &channel.taps {
            room.phasors.prepare(&groups.grid, taps, groups.blocks(), |slot| groups.place(slot));
            return Responses::OfTaps(taps, &room.phasors);
        }
        let response = channel.response();
        let means =
            room.means.get_or_insert_with(|| Matrices::zeroed(groups.blocks(), response.rows, response.columns));
        means.values.fill(Lanes::ZERO);
        for slot in groups.grid.slots() {
            let (group, weight) = groups.place(slot);
            for (sum, entry) in means.block_mut(group / LANES).iter_mut().zip(response.block(slot / LANES)) {
                sum.set(group % LANES, sum.get(group % LANES) + entry.get(slot % LANES) * weight);
            }
        }
        Responses::Stored(means)
    }

    pub fn users(&self) -> usize {
        match self {
            Responses::Stored(response) => response.rows,
            Responses::OfTaps(taps, _) => taps.users,
        }
    }

    /// Axes: user, antenna. It may use `room`, which has that size.
    pub fn block<'b>(&'b self, isa: Isa, block: usize, room: &'b mut [Lanes]) -> &'b [Lanes] {
        match self {
            Responses::Stored(response) => response.block(block),
            Responses::OfTaps(taps, phasors) => {
                taps.respond(isa, phasors, block, room);
                room
            }
        }
    }
}
