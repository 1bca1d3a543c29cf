//! What a file holds, as each format's reader lists it.

use std::collections::HashMap;

/// No file is this large, so a header that claims more is wrong.
const MOST_VALUES: u64 = 1 << 34;

/// Limits on what is listed, which keep a damaged file from taking all time or memory.
pub const DEEPEST: usize = 16;
const MOST_MEMBERS: usize = 1 << 20;
const MOST_AXES: usize = 64;

/// What went wrong, to follow the file's name in a sentence.
pub type Parsed<T> = Result<T, String>;

pub fn damaged(cause: impl std::fmt::Display) -> String {
    format!("is cut off or damaged ({}); save or copy it again", cause.to_string().lines().next().unwrap_or_default())
}

/// The number of values that a header claims.
pub fn checked_count(shape: &[usize]) -> Parsed<usize> {
    let count = shape.iter().try_fold(1u64, |count, &length| count.checked_mul(length as u64));
    count.filter(|&count| count <= MOST_VALUES && shape.len() <= MOST_AXES).map(|count| count as usize).ok_or_else(
        || format!("claims an array of shape {shape:?}, over the limit of {MOST_VALUES} values; save a smaller part"),
    )
}

#[derive(Clone, Debug, Default)]
pub struct Member {
    /// As MATLAB would address it: `run.csi`, `H{2}` or `drops(3).H`.
    pub name: String,
    pub shape: Vec<usize>,
    /// Whether its first axis runs fastest in the file.
    pub is_fortran: bool,
    pub is_complex: bool,
    pub is_single: bool,
}

/// Something that may hold the numbers that were meant, and that is not read.
pub struct Skipped {
    pub name: String,
    /// What it is, and the mend.
    pub why: String,
}

pub const SPARSE: &str = "is a sparse matrix; save it after full()";
pub const OBJECT: &str = "is an object of a class, such as a table; save its numbers as a plain array";

#[derive(Default)]
pub struct Listing {
    pub members: Vec<Member>,
    pub skipped: Vec<Skipped>,
    /// The shape of each cell or struct array, by its name.
    pub collections: HashMap<String, Vec<usize>>,
    pub is_matlabs: bool,
    /// Whether its one array has more behind it, as after several saves to one open file.
    pub is_followed: bool,
}

impl Listing {
    pub fn of_matlab() -> Listing {
        Listing { is_matlabs: true, ..Listing::default() }
    }

    /// The listing of a file that holds one array without a name.
    pub fn of_one(member: Member) -> Parsed<Listing> {
        let (mut listing, shape) = (Listing::default(), member.shape.clone());
        match listing.add(member)? {
            true => Ok(listing),
            false => Err(format!("holds an empty array of shape {shape:?}; save it again with data")),
        }
    }

    /// Returns whether it was listed. An empty array is not.
    pub fn add(&mut self, member: Member) -> Parsed<bool> {
        if self.members.len() >= MOST_MEMBERS {
            return Err(format!("holds over {MOST_MEMBERS} arrays; join them into one"));
        }
        let has_values = checked_count(&member.shape)? > 0;
        self.members.extend(has_values.then_some(member));
        Ok(has_values)
    }

    pub fn skip(&mut self, name: &str, why: impl Into<String>) {
        self.skipped.push(Skipped { name: name.to_owned(), why: why.into() });
    }
}

/// The parts of complex values that a stretch of numbers holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Parts {
    Real,
    Imaginary,
    /// In turn.
    Both,
}

/// Takes a stretch of a member, with the place of its first value in the file's order.
pub type Take<'a> = dyn FnMut(usize, Parts, &[f64]) + 'a;

pub trait Container: Send {
    /// Hands over the values of a listed member, in any order. It may leave out those from place `end` on.
    fn visit(&mut self, member: usize, end: usize, take: &mut Take) -> Parsed<()>;
}

pub type Opened = (Listing, Box<dyn Container>);

/// Whether two fields of a record are a real and an imaginary part, in that order.
pub fn are_parts(first: &str, second: &str) -> bool {
    PART_NAMES
        .iter()
        .any(|(real, imaginary)| first.eq_ignore_ascii_case(real) && second.eq_ignore_ascii_case(imaginary))
}

pub const PART_NAMES: [(&str, &str); 5] =
    [("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")];
