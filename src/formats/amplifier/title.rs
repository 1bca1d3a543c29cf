//! What a column's title says that it holds.

use super::unit::{DECIBELS, DEGREES, Unit, VOLTAGE_RATIO, VOLTS};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Input,
    Output,
    Gain,
    Phase,
    Frequency,
    /// Such as the supply or a harmonic.
    Other,
}

impl Quantity {
    pub fn name(self) -> &'static str {
        ["input", "output", "gain", "phase", "frequency", "other"][self as usize]
    }
}

const TELLING_WORDS: [(Quantity, &str); 6] = [
    (
        Quantity::Input,
        "in input pin pi vin vi drive stimulus source src psrc psource pav pavs pavail available incident generator",
    ),
    (Quantity::Output, "out output pout po vout vo pload pdel delivered"),
    (Quantity::Gain, "gain g gt gp s21"),
    (Quantity::Phase, "phase phi ph φ ϕ θ δφ theta angle ang arg ampm pm"),
    (Quantity::Frequency, "frequency freq f fc"),
    (
        Quantity::Other,
        "dc pdc supply bias drain gate vdd vcc vds vgs idd icc ids id idq current consumption dissipated efficiency \
         eff pae harmonic h2 h3 hd2 hd3 2nd 3rd im3 im5 imd imd3 ip3 iip3 oip3 p1db acpr aclr evm noise return loss \
         reflected reverse vswr s11 s12 s22 temp temperature time timestamp date index no point step compression \
         backoff ibo obo error std uncertainty",
    ),
];

/// They may stand beside a telling word without changing its meaning.
const LEVEL_WORDS: &str = "power pwr p level amplitude voltage";
const PLAIN_WORDS: &str = "rf pa dut amp amplifier measured meas simulated sim average avg mean rms fundamental fund \
    carrier cw signal of the to shift change delta δ relative rel conversion transducer magnitude mag log lin linear am \
    amam normalized";

fn is_among(word: &str, list: &str) -> bool {
    list.split_whitespace().any(|known| known == word)
}

fn meaning(word: &str) -> Option<Quantity> {
    TELLING_WORDS.iter().find(|(_, list)| is_among(word, list)).map(|&(quantity, _)| quantity)
}

fn is_known(word: &str) -> bool {
    // An analyser numbers its traces.
    let is_trace = is_among(word.trim_end_matches(|last: char| last.is_ascii_digit()), "trc trace tr ch");
    is_trace
        || meaning(word).is_some()
        || is_among(word, LEVEL_WORDS)
        || is_among(word, PLAIN_WORDS)
        || Unit::named(word).is_some()
}

/// A word like `inputpowerdbm` as at most so many known `parts`.
fn unglued(word: &str, parts: usize) -> Option<Vec<&str>> {
    if is_known(word) {
        return Some(vec![word]);
    }
    let cuts = (2..word.len().min(16)).rev().filter(|&cut| parts > 1 && word.is_char_boundary(cut));
    cuts.map(|cut| word.split_at(cut))
        .filter(|(first, rest)| is_known(first) && (rest.len() > 1 || first.len() > 2))
        .find_map(|(first, rest)| Some([vec![first], unglued(rest, parts - 1)?].concat()))
}

fn words(text: &str) -> Vec<String> {
    let spellings = [("°c", " temp "), ("deg c", " temp "), ("°", " deg "), ("v/v", "vperv"), ("w/w", "wperw")];
    let text = spellings.iter().fold(text.to_lowercase(), |text, (sign, word)| text.replace(sign, word));
    let words = text.split(|character: char| !character.is_alphanumeric()).filter(|word| !word.is_empty());
    words.flat_map(|word| unglued(word, 4).unwrap_or(vec![word])).map(str::to_owned).collect()
}

#[derive(Clone, Debug)]
pub struct Title {
    /// On one line.
    pub text: String,
    /// Its words without the unit.
    pub name: String,
    pub quantity: Option<Quantity>,
    /// Whether the whole name says so, and not just a word in it.
    pub is_certain: bool,
    /// Each that it mentions.
    pub units: Vec<Unit>,
    /// Whether it is the real or the imaginary part of something.
    pub is_part: bool,
}

impl Title {
    pub fn new(text: &str) -> Title {
        let mut words = words(text);
        // The V of V_in is no unit.
        if words.len() > 1 && words[0] == "v" {
            "voltage".clone_into(&mut words[0]);
        }
        let mut units: Vec<Unit> = Vec::new();
        for unit in words.iter().filter_map(|word| Unit::named(word)) {
            units.extend((!units.contains(&unit)).then_some(unit));
        }
        // As in DB(PT(PORT_2)) (dBm).
        if units.iter().any(|unit| unit.name.starts_with("dB") && !unit.is_ratio()) {
            units.retain(|unit| unit.name != "dB");
        }
        // "Gain in dB" is no input.
        let before_unit = words.windows(2).position(|pair| pair[0] == "in" && Unit::named(&pair[1]).is_some());
        if let Some(place) = before_unit.filter(|&place| words[..place].iter().any(|word| meaning(word).is_some())) {
            words.remove(place);
        }
        words.retain(|word| Unit::named(word).is_none());
        let (quantity, is_certain) = quantity(&words, &units);
        let has = |list: &str| words.iter().any(|word| is_among(word, list));
        match quantity {
            Some(Quantity::Gain) if units == [VOLTS] || (units.is_empty() && has("lin linear")) => {
                units = vec![if has("power") { Unit::named("W/W").unwrap_or(VOLTAGE_RATIO) } else { VOLTAGE_RATIO }]
            }
            // An analyser's Log Mag is in decibels. A bare Mag may be that or a ratio, and gets no unit.
            Some(Quantity::Gain) if units.is_empty() && has("log") => units.push(DECIBELS),
            Some(Quantity::Phase) if units.is_empty() && has("ang") && has("s21") => units.push(DEGREES),
            _ if units.is_empty() && has("vin vi vout vo voltage amplitude") => units.push(VOLTS),
            _ => {}
        }
        let text = text.split_whitespace().collect::<Vec<&str>>().join(" ");
        Title { text, name: words.concat(), quantity, is_certain, units, is_part: has("re im real imag imaginary") }
    }

    /// Short enough for a message.
    pub fn shown(&self) -> String {
        const LONGEST: usize = 40;
        let ending = if self.text.chars().count() > LONGEST { "…" } else { "" };
        self.text.chars().take(LONGEST).chain(ending.chars()).collect()
    }
}

fn quantity(words: &[String], units: &[Unit]) -> (Option<Quantity>, bool) {
    use Quantity::{Frequency, Gain, Input, Other, Output, Phase};
    let says = |quantity: Quantity| words.iter().any(|word| meaning(word) == Some(quantity));
    let has = |list: &str| words.iter().any(|word| is_among(word, list));
    let is_whole = words.iter().all(|word| is_known(word));
    let is_in = |kind: fn(Unit) -> bool| !units.is_empty() && units.iter().all(|&unit| kind(unit));
    let is_level_or_bare = units.is_empty() || units.iter().any(|unit| !unit.is_frequency());
    let (quantity, is_certain) = match (says(Input), says(Output), says(Gain)) {
        _ if says(Other) => (Other, true),
        (is_input, ..) if says(Phase) => (Phase, is_whole && !is_input),
        (.., is_gain) if is_in(Unit::is_angle) => (Phase, is_whole && is_gain),
        _ if says(Frequency) && !is_in(Unit::is_level) => (Frequency, is_whole),
        (false, false, false) if !is_level_or_bare => (Frequency, false),
        (true, false, false) => (Input, is_whole),
        (false, true, false) => (Output, is_whole),
        (false, false, true) => (Gain, is_whole),
        (false, true, true) => (Gain, false),
        (false, false, false) if has("am amam") => (if is_in(Unit::is_ratio) { Gain } else { Output }, false),
        // An analyser calls its stimulus so.
        (false, false, false) if has("power pwr") => (Input, false),
        _ => return (None, false),
    };
    (Some(quantity), is_certain)
}
