//! A curve of a sweep, as `--precoder` lists it: `NAME@OPTION=VALUE@DAC@label=TEXT`.

use super::front_end::DAC;
use super::precoder::PRECODER;
use crate::options::{Definition, Kind, Setting, parse_number};
use crate::precode::Entry;

const LABEL: &str = "label";

#[derive(Clone, Debug, PartialEq)]
pub struct Curve<'a> {
    pub precoder: &'a str,
    /// Each key as it was typed, and its value.
    pub options: Vec<(&'a str, &'a str)>,
    pub label: Option<&'a str>,
    /// All but the label, which changes no result.
    pub name: String,
}

impl Curve<'_> {
    pub fn new(text: &str) -> Curve<'_> {
        let mut parts = text.trim().split('@');
        let precoder = parts.next().unwrap_or_default();
        let mut curve =
            Curve { precoder: precoder.trim(), options: Vec::new(), label: None, name: precoder.to_owned() };
        for part in parts {
            let (key, value) = part.split_once('=').unwrap_or((DAC.key(), part));
            if key.trim().eq_ignore_ascii_case(LABEL) {
                curve.label = Some(value.trim());
            } else {
                curve.options.push((key, value.trim()));
                curve.name += &format!("@{part}");
            }
        }
        curve
    }

    /// `%40`, `%2C` and `%25` in it stand for the signs that would end it, and for `%`.
    pub fn label_text(&self) -> Option<String> {
        self.label.map(|label| label.replace("%40", "@").replace("%2C", ",").replace("%25", "%"))
    }

    /// The built-in precoder that it names, if it names one.
    pub fn entry(&self) -> Option<&'static Entry> {
        PRECODER.kind.parse(&Setting::of_flag(PRECODER.key(), self.precoder)).ok()
    }

    /// The curves of a list. A comma and a space stay in a label, unless a precoder's name follows. A comma before a
    /// number stays in an option's value, as in `maxmin@targets=20,10`.
    pub fn split(list: &str) -> Vec<&str> {
        let (mut curves, mut start) = (Vec::new(), 0);
        for (comma, _) in list.match_indices(',') {
            let last_part = list[start..comma].rsplit_once('@').and_then(|(_, part)| part.split_once('='));
            let next = list[comma + 1..].split(',').next().unwrap_or_default();
            let stays = last_part.is_some_and(|(key, _)| match key.trim().eq_ignore_ascii_case(LABEL) {
                true => next.starts_with(' ') && Curve::new(next).entry().is_none(),
                false => parse_number(Curve::new(next).precoder).is_some(),
            });
            if !stays {
                curves.push(list[start..comma].trim());
                start = comma + 1;
            }
        }
        curves.push(list[start..].trim());
        curves
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_keeps_its_commas_and_is_no_part_of_the_name() {
        let curves = Curve::split("zf@label=ZF, no DAC@ideal,wf@label=A, squid@iterations=3,mrt@label=B,typo");
        assert_eq!(curves, ["zf@label=ZF, no DAC@ideal", "wf@label=A", "squid@iterations=3", "mrt@label=B", "typo"]);
        let first = Curve::new(curves[0]);
        assert_eq!((first.name.as_str(), first.label), ("zf@ideal", Some("ZF, no DAC")));
        assert_eq!(first.options, [("dac", "ideal")]);
    }
}
