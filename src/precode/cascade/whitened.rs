//! The whitened channel, stored group by group, and a group's two products with it.

use super::Setup;
use crate::simd::{Cf32x16, Cf32x16Reg, Ci16x16, Isa, Simd, SimdBase, dispatch, i32x16, unrolled};
use fearless_simd::Bytes;

pub const LARGEST_GROUP: usize = 4;

/// A channel beyond this size leaves the second-level cache, and fetching it then takes most of the time.
const CACHED_BYTES: usize = 512 << 10;

/// Which antennas are updated together. They lie far apart, because neighbours are correlated.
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

/// Sixteen entries of the matrix in memory.
trait Entries: Copy {
    fn read<S: Simd>(&self, s: S) -> Cf32x16Reg<S>;
}

impl Entries for Cf32x16 {
    #[inline(always)]
    fn read<S: Simd>(&self, s: S) -> Cf32x16Reg<S> {
        self.load(s)
    }
}

const HIGH_HALF: i32 = !0xffff;

/// The high halves of both parts' floats. Their rounding is 55 dB under the signal, whatever a user's level.
impl Entries for Ci16x16 {
    #[inline(always)]
    fn read<S: Simd>(&self, s: S) -> Cf32x16Reg<S> {
        Cf32x16Reg { re: (self.load(s) << 16).bitcast(), im: (self.load(s) & HIGH_HALF).bitcast() }
    }
}

/// Axes: group, block, user, member. A group that lacks a member has zeros for it.
enum Stored {
    Float(Vec<Cf32x16>),
    Halves(Vec<Ci16x16>),
}

pub struct WhitenedChannel {
    isa: Isa,
    users: usize,
    blocks: usize,
    group_size: usize,
    stored: Stored,
}

/// Runs a kernel on one group's columns, compiled for their format and the group's size.
macro_rules! on_group {
    ($whitened:expr, $group:expr, $kernel:ident($($argument:expr),*)) => {{
        let length = $whitened.blocks * $whitened.users * $whitened.group_size;
        let range = $group * length..($group + 1) * length;
        match (&$whitened.stored, $whitened.group_size) {
            (Stored::Float(all), 1) => dispatch!($whitened.isa, s => $kernel::<_, _, 1>(s, &all[range], $($argument),*)),
            (Stored::Halves(all), 1) => dispatch!($whitened.isa, s => $kernel::<_, _, 1>(s, &all[range], $($argument),*)),
            (Stored::Float(all), _) => {
                dispatch!($whitened.isa, s => $kernel::<_, _, LARGEST_GROUP>(s, &all[range], $($argument),*))
            }
            (Stored::Halves(all), _) => {
                dispatch!($whitened.isa, s => $kernel::<_, _, LARGEST_GROUP>(s, &all[range], $($argument),*))
            }
        }
    }};
}

impl WhitenedChannel {
    pub fn zeroed(setup: &Setup, groups: Groups) -> WhitenedChannel {
        let (users, blocks) = (setup.users, setup.grid.blocks());
        let count = groups.count * blocks * users * groups.size;
        let stored = match setup.precision.short_weights && count * size_of::<Cf32x16>() > CACHED_BYTES {
            true => Stored::Halves(vec![Ci16x16::default(); count]),
            false => Stored::Float(vec![Cf32x16::ZERO; count]),
        };
        WhitenedChannel { isa: setup.isa, users, blocks, group_size: groups.size, stored }
    }

    /// Stores one member's column.
    #[inline(always)]
    pub fn put<S: Simd>(&mut self, s: S, [group, block, member]: [usize; 3], whitened: &[Cf32x16]) {
        for (user, entry) in whitened.iter().enumerate() {
            let place = ((group * self.blocks + block) * self.users + user) * self.group_size + member;
            match &mut self.stored {
                Stored::Float(all) => all[place] = *entry,
                Stored::Halves(all) => {
                    let entry = entry.load(s);
                    let (re, im) = (entry.re.bitcast::<i32x16<S>>() + 0x8000, entry.im.bitcast::<i32x16<S>>() + 0x8000);
                    (((re >> 16) & 0xffff) | (im & HIGH_HALF)).store_array(&mut all[place].0);
                }
            }
        }
    }

    /// `spectra = steps Aᴴ at_users`. The axes of `spectra` are member and block, those of `at_users` block and user.
    pub fn correct(&self, group: usize, at_users: &[Cf32x16], steps: &[f32; LARGEST_GROUP], spectra: &mut [Cf32x16]) {
        on_group!(self, group, correct(self.users, at_users, steps, spectra))
    }

    /// `at_users -= A spectra`
    pub fn subtract(&self, group: usize, spectra: &[Cf32x16], at_users: &mut [Cf32x16]) {
        on_group!(self, group, subtract(self.users, spectra, at_users))
    }
}

#[inline(always)]
fn correct<S: Simd, L: Entries, const SIZE: usize>(
    s: S,
    whitened: &[L],
    users: usize,
    at_users: &[Cf32x16],
    steps: &[f32; LARGEST_GROUP],
    spectra: &mut [Cf32x16],
) {
    let blocks = spectra.len() / SIZE;
    let whitened = whitened.as_chunks::<SIZE>().0.chunks_exact(users);
    for (block, (whitened, values)) in whitened.zip(at_users.chunks_exact(users)).enumerate() {
        let mut sums = [Cf32x16Reg::zero(s); LARGEST_GROUP];
        for (whitened, value) in whitened.iter().zip(values) {
            let value = value.load(s);
            unrolled!(member < SIZE, {
                sums[member] = sums[member].plus_conj_product(whitened[member % SIZE].read(s), value)
            });
        }
        unrolled!(member < SIZE, { spectra[member * blocks + block].store(sums[member] * steps[member]) });
    }
}

#[inline(always)]
fn subtract<S: Simd, L: Entries, const SIZE: usize>(
    s: S,
    whitened: &[L],
    users: usize,
    spectra: &[Cf32x16],
    at_users: &mut [Cf32x16],
) {
    let blocks = spectra.len() / SIZE;
    let whitened = whitened.as_chunks::<SIZE>().0.chunks_exact(users);
    for (block, (whitened, values)) in whitened.zip(at_users.chunks_exact_mut(users)).enumerate() {
        let mut negated = [Cf32x16Reg::zero(s); LARGEST_GROUP];
        unrolled!(member < SIZE, { negated[member] = spectra[member * blocks + block].load(s) * -1.0 });
        for (whitened, value) in whitened.iter().zip(values) {
            let mut sum = value.load(s);
            unrolled!(member < SIZE, { sum = sum.plus_product(whitened[member % SIZE].read(s), negated[member]) });
            value.store(sum);
        }
    }
}
