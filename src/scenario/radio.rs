//! The radio's options.

use super::Command;
use crate::base::error::{Result, require};
use crate::options::{Kind, Lines, Number, Open, OptionReader, Options, Part, Setting, Text, about};
use crate::radio::{self, LeadSettings, Pairs, RadioSettings, item};

pub const OPTIONS: Options = &[
    &PROFILE,
    &DEVICE,
    &RX_DEVICE,
    &FREQUENCY,
    &GAIN,
    &RX_GAIN,
    &TX_PORT,
    &RX_PORT,
    &BANDWIDTH,
    &LO_OFFSET,
    &CLOCK_SOURCE,
    &TIME_SOURCE,
    &LEAD,
    &STREAM_ARGS,
];

/// The lead where no estimate ages by it, and the shortest that `ota` tries.
const AMPLE_LEAD: f64 = 0.1;
const SHORT_LEAD: f64 = 0.018;

pub static PROFILE: Open<Text> = Open {
    about: about(
        "radio",
        "PROFILE",
        Part::Radio,
        "Settings for a kind of radio. 'signbeam devices --profiles' lists them",
    )
    .not_replayed(),
    kind: Text,
    otherwise: "",
};

pub static DEVICE: Open<Text> = Open {
    about: about(
        "device",
        "KEY=VALUE,..",
        Part::Radio,
        "SoapySDR device string. It needs a driver, like driver=uhd,type=b200",
    )
    .not_replayed(),
    kind: Text,
    otherwise: "",
};

pub static RX_DEVICE: Open<Lines> = Open {
    about: about(
        "rx-device",
        "KEY=VALUE,..",
        Part::ReceiveRadio,
        "The receive radio. Repeat it to share the users among several, in order",
    )
    .not_replayed(),
    kind: Lines,
    otherwise: "--device",
};

pub static FREQUENCY: Open<Number> = Open {
    about: about("freq", "HZ", Part::Carrier, "Carrier frequency. Nothing is sent without it"),
    kind: Number(0.0, 1e12),
    otherwise: "",
};

pub static GAIN: Open<Number> = Open {
    about: about("gain", "DB", Part::TransmitRadio, "Transmit gain"),
    kind: Number(-200.0, 200.0),
    otherwise: "the radio's lowest",
};

pub static RX_GAIN: Open<Number> = Open {
    about: about("rx-gain", "DB", Part::ReceiveRadio, "Receive gain"),
    kind: Number(-200.0, 200.0),
    otherwise: "the middle of the radio's range",
};

static TX_PORT: Open<Text> = Open {
    about: about("tx-port", "NAME", Part::TransmitRadio, "Transmit antenna port, like TX/RX or BAND1"),
    kind: Text,
    otherwise: "the driver's",
};

static RX_PORT: Open<Text> = Open {
    about: about("rx-port", "NAME", Part::ReceiveRadio, "Receive antenna port, like RX2 or LNAW"),
    kind: Text,
    otherwise: "the driver's",
};

static BANDWIDTH: Open<Number> = Open {
    about: about("bandwidth", "HZ", Part::Radio, "Analog filter bandwidth"),
    kind: Number(1.0, 1e11),
    otherwise: "the radio's own; on a LimeSDR, the nearest to the sample rate",
};

static LO_OFFSET: Open<Number> = Open {
    about: about(
        "lo-offset",
        "HZ",
        Part::Radio,
        "Tune the oscillators this far from --freq, which moves their leakage out of the band",
    ),
    kind: Number(-1e10, 1e10),
    otherwise: "",
};

static CLOCK_SOURCE: Open<Text> = Open {
    about: about("clock-source", "NAME", Part::Radio, "Frequency reference, like internal, external or gpsdo"),
    kind: Text,
    otherwise: "the radio's own",
};

static TIME_SOURCE: Open<Text> = Open {
    about: about("time-source", "NAME", Part::Radio, "PPS source, like internal, external or gpsdo"),
    kind: Text,
    otherwise: "the radio's own",
};

static LEAD: Open<Number> = Open {
    about: about(
        "lead",
        "SECONDS",
        Part::TransmitRadio,
        "How far the queued samples run ahead of the radio's clock. It doubles after an underflow",
    ),
    kind: Number(1e-3, 2.0),
    otherwise: "0.1; in ota, from 0.018 up as the host needs",
};

pub static STREAM_ARGS: Open<Text> = Open {
    about: about("stream-args", "KEY=VALUE,..", Part::Radio, "SoapySDR stream arguments").not_replayed(),
    kind: Text,
    otherwise: "",
};

/// SoapySDR drops an item without `=` and then opens whichever radio it finds first, so such items are refused.
pub fn pairs(setting: &Setting) -> Result<Pairs> {
    let mut pairs = Pairs::new();
    for item in Text.parse(setting)?.split(',').filter(|item| !item.trim().is_empty()) {
        let (key, value) = item.split_once('=').unwrap_or_default();
        if key.trim().is_empty() || value.trim().is_empty() {
            return Err(setting.refuse("KEY=VALUE items separated by commas, like driver=uhd,type=b200"));
        }
        pairs.push((key.trim().to_owned(), value.trim().to_owned()));
    }
    Ok(pairs)
}

fn device(setting: &Setting) -> Result<Pairs> {
    let pairs = pairs(setting)?;
    if pairs.iter().any(|(key, _)| key == "driver") {
        Ok(pairs)
    } else {
        Err(setting.refuse("a driver, like driver=uhd or driver=lime"))
    }
}

/// The report keeps the text as it was typed.
fn read_pairs(
    reader: &mut OptionReader,
    option: &Open<Text>,
    parse: fn(&Setting) -> Result<Pairs>,
) -> Result<Option<Pairs>> {
    reader.optional(option)?;
    reader.given(option).map(parse).transpose()
}

/// The flags that stand for items of a device string.
fn read_items(reader: &mut OptionReader) -> Result<Pairs> {
    let values = [
        (radio::CLOCK_SOURCE, reader.optional(&CLOCK_SOURCE)?),
        (radio::TIME_SOURCE, reader.optional(&TIME_SOURCE)?),
        (radio::LO_OFFSET, reader.optional(&LO_OFFSET)?.map(|offset| offset.to_string())),
    ];
    Ok(values.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect())
}

/// A receive radio's own items win over the flags, so that one without a reference can be left out of them.
fn read_receivers(reader: &mut OptionReader, main: Option<&Pairs>, items: &Pairs) -> Result<Vec<Pairs>> {
    let lines = reader.optional(&RX_DEVICE)?.unwrap_or_default();
    let Some(setting) = reader.given(&RX_DEVICE) else { return Ok(Vec::new()) };
    let mut receivers: Vec<Pairs> = Vec::new();
    for line in lines {
        let mut pairs = device(&setting.with_text(&line))?;
        let is_main = main == Some(&pairs);
        let added: Pairs = items.iter().filter(|(key, _)| is_main || item(&pairs, key).is_none()).cloned().collect();
        pairs = with_items(pairs, &added);
        require!(
            !receivers.contains(&pairs),
            "{} names one radio twice; give each its own serial= or addr=",
            setting.origin
        );
        receivers.push(pairs);
    }
    Ok(receivers)
}

fn with_items(mut pairs: Pairs, items: &Pairs) -> Pairs {
    pairs.retain(|(key, _)| item(items, key.trim_start_matches("remote:")).is_none());
    pairs.extend(items.iter().cloned());
    pairs
}

pub fn read(reader: &mut OptionReader, command: Command) -> Result<RadioSettings> {
    reader.optional(&PROFILE)?;
    let main = read_pairs(reader, &DEVICE, device)?;
    let items = read_items(reader)?;
    let usual_lead = if command.has(Part::Feedback) { SHORT_LEAD } else { AMPLE_LEAD };
    Ok(RadioSettings {
        rx_devices: read_receivers(reader, main.as_ref(), &items)?,
        device: main.map(|pairs| with_items(pairs, &items)),
        stream_args: read_pairs(reader, &STREAM_ARGS, pairs)?.unwrap_or_default(),
        tx_port: reader.optional(&TX_PORT)?,
        rx_port: reader.optional(&RX_PORT)?,
        frequency: reader.optional(&FREQUENCY)?,
        gain: reader.optional(&GAIN)?,
        rx_gain: reader.optional(&RX_GAIN)?,
        bandwidth: reader.optional(&BANDWIDTH)?,
        lead: LeadSettings { seconds: reader.get_or(&LEAD, usual_lead)?, is_given: reader.given(&LEAD).is_some() },
    })
}
