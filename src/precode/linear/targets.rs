//! The users' SQINR targets, from a list or a file.

use crate::base::Input;
use crate::base::error::{Result, bad_input, require};
use crate::options::{Definition, Fixed, Kind, Number, OptionReader, Part, Setting, about};
use crate::precode::Setup;
use serde_json::Value;
use std::borrow::Cow;

pub static TARGETS: Fixed<ListOrFile> = Fixed {
    about: about(
        "targets",
        "DB,..|FILE",
        Part::Transmitter,
        "SQINR targets in dB: one for all, one per user, or a file with axes subcarrier, user",
    )
    .by_contents()
    .not_replayed(),
    kind: ListOrFile,
    default: Targets::List(Cow::Borrowed(&[3.0])),
};

const DECIBELS: Number = Number(-60.0, 60.0);

#[derive(Clone)]
pub enum Targets {
    List(Cow<'static, [f64]>),
    File(Input),
}

pub struct ListOrFile;

impl Kind for ListOrFile {
    type Value = Targets;

    fn parse(&self, setting: &Setting) -> Result<Targets> {
        if let Some(input) = setting.input().filter(|_| !setting.path().is_dir()) {
            return Ok(Targets::File(input));
        }
        let list = DECIBELS.parse_list(setting).map_err(|error| bad_input!("{error}, or a file that exists"))?;
        Ok(Targets::List(list.into()))
    }

    fn record(&self, targets: &Targets) -> Value {
        match targets {
            Targets::List(list) => list.to_vec().into(),
            Targets::File(input) => input.name().into(),
        }
    }

    fn is_signed(&self) -> bool {
        true
    }
}

/// As power ratios: one per user, or one per subcarrier and user.
pub fn read(setup: &Setup, reader: &mut OptionReader) -> Result<Vec<f64>> {
    let users = setup.users;
    let decibels: Vec<f64> = match reader.get(&TARGETS)? {
        Targets::File(input) => from_file(reader, &input, setup.grid.subcarriers, users)?,
        Targets::List(list) => {
            let count = list.len();
            require!(
                count == 1 || count == users,
                "--targets has {count} values; give one, or one for each of the {users} users"
            );
            list.iter().copied().cycle().take(users).collect()
        }
    };
    let ratios: Vec<f64> = decibels.iter().map(|decibels| 10f64.powf(decibels / 10.0)).collect();
    reader.contents.insert(TARGETS.key(), ratios.iter().map(|ratio| ratio.ln()).collect());
    Ok(ratios)
}

/// Each user's target as one figure: the SQINR that would give the rate of its `ratios` if it were the same everywhere.
pub fn mean_targets_db(ratios: &[f64], users: usize) -> Vec<f64> {
    let nats = |user: usize| ratios.iter().skip(user).step_by(users).map(|ratio| ratio.ln_1p()).sum::<f64>();
    (0..users).map(|user| 10.0 * (nats(user) / (ratios.len() / users) as f64).exp_m1().log10()).collect()
}

fn from_file(reader: &mut OptionReader, input: &Input, subcarriers: usize, users: usize) -> Result<Vec<f64>> {
    let array = reader.array(&TARGETS, input, &["subcarrier", "user"])?;
    let name = input.name();
    let long_axes = |shape: &[usize]| shape.iter().copied().filter(|&length| length > 1).collect::<Vec<usize>>();
    let fits = long_axes(&array.shape) == long_axes(&[subcarriers, users]) || array.shape == [users];
    require!(fits, "{name} has shape {:?}; --targets needs ({subcarriers}, {users}): subcarrier, user", array.shape);
    let Number(least, most) = DECIBELS;
    require!(
        array.values.iter().all(|value| (least..=most).contains(&value.re) && value.im == 0.0),
        "{name} must hold real targets from {least} to {most} dB"
    );
    Ok(array.values.iter().map(|value| value.re).collect())
}
