//! Text to typed values, checked against their ranges. What is read is recorded as the report's `config`.

use super::layers::{Layers, Setting};
use crate::error::{Error, Result, bad_input};
use serde_json::{Map, Value};
use std::ops::RangeInclusive;
use std::path::PathBuf;

/// Lists longer than this are a typing error.
const LONGEST_LIST: f64 = 1000.0;

/// A finite number with an optional SI suffix.
pub fn parse_number(text: &str) -> Option<f64> {
    let text = text.trim().replace('\u{2212}', "-").replace('_', "");
    let suffixes = [("k", 3), ("K", 3), ("M", 6), ("G", 9), ("m", -3), ("u", -6), ("µ", -6)];
    // The suffix becomes an exponent, so that 15.36M is rounded once.
    let spelled = suffixes
        .iter()
        .find_map(|(suffix, exponent)| Some(format!("{}e{exponent}", text.strip_suffix(suffix)?.trim_end())));
    spelled.unwrap_or(text).parse().ok().filter(|value: &f64| value.is_finite())
}

/// The items of a comma-separated list, with each `FROM:STEP:TO` written out.
pub fn expand_list(setting: &Setting, text: &str) -> Result<Vec<String>> {
    let mut items = Vec::new();
    for item in text.split(',').map(str::trim) {
        let Some(&[from, step, to]) = item.split(':').map(parse_number).collect::<Option<Vec<f64>>>().as_deref() else {
            items.push(item.to_owned());
            continue;
        };
        let steps = (to - from) / step + 1e-9;
        if !(0.0..LONGEST_LIST).contains(&steps) {
            return Err(setting.refuse("a range FROM:STEP:TO whose step leads to its end in at most 1000 values"));
        }
        items.extend(
            (0..=steps as usize).map(|index| (((from + step * index as f64) * 1e9).round() / 1e9 + 0.0).to_string()),
        );
    }
    Ok(items)
}

impl Setting {
    pub fn refuse(&self, wanted: &str) -> Error {
        bad_input!("{} is '{}'; give {wanted}", self.origin, self.text.escape_debug())
    }

    pub fn path(&self) -> PathBuf {
        let path = self.folder.join(&self.text);
        // A scenario saved on Windows may separate folders by backslashes.
        if path.exists() { path } else { self.folder.join(self.text.replace('\\', "/")) }
    }
}

pub struct Reader<'a> {
    pub layers: &'a Layers,
    pub config: Map<String, Value>,
}

impl<'a> Reader<'a> {
    pub fn given(&self, key: &str) -> Option<&'a Setting> {
        self.layers.get(key)
    }

    pub fn record(&mut self, key: &str, value: impl Into<Value>) {
        self.config.insert(key.replace('-', "_"), value.into());
    }

    pub fn text(&mut self, key: &str) -> Option<String> {
        let text = self.given(key).map(|setting| setting.text.clone());
        self.record(key, text.clone());
        text
    }

    pub fn optional_number(&mut self, key: &str, range: RangeInclusive<f64>) -> Result<Option<f64>> {
        let parse = |setting: &Setting| {
            let value = parse_number(&setting.text).filter(|value| range.contains(value));
            value.ok_or_else(|| {
                setting.refuse(&format!("one number from {} to {}", short(*range.start()), short(*range.end())))
            })
        };
        let value = self.given(key).map(parse).transpose()?;
        self.record(key, value);
        Ok(value)
    }

    pub fn number(&mut self, key: &str, range: RangeInclusive<f64>, default: f64) -> Result<f64> {
        let value = self.optional_number(key, range)?.unwrap_or(default);
        self.record(key, value);
        Ok(value)
    }

    pub fn optional_integer(&mut self, key: &str, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        let parse = |setting: &Setting| {
            let spelled_out = || {
                parse_number(&setting.text)
                    .filter(|value| value.fract() == 0.0 && (0.0..1e18).contains(value))
                    .map(|value| value as u64)
            };
            let value = setting.text.parse().ok().or_else(spelled_out).filter(|value| range.contains(value));
            value.ok_or_else(|| setting.refuse(&format!("a whole number from {} to {}", range.start(), range.end())))
        };
        let value = self.given(key).map(parse).transpose()?;
        self.record(key, value);
        Ok(value)
    }

    pub fn optional_count(&mut self, key: &str, range: RangeInclusive<usize>) -> Result<Option<usize>> {
        Ok(self.optional_integer(key, *range.start() as u64..=*range.end() as u64)?.map(|value| value as usize))
    }

    /// A default outside the range, which can come from a file's size, is refused too.
    pub fn count(&mut self, key: &str, range: RangeInclusive<usize>, default: usize) -> Result<usize> {
        let value = self.optional_count(key, range.clone())?.unwrap_or(default);
        if !range.contains(&value) {
            return Err(bad_input!("--{key} would be {value}; set it from {} to {}", range.start(), range.end()));
        }
        self.record(key, value);
        Ok(value)
    }

    /// The first choice is the default.
    pub fn choice<T: Copy>(&mut self, key: &str, choices: &[(&str, T)]) -> Result<T> {
        self.choice_or(key, choices, choices[0].0)
    }

    pub fn choice_or<T: Copy>(&mut self, key: &str, choices: &[(&str, T)], default: &str) -> Result<T> {
        let bare = |name: &str| name.to_lowercase().replace(['-', '_', ' '], "");
        let text = self.given(key).map_or(default, |setting| match setting.text.to_lowercase().as_str() {
            "true" | "yes" => "on",
            "false" | "no" => "off",
            _ => &setting.text,
        });
        let Some(&(name, value)) = choices.iter().find(|(name, _)| bare(name) == bare(text)) else {
            let names = choices.iter().map(|(name, _)| *name).collect::<Vec<&str>>().join(", ");
            return Err(self.given(key).map_or_else(
                || bad_input!("--{key} needs one of {names}"),
                |setting| setting.refuse(&format!("one of {names}")),
            ));
        };
        self.record(key, name);
        Ok(value)
    }

    pub fn switch(&mut self, key: &str, default: bool) -> Result<bool> {
        let value = self.choice_or(key, &[("on", true), ("off", false)], if default { "on" } else { "off" })?;
        self.record(key, value);
        Ok(value)
    }

    pub fn numbers(&mut self, key: &str, range: RangeInclusive<f64>) -> Result<Option<Vec<f64>>> {
        let parse = |setting: &Setting| {
            let values: Option<Vec<f64>> =
                setting.text.split(',').map(|item| parse_number(item).filter(|value| range.contains(value))).collect();
            values.ok_or_else(|| {
                setting.refuse(&format!("numbers from {} to {}, separated by commas", range.start(), range.end()))
            })
        };
        let values = self.given(key).map(parse).transpose()?;
        self.record(key, values.clone());
        Ok(values)
    }
}

fn short(value: f64) -> String {
    if value != 0.0 && !(1e-3..1e6).contains(&value.abs()) { format!("{value:e}") } else { value.to_string() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_take_suffixes_and_exponents() {
        let cases = [
            ("15.36M", 15_360_000.0),
            ("2.4G", 2.4e9),
            ("2.4e9", 2.4e9),
            ("-3", -3.0),
            ("100m", 0.1),
            (" 1.92 M", 1.92e6),
            ("1k", 1e3),
        ];
        cases.iter().for_each(|(text, value)| assert_eq!(parse_number(text), Some(*value)));
        ["nan", "inf", "", "M", "1e999", "1,5", "2.4e9G"].iter().for_each(|text| assert_eq!(parse_number(text), None));
    }

    #[test]
    fn ranges_include_their_end_and_run_either_way() {
        let setting = Setting { text: String::new(), origin: String::new(), folder: PathBuf::new(), built_in: false };
        assert_eq!(
            expand_list(&setting, "-0.2:0.1:0.1,7,phase:3").unwrap(),
            ["-0.2", "-0.1", "0", "0.1", "7", "phase:3"]
        );
        assert_eq!(expand_list(&setting, "10:-5:0").unwrap(), ["10", "5", "0"]);
        ["0:0:5", "0:-1:5", "0:1e-9:5"].iter().for_each(|text| assert!(expand_list(&setting, text).is_err()));
    }
}
