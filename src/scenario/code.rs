//! The channel code, and the OFDM symbols that a codeword fills.

use super::Command;
use super::idle;
use crate::base::error::{Result, bad_input, require};
use crate::modem::convolutional::{self, FIVE_SIXTHS, HALF, Puncturing, THREE_QUARTERS};
use crate::modem::{Code, Coding, Ldpc, Plain};
use crate::options::{Count, Custom, Open, OptionReader, Options, Part, Setting, about, parse_number};
use crate::payload::Format;
use crate::precode::Setup;
use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::Arc;

pub const OPTIONS: Options = &[&CODE, &CODEWORD];

/// The bits on the air that a codeword should have at least. A convolutional one needs only make its tail cheap.
const SHORT_CODEWORD_BITS: usize = 1024;
const LONG_CODEWORD_BITS: usize = 4096;
const CODEWORD_BITS: RangeInclusive<usize> = 32..=1 << 19;

const FEWEST_BODY_BYTES: usize = 4;

const LDPC_RATES: RangeInclusive<f64> = 0.05..=0.93;
const CONVOLUTIONAL: [(&str, Puncturing); 3] = [("1/2", HALF), ("3/4", THREE_QUARTERS), ("5/6", FIVE_SIXTHS)];

const NO_CODE: Choice = Choice { name: Cow::Borrowed("none"), family: Family::None };

/// One wrong bit loses a packet, and nothing is sent twice.
const FOR_PACKETS: Choice = Choice { name: Cow::Borrowed("ldpc:1/2"), family: Family::Ldpc(0.5) };

pub static CODE: Open<Custom<Choice>> = Open {
    about: about(
        "code",
        "NAME",
        Part::SeededData,
        "none, or 5G's LDPC as ldpc:RATE. The convolutional code is 1/2, 3/4 or 5/6",
    ),
    kind: Custom { parse: Choice::parse, record: |choice| choice.name.as_ref().into() },
    otherwise: "none; ldpc:1/2 with a payload",
};

pub static CODEWORD: Open<Count> = Open {
    about: about("codeword", "SYMBOLS", Part::SeededData, "OFDM symbols that a codeword, and so a packet, fills")
        .idle(&[idle::NO_CODE]),
    kind: Count(1, *CODEWORD_BITS.end()),
    otherwise: "enough for 4096 bits; 1024 for the convolutional code without a payload",
};

#[derive(Clone)]
pub struct Choice {
    name: Cow<'static, str>,
    family: Family,
}

#[derive(Clone, Copy, PartialEq)]
enum Family {
    None,
    Convolutional(Puncturing),
    Ldpc(f64),
}

impl Choice {
    fn parse(setting: &Setting) -> Result<Choice> {
        let name = setting.text.to_lowercase().replace(' ', "");
        let family = match (name.strip_prefix("ldpc:"), CONVOLUTIONAL.iter().find(|(known, _)| *known == name)) {
            (Some(rate), _) => parse_fraction(rate).filter(|rate| LDPC_RATES.contains(rate)).map(Family::Ldpc),
            (None, Some((_, puncturing))) => Some(Family::Convolutional(puncturing)),
            (None, None) => (name == "none").then_some(Family::None),
        };
        let (least, most) = LDPC_RATES.into_inner();
        let wanted =
            format!("one of none, 1/2, 3/4, 5/6, or ldpc:RATE with a rate from {least} to {most}, like ldpc:1/2");
        Ok(Choice { family: family.ok_or_else(|| setting.refuse(&wanted))?, name: name.into() })
    }
}

fn parse_fraction(text: &str) -> Option<f64> {
    let (above, below) = text.split_once('/').unwrap_or((text, "1"));
    Some(parse_number(above)? / parse_number(below)?)
}

/// What the options ask for, before the run's intervals are known.
pub struct Wanted {
    choice: Choice,
    has_packets: bool,
    /// The bytes of a packet beside its data.
    overhead: usize,
    is_span_given: bool,
    /// The OFDM symbols that a codeword would like to fill; one without a code.
    pub span: usize,
}

fn bits_per_symbol(setup: &Setup) -> usize {
    setup.grid.subcarriers * setup.constellation.bits()
}

pub fn read(reader: &mut OptionReader, command: Command, setup: &Setup, has_packets: bool) -> Result<Wanted> {
    let choice = reader.get_or(&CODE, if has_packets { FOR_PACKETS } else { NO_CODE })?;
    let given = reader.optional(&CODEWORD)?;
    let span = match choice.family {
        Family::None if !has_packets => {
            reader.observe(idle::NO_CODE, true);
            1
        }
        Family::Convolutional(_) if !has_packets => {
            given.unwrap_or(SHORT_CODEWORD_BITS.div_ceil(bits_per_symbol(setup)))
        }
        _ => given.unwrap_or(LONG_CODEWORD_BITS.div_ceil(bits_per_symbol(setup))),
    };
    // A receiver may meet the shorter header of an earlier format.
    let format = if command.has(Part::Transmitter) { Format::CURRENT } else { Format(1) };
    Ok(Wanted { choice, has_packets, overhead: format.overhead(), is_span_given: given.is_some(), span })
}

impl Wanted {
    /// Codewords must not cross the end of an `interval` of symbols, so their span divides it. Zero means no such end.
    fn span_within(&self, interval: u64, bits_per_symbol: usize) -> Result<usize> {
        let wanted = self.span;
        let divides = |span: &usize| interval.is_multiple_of(*span as u64);
        require!(
            !self.is_span_given || divides(&wanted),
            "--codeword {wanted} does not divide the {interval} symbols between channels or in a frame's data; change it, \
             --coherence or --frame-data"
        );
        let longer = (wanted..=64 * wanted).take_while(|span| span * bits_per_symbol <= *CODEWORD_BITS.end());
        let span = if self.is_span_given { wanted } else { longer.chain((1..wanted).rev()).find(divides).unwrap_or(1) };
        let (bits, (fewest, most)) = (span * bits_per_symbol, CODEWORD_BITS.into_inner());
        require!(
            !self.is_span_given || CODEWORD_BITS.contains(&bits),
            "--codeword {span} makes {bits} bits; a codeword has {fewest} to {most}"
        );
        require!(
            bits >= fewest,
            "--code and --payload need at least {fewest} bits in a codeword, and {interval} symbols between channels or frames leave {bits}; use a multiple of {wanted}"
        );
        Ok(span)
    }

    /// For a run whose data is unbroken for `interval` symbols at a time.
    pub fn coding(&self, setup: &Setup, interval: u64) -> Result<Option<Coding>> {
        if self.choice.family == Family::None && !self.has_packets {
            return Ok(None);
        }
        let span = self.span_within(interval, bits_per_symbol(setup))?;
        let (bits, name) = (span * bits_per_symbol(setup), &self.choice.name);
        let code: Arc<dyn Code> = match self.choice.family {
            Family::None => Arc::new(Plain::new(bits)),
            Family::Convolutional(puncturing) => convolutional::filling(puncturing, bits),
            Family::Ldpc(rate) => Arc::new(Ldpc::filling(rate, bits, setup.constellation.modulation).ok_or_else(|| {
                bad_input!(
                    "a codeword of {bits} bits is too short for --code {name}; raise --codeword, --coherence or --frame-data"
                )
            })?),
        };
        require!(
            !self.has_packets || code.message_bits() / 8 > self.overhead + FEWEST_BODY_BYTES,
            "a codeword of {span} symbols carries {} bytes, and a packet's header takes {}; raise --codeword, \
             --coherence or --frame-data",
            code.message_bits() / 8,
            self.overhead
        );
        Ok(Some(Coding { code, span }))
    }
}
