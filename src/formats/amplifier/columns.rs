//! Which columns hold the curve, and in which units.

use super::Parsed;
use super::table::Table;
use super::title::{Quantity, Title};
use super::unit::{DEGREES, Unit};
use Quantity::{Frequency, Gain, Input, Output, Phase};
use std::f64::consts::{FRAC_PI_2, PI, TAU};

const ASK: &str = "name them with --pa-columns IN,OUT[,PHASE]";

#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub index: usize,
    pub quantity: Quantity,
    pub unit: Unit,
}

/// A column whose unit is left to its title, unless it was given.
type Pick = (usize, Quantity, Option<Unit>);

/// Two of input, output and gain, and then any phase.
pub fn choose(table: &Table, given: Option<&str>) -> Parsed<Vec<Column>> {
    let picks = given.map_or_else(|| by_titles(table), |given| named(table, given))?;
    let column = |(place, &(index, quantity, unit)): (usize, &Pick)| {
        Ok(Column { index, quantity, unit: unit.map_or_else(|| unit_of(table, &picks, place), Ok)? })
    };
    picks.iter().enumerate().map(column).collect()
}

pub fn frequency(table: &Table) -> Option<usize> {
    let columns = (0..table.titles.len()).filter(|&index| table.titles[index].quantity == Some(Frequency));
    columns.min_by_key(|&index| !table.titles[index].is_certain)
}

fn fits(unit: Unit, quantity: Quantity) -> bool {
    match quantity {
        Gain => unit.is_ratio(),
        Phase => unit.is_angle(),
        _ => unit.is_level(),
    }
}

fn unit_of(table: &Table, picks: &[Pick], place: usize) -> Parsed<Unit> {
    let (index, quantity, _) = picks[place];
    let units: Vec<Unit> = table.titles[index].units.iter().copied().filter(|unit| !unit.is_frequency()).collect();
    let column = table.column_name(index);
    let option = |unit: &str| {
        let item = |(other, pick): (usize, &Pick)| match (other == place, pick.2) {
            (true, _) => format!("{}:{unit}", pick.0 + 1),
            (false, Some(given)) => format!("{}:{}", pick.0 + 1, given.name),
            (false, None) => (pick.0 + 1).to_string(),
        };
        format!("--pa-columns {}", picks.iter().enumerate().map(item).collect::<Vec<String>>().join(","))
    };
    let usual = match quantity {
        Gain => format!("{} or {}", option("dB"), option("V/V")),
        Phase => format!("{} or {}", option("deg"), option("rad")),
        _ => option("dBm"),
    };
    match units[..] {
        [only] if fits(only, quantity) => Ok(only),
        [] if quantity == Phase && table.values(index)?.windows(2).all(|pair| pair[0] == pair[1]) => Ok(DEGREES),
        [] if quantity == Phase && is_too_wide_for_radians(&table.values(index)?) => Ok(DEGREES),
        [] => Err(format!("gives no unit for {column}; add one to its title, or give it like {}", usual)),
        [_, _] if quantity == Phase && units.iter().any(|unit| unit.is_ratio()) => Err(format!(
            "has a slope in {column}, not a phase; add the phase itself, or leave it out with --pa-columns IN,OUT"
        )),
        _ => Err(format!("has no clear unit for the {} in {column}; give it like {}", quantity.name(), usual)),
    }
}

/// No amplifier turns the phase by a quarter turn. A jump of nearly a whole one is an analyser's wrapping.
fn is_too_wide_for_radians(phases: &[f64]) -> bool {
    let [least, most] = [f64::min, f64::max].map(|pick| phases.iter().copied().reduce(pick).unwrap_or(0.0));
    let wraps = phases.windows(2).any(|pair| (pair[1] - pair[0]).abs() > 1.5 * PI);
    most.max(-least) > TAU || (most - least > FRAC_PI_2 && !wraps)
}

fn named(table: &Table, given: &str) -> Parsed<Vec<Pick>> {
    let items: Vec<&str> = given.split(',').map(str::trim).collect();
    if !(2..=3).contains(&items.len()) {
        return Err(format!("cannot be read by --pa-columns '{given}'; give two or three columns, as IN,OUT[,PHASE]"));
    }
    let mut picks: Vec<Pick> = Vec::new();
    for (item, role) in items.into_iter().zip([Input, Output, Phase]) {
        let with_unit = item.rsplit_once(':').and_then(|(name, unit)| Some((name.trim(), Some(Unit::named(unit)?))));
        let (name, unit) = with_unit.unwrap_or((item, None));
        let index = find(table, name)?;
        let Title { quantity, units, .. } = &table.titles[index];
        let is_ratio = unit.or(units.first().copied()).is_some_and(Unit::is_ratio);
        let is_gain = match role {
            Phase => false,
            _ if *quantity == Some(Gain) => unit.is_none() || is_ratio,
            // Two columns of plain decibels are levels.
            Output => is_ratio && *quantity != Some(Output) && !is_in_decibels(table, picks[0]),
            _ => false,
        };
        // With a gain second, the first column may be the output.
        if is_gain && role == Output && table.titles[picks[0].0].quantity == Some(Output) {
            picks[0].1 = Output;
        }
        let quantity = if is_gain { Gain } else { role };
        if picks.iter().any(|pick| pick.0 == index || pick.1 == quantity) {
            return Err(format!("has the same column or quantity twice in --pa-columns '{given}'; name each once"));
        }
        if let Some(unit) = unit.filter(|&unit| !fits(unit, quantity)) {
            return Err(format!("cannot have its {} in {}; mend --pa-columns", quantity.name(), unit.name));
        }
        picks.push((index, quantity, unit));
    }
    Ok(picks)
}

fn is_in_decibels(table: &Table, (index, quantity, unit): Pick) -> bool {
    quantity != Gain && unit.or(table.titles[index].units.first().copied()).is_some_and(Unit::is_ratio)
}

/// By its number from 1, its title, or its title without the unit.
fn find(table: &Table, name: &str) -> Parsed<usize> {
    let (all, wanted) = (0..table.titles.len(), Title::new(name));
    let squashed = |title: &Title| title.text.to_lowercase().replace(' ', "");
    let matches: [&dyn Fn(usize) -> bool; 3] = [
        &|index| name.parse() == Ok(index + 1),
        &|index| !name.is_empty() && squashed(&table.titles[index]) == squashed(&wanted),
        &|index| {
            let title = &table.titles[index];
            !title.name.is_empty()
                && title.name == wanted.name
                && (wanted.units.is_empty() || wanted.units == title.units)
        },
    ];
    let found = matches.iter().map(|is_it| all.clone().filter(|&index| is_it(index)).collect::<Vec<usize>>());
    match &found.into_iter().find(|found| !found.is_empty()).unwrap_or_default()[..] {
        [only] => Ok(*only),
        [] => Err(format!("has no column '{name}'; give --pa-columns from {}", table.column_names(all))),
        several => {
            Err(format!("has '{name}' in {}; give --pa-columns a number", table.column_names(several.iter().copied())))
        }
    }
}

/// The columns that name a `quantity` best, and those that name it less well.
fn candidates(table: &Table, quantity: Quantity) -> (Vec<usize>, Vec<usize>) {
    let titles = &table.titles;
    let mut all: Vec<usize> = (0..titles.len()).filter(|&index| titles[index].quantity == Some(quantity)).collect();
    // One quantity in two units is one candidate. Decibels keep more digits of small values.
    all.sort_by_key(|&index| titles[index].units.first().is_none_or(|unit| !unit.name.starts_with("dB")));
    let mut distinct: Vec<usize> = Vec::new();
    for index in all {
        let is_twin =
            |&other: &usize| titles[other].name == titles[index].name && titles[other].units != titles[index].units;
        distinct.extend((!distinct.iter().any(is_twin)).then_some(index));
    }
    distinct.sort_unstable();
    let is_any_certain = distinct.iter().any(|&index| titles[index].is_certain);
    distinct.into_iter().partition(|&index| titles[index].is_certain == is_any_certain)
}

fn by_titles(table: &Table) -> Parsed<Vec<Pick>> {
    let mut found = [Input, Output, Gain].map(|quantity| (quantity, candidates(table, quantity))).to_vec();
    found.retain(|(_, (best, _))| !best.is_empty());
    if found.len() < 2 {
        let all = table.column_names(0..table.titles.len());
        return Err(match table.titles.iter().all(|title| title.text.is_empty()) {
            true => "has no header that fits its columns; add one like 'Pin (dBm),Pout (dBm),Phase (deg)', or give \
                     them like --pa-columns 1:dBm,2:dBm,3:deg"
                .to_owned(),
            false => format!("does not say clearly which of {all} are two of input, output and gain; {ASK}"),
        });
    }
    found.sort_by_key(|(_, (best, _))| (!table.titles[best[0]].is_certain, best.len() > 1));
    found.truncate(2);
    found.sort_by_key(|(quantity, _)| *quantity as usize);
    found.push((Phase, candidates(table, Phase)));
    let (mut picks, mut doubt) = (Vec::new(), None);
    for (quantity, (best, worse)) in found {
        let name = quantity.name();
        let index = match best[..] {
            [] => continue,
            _ if best.iter().any(|&index| table.titles[index].is_part) => {
                return Err(format!("has the {name} as real and imaginary parts; export it as dB and degrees"));
            }
            [only] => only,
            _ => return Err(format!("has the {name} in each of {}; {ASK}", table.column_names(best))),
        };
        let is_stimulus =
            table.titles[index].name == "power" && table.titles.iter().any(|title| title.name.contains("s21"));
        if !(table.titles[index].is_certain || is_stimulus) || !worse.is_empty() {
            let candidates = table.column_names([index].into_iter().chain(worse));
            doubt.get_or_insert(format!("does not say clearly whether its {name} is in {candidates}"));
        }
        picks.push((index, quantity, None));
    }
    let is_unknown = |&index: &usize| {
        let title = &table.titles[index];
        title.quantity.is_none() && title.units.is_empty() && !title.name.is_empty() && table.values(index).is_ok()
    };
    if let Some(index) = (0..table.titles.len()).find(is_unknown).filter(|_| picks.len() == 2) {
        doubt.get_or_insert(format!("has no phase, unless {} is one", table.column_name(index)));
    }
    let numbers: Vec<String> = picks.iter().map(|pick| (pick.0 + 1).to_string()).collect();
    doubt.map_or(Ok(picks), |doubt| Err(format!("{doubt}; {ASK}, like --pa-columns {}", numbers.join(","))))
}
