//! The whitened channel, stored group by group, and a group's two products with it.

use super::Setup;
use crate::simd::{Cv, Isa, Lanes, Simd, SimdBase, Words, dispatch, i32x16, unrolled};
use fearless_simd::Bytes;

pub const LARGEST_GROUP: usize = 4;

/// Links beyond this size leave the second-level cache, and fetching them then takes most of the time.
const CACHED_BYTES: usize = 512 << 10;

/// Which antennas take a turn together. They lie far apart, because neighbours are correlated.
#[derive(Clone, Copy)]
pub struct Groups {
    antennas: usize,
    pub size: usize,
    pub count: usize,
}

impl Groups {
    /// With few users or antennas, the corrections of a group would fight.
    pub fn new(antennas: usize, users: usize) -> Groups {
        let size = if antennas >= 64 && users >= 8 { LARGEST_GROUP } else { 1 };
        Groups { antennas, size, count: antennas.div_ceil(size) }
    }

    pub fn members(self, group: usize) -> impl ExactSizeIterator<Item = usize> {
        (group..self.antennas).step_by(self.count)
    }
}

/// Sixteen links in memory.
trait Link: Copy {
    fn read<S: Simd>(&self, s: S) -> Cv<S>;
}

impl Link for Lanes {
    #[inline(always)]
    fn read<S: Simd>(&self, s: S) -> Cv<S> {
        self.load(s)
    }
}

const HIGH_HALF: i32 = !0xffff;

/// The high halves of both parts' floats. Their rounding is 55 dB under the signal, whatever a user's level.
impl Link for Words {
    #[inline(always)]
    fn read<S: Simd>(&self, s: S) -> Cv<S> {
        Cv { re: (self.load(s) << 16).bitcast(), im: (self.load(s) & HIGH_HALF).bitcast() }
    }
}

/// Axes: group, block, user, member. A group that lacks a member has zeros for it.
enum Stored {
    Float(Vec<Lanes>),
    Halves(Vec<Words>),
}

pub struct Links {
    isa: Isa,
    users: usize,
    blocks: usize,
    group_size: usize,
    stored: Stored,
}

/// Runs a kernel on one group's links, compiled for their format and the group's size.
macro_rules! on_group {
    ($links:expr, $group:expr, $kernel:ident($($argument:expr),*)) => {{
        let length = $links.blocks * $links.users * $links.group_size;
        let range = $group * length..($group + 1) * length;
        match (&$links.stored, $links.group_size) {
            (Stored::Float(all), 1) => dispatch!($links.isa, s => $kernel::<_, _, 1>(s, &all[range], $($argument),*)),
            (Stored::Halves(all), 1) => dispatch!($links.isa, s => $kernel::<_, _, 1>(s, &all[range], $($argument),*)),
            (Stored::Float(all), _) => {
                dispatch!($links.isa, s => $kernel::<_, _, LARGEST_GROUP>(s, &all[range], $($argument),*))
            }
            (Stored::Halves(all), _) => {
                dispatch!($links.isa, s => $kernel::<_, _, LARGEST_GROUP>(s, &all[range], $($argument),*))
            }
        }
    }};
}

impl Links {
    pub fn zeroed(setup: &Setup, groups: Groups) -> Links {
        let (users, blocks) = (setup.users, setup.grid.blocks());
        let count = groups.count * blocks * users * groups.size;
        let stored = match setup.short_weights && count * size_of::<Lanes>() > CACHED_BYTES {
            true => Stored::Halves(vec![Words::default(); count]),
            false => Stored::Float(vec![Lanes::ZERO; count]),
        };
        Links { isa: setup.isa, users, blocks, group_size: groups.size, stored }
    }

    /// Stores one member's links to all users.
    #[inline(always)]
    pub fn put<S: Simd>(&mut self, s: S, [group, block, member]: [usize; 3], links: &[Lanes]) {
        for (user, link) in links.iter().enumerate() {
            let place = ((group * self.blocks + block) * self.users + user) * self.group_size + member;
            match &mut self.stored {
                Stored::Float(all) => all[place] = *link,
                Stored::Halves(all) => {
                    let link = link.load(s);
                    let (re, im) = (link.re.bitcast::<i32x16<S>>() + 0x8000, link.im.bitcast::<i32x16<S>>() + 0x8000);
                    (((re >> 16) & 0xffff) | (im & HIGH_HALF)).store_array(&mut all[place].0);
                }
            }
        }
    }

    /// `spectra = steps Aᴴ at_users`. The axes of `spectra` are member and block, those of `at_users` block and user.
    pub fn correct(&self, group: usize, at_users: &[Lanes], steps: &[f32; LARGEST_GROUP], spectra: &mut [Lanes]) {
        on_group!(self, group, correct(self.users, at_users, steps, spectra))
    }

    /// `at_users -= A spectra`
    pub fn subtract(&self, group: usize, spectra: &[Lanes], at_users: &mut [Lanes]) {
        on_group!(self, group, subtract(self.users, spectra, at_users))
    }
}

#[inline(always)]
fn correct<S: Simd, L: Link, const SIZE: usize>(
    s: S,
    links: &[L],
    users: usize,
    at_users: &[Lanes],
    steps: &[f32; LARGEST_GROUP],
    spectra: &mut [Lanes],
) {
    let blocks = spectra.len() / SIZE;
    let links = links.as_chunks::<SIZE>().0.chunks_exact(users);
    for (block, (links, values)) in links.zip(at_users.chunks_exact(users)).enumerate() {
        let mut sums = [Cv::zero(s); LARGEST_GROUP];
        for (links, value) in links.iter().zip(values) {
            let value = value.load(s);
            unrolled!(member < SIZE, {
                sums[member] = sums[member].plus_conj_product(links[member % SIZE].read(s), value)
            });
        }
        unrolled!(member < SIZE, { spectra[member * blocks + block].store(sums[member] * steps[member]) });
    }
}

#[inline(always)]
fn subtract<S: Simd, L: Link, const SIZE: usize>(
    s: S,
    links: &[L],
    users: usize,
    spectra: &[Lanes],
    at_users: &mut [Lanes],
) {
    let blocks = spectra.len() / SIZE;
    let links = links.as_chunks::<SIZE>().0.chunks_exact(users);
    for (block, (links, values)) in links.zip(at_users.chunks_exact_mut(users)).enumerate() {
        let mut negated = [Cv::zero(s); LARGEST_GROUP];
        unrolled!(member < SIZE, { negated[member] = spectra[member * blocks + block].load(s) * -1.0 });
        for (links, value) in links.iter().zip(values) {
            let mut sum = value.load(s);
            unrolled!(member < SIZE, { sum = sum.plus_product(links[member % SIZE].read(s), negated[member]) });
            value.store(sum);
        }
    }
}
