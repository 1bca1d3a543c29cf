//! Which of a file's arrays is meant.

use super::listing::{Listing, PART_NAMES, Parsed, Skipped, checked_count};
use crate::base::diagnostic::MOST_NAMED;
use crate::base::{Diagnostic, note};
use std::collections::HashMap;

/// Words in the names that people give to channels and symbols.
const TELLING_WORDS: [&str; 12] =
    ["h", "g", "channel", "channels", "chan", "csi", "cir", "cfr", "taps", "s", "symbols", "targets"];

/// Words in the names of what is saved beside them.
const SIDE_WORDS: &str = "pos position positions loc location locations coord coords pilot pilots angle angles aoa aod \
    delay delays tau dist distance distances";

#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub member: usize,
    /// Its place among the stacked cells.
    pub cell: usize,
    pub is_imaginary: bool,
}

/// One member, cells of one shape on top of each other, or two of either as the real and the imaginary part.
#[derive(Clone, Debug)]
pub struct Pick {
    pub name: String,
    pub shape: Vec<usize>,
    pub stacked_axes: usize,
    pub is_complex: bool,
    pub pieces: Vec<Piece>,
}

impl Pick {
    fn long_axes(&self) -> usize {
        self.shape.iter().filter(|&&length| length > 1).count()
    }

    /// Scalars and real vectors beside a channel are settings and axes.
    fn is_likely(&self) -> bool {
        self.long_axes() >= if self.is_complex { 1 } else { 2 }
    }

    fn has_word(&self, is_it: impl Fn(&str) -> bool) -> bool {
        self.name.to_lowercase().split(|character: char| !character.is_alphabetic()).any(is_it)
    }

    fn has_telling_name(&self) -> bool {
        self.has_word(|word| TELLING_WORDS.contains(&word))
    }

    fn has_side_name(&self) -> bool {
        !self.has_telling_name() && self.has_word(|word| SIDE_WORDS.split_whitespace().any(|side| side == word))
    }

    /// Whether its name or its shape speaks for it as much as the `likeliest` one's type does for that.
    fn rivals(&self, likeliest: &Pick) -> bool {
        if likeliest.has_telling_name() {
            // A complex vector beside a real matrix may be pilots beside the channel.
            return self.has_telling_name() && self.long_axes() > likeliest.long_axes();
        }
        self.long_axes() > 0 && (self.has_telling_name() || likeliest.long_axes() < 2 || likeliest.has_side_name())
    }

    fn joined(&self, imaginary: &Pick) -> Option<Pick> {
        let pieces = imaginary.pieces.iter().map(|&piece| Piece { is_imaginary: true, ..piece });
        let fits = (&self.shape, self.stacked_axes) == (&imaginary.shape, imaginary.stacked_axes);
        (fits && !self.is_complex && !imaginary.is_complex && self.name != imaginary.name).then(|| Pick {
            name: format!("{},{}", self.name, imaginary.name),
            is_complex: true,
            pieces: self.pieces.iter().copied().chain(pieces).collect(),
            ..self.clone()
        })
    }
}

fn singles(listing: &Listing) -> Vec<Pick> {
    let pick = |(member, listed): (usize, &super::Member)| Pick {
        name: listed.name.clone(),
        shape: listed.shape.clone(),
        stacked_axes: 0,
        is_complex: listed.is_complex,
        pieces: vec![Piece { member, cell: 0, is_imaginary: false }],
    };
    listing.members.iter().enumerate().map(pick).collect()
}

/// `H{:}` for `H{1}`, `H{2}` and so on, and `s(:).H` likewise, where all are there and have one shape.
fn stacks(listing: &Listing, singles: &[Pick]) -> Vec<Pick> {
    let (mut stacks, mut places): (Vec<Pick>, HashMap<String, usize>) = Default::default();
    for single in singles {
        let Some((open, close)) = single.name.rfind(['{', '(']).zip(single.name.rfind(['}', ')'])) else { continue };
        let cell = single.name.get(open + 1..close).and_then(|index| index.parse::<usize>().ok()?.checked_sub(1));
        let Some((cell, cells)) = cell.zip(listing.collections.get(&single.name[..open])) else { continue };
        let name = format!("{}:{}", &single.name[..=open], &single.name[close..]);
        let cells: Vec<usize> = cells.iter().copied().filter(|&length| length > 1).collect();
        let shape = [&cells[..], &single.shape].concat();
        let place = *places.entry(name.clone()).or_insert_with(|| {
            stacks.push(Pick {
                name,
                shape: shape.clone(),
                stacked_axes: cells.len(),
                is_complex: false,
                pieces: Vec::new(),
            });
            stacks.len() - 1
        });
        if stacks[place].shape == shape {
            stacks[place].is_complex |= single.is_complex;
            stacks[place].pieces.push(Piece { cell, ..single.pieces[0] });
        }
    }
    stacks.retain(|stack| {
        checked_count(&stack.shape).is_ok()
            && stack.pieces.len() == stack.shape[..stack.stacked_axes].iter().product::<usize>()
    });
    stacks
}

/// Real arrays whose names differ only as those of a real and an imaginary part do.
fn pairs(picks: &[Pick]) -> Vec<Pick> {
    let by_name: HashMap<String, &Pick> = picks.iter().map(|pick| (pick.name.to_lowercase(), pick)).collect();
    let partner = |pick: &Pick| {
        let name = pick.name.to_lowercase();
        let others = PART_NAMES.iter().flat_map(|(real, imaginary)| {
            let replaced = |(at, _)| format!("{}{imaginary}{}", &name[..at], &name[at + real.len()..]);
            name.rmatch_indices(real).map(replaced).collect::<Vec<String>>()
        });
        others.filter_map(|other| pick.joined(by_name.get(&other)?)).next()
    };
    picks.iter().filter(|pick| !pick.is_complex).filter_map(partner).collect()
}

/// The `picks` that are no part of the `wholes`, and then those.
fn with_wholes(picks: &[Pick], wholes: Vec<Pick>, members: usize) -> Vec<Pick> {
    let mut is_taken = vec![false; members];
    wholes.iter().flat_map(|whole| &whole.pieces).for_each(|piece| is_taken[piece.member] = true);
    picks.iter().filter(|pick| !is_taken[pick.pieces[0].member]).cloned().chain(wholes).collect()
}

fn listed<'a>(picks: impl IntoIterator<Item = &'a Pick>) -> String {
    let mut names: Vec<String> = picks.into_iter().map(|pick| format!("{} {:?}", pick.name, pick.shape)).collect();
    if names.len() > MOST_NAMED {
        let others = names.drain(MOST_NAMED..).count();
        names.push(format!("and {others} more"));
    }
    names.join(", ")
}

/// HDF5's groups are written with either separator, and all cells with or without `{:}`.
fn bare(name: &str) -> String {
    name.trim().trim_start_matches('/').replace('/', ".").replace("{:}", "").replace("(:)", "")
}

fn named(listing: &Listing, all: &[Pick], usual: &[Pick], wanted: &str, option: &str) -> Parsed<Pick> {
    let find = |name: &str| {
        let exact = all.iter().find(|pick| pick.name == name);
        exact.or_else(|| all.iter().find(|pick| bare(&pick.name) == bare(name))).ok_or_else(|| {
            let is_within =
                |skipped: &&Skipped| format!("{}.", bare(name)).starts_with(&format!("{}.", bare(&skipped.name)));
            match listing.skipped.iter().find(is_within) {
                Some(Skipped { name, why }) => format!("has '{name}', which {why}"),
                None if usual.is_empty() => {
                    format!("has no numeric array '{name}', nor any other; save the values as one")
                }
                None => format!("has no numeric array '{name}'; set {option} to one of: {}", listed(usual)),
            }
        })
    };
    if wanted
        .split(['{', '('])
        .skip(1)
        .any(|rest| rest.split(['}', ')']).next().is_some_and(|index| index.contains(',')))
    {
        return Err(format!("has its cells counted by one index, down the columns first; set {option} like H{{3}}"));
    }
    let Some((real, imaginary)) = wanted.split_once(',').filter(|_| find(wanted).is_err()) else {
        return find(wanted).cloned();
    };
    let (real, imaginary) = (find(real)?, find(imaginary)?);
    real.joined(imaginary).ok_or_else(|| {
        format!("has {}; the two parts in {option} must be two real arrays of one shape", listed([real, imaginary]))
    })
}

/// Returns the array, and remarks on what the file holds beside it and is not read.
pub fn choose(listing: &Listing, wanted: Option<&str>, option: &str) -> Parsed<(Pick, Vec<Diagnostic>)> {
    let singles = singles(listing);
    if let [only] = &singles[..]
        && only.name.is_empty()
    {
        let idle = wanted.map(|_| note::only_one_array(option));
        let rest = listing.is_followed.then(note::more_behind_array);
        return Ok((only.clone(), idle.into_iter().chain(rest).collect()));
    }
    let stacks = stacks(listing, &singles);
    let stacked = with_wholes(&singles, stacks.clone(), singles.len());
    let usual = with_wholes(&stacked, pairs(&stacked), singles.len());
    if let Some(wanted) = wanted {
        return Ok((named(listing, &[singles, stacks].concat(), &usual, wanted, option)?, Vec::new()));
    }
    let has_better = usual
        .iter()
        .any(|pick| pick.long_axes() > 0 && (pick.has_telling_name() || pick.is_likely()) && !pick.has_side_name());
    let candidates: Vec<Pick> = usual.iter().filter(|pick| !(has_better && pick.has_side_name())).cloned().collect();
    let best = likeliest(&candidates);
    let chosen = *best.first().ok_or_else(|| match listing.skipped.first() {
        Some(Skipped { name, why }) => format!("has no array that can be read: '{name}' {why}"),
        None => "has no numeric array with values in it; save the values as one".to_owned(),
    })?;
    let is_candidate = |pick: &&Pick| best.iter().any(|other| other.name == pick.name) || pick.rivals(chosen);
    if let several @ [_, _, ..] = &usual.iter().filter(is_candidate).collect::<Vec<&Pick>>()[..] {
        return Err(format!(
            "has several arrays that could be meant ({}); name one with {option}, or two as REAL,IMAG",
            listed(several.iter().copied())
        ));
    }
    let mut remarks = Vec::new();
    if let Some(Skipped { name, why }) = listing.skipped.first() {
        let more =
            if listing.skipped.len() > 1 { format!(" and {} more", listing.skipped.len() - 1) } else { String::new() };
        if !(chosen.has_telling_name() || (chosen.is_complex && chosen.is_likely())) {
            let found = listed([chosen]);
            return Err(format!("has '{name}'{more}, which {why}. If you do mean {found}, name it with {option}"));
        }
        remarks.push(note::variable_not_read(name, &more, why, &chosen.name, option));
    }
    Ok((chosen.clone(), remarks))
}

/// The complex arrays, or else the matrices, or else whatever there is.
fn likeliest(all: &[Pick]) -> Vec<&Pick> {
    let tiers: [fn(&Pick) -> bool; 4] =
        [|pick| pick.is_complex && pick.is_likely(), Pick::is_likely, |pick| pick.long_axes() > 0, |_| true];
    let in_tier = |tier: &fn(&Pick) -> bool| all.iter().filter(|pick| tier(pick)).collect::<Vec<&Pick>>();
    tiers.iter().map(in_tier).find(|tier| !tier.is_empty()).unwrap_or_default()
}
