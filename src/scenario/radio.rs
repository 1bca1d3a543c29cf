//! The radio's options.

use crate::error::Result;
use crate::io::options::{Fixed, Kind, Number, Open, OptionReader, Options, Part, Setting, Text, about};
use crate::radio::{Pairs, RadioSettings};

pub const OPTIONS: Options =
    &[&PROFILE, &DEVICE, &RX_DEVICE, &FREQUENCY, &GAIN, &RX_GAIN, &TX_PORT, &RX_PORT, &BANDWIDTH, &LEAD, &STREAM_ARGS];

pub static PROFILE: Open<Text> = Open {
    about: about(
        "radio",
        "PROFILE",
        Part::Radio,
        "Settings for a kind of radio. 'signbeam devices --profiles' lists them",
    ),
    kind: Text,
    otherwise: "",
};

pub static DEVICE: Open<Text> = Open {
    about: about(
        "device",
        "KEY=VALUE,..",
        Part::Radio,
        "SoapySDR device string. It needs a driver, like driver=uhd,type=b200",
    ),
    kind: Text,
    otherwise: "",
};

pub static RX_DEVICE: Open<Text> = Open {
    about: about("rx-device", "KEY=VALUE,..", Part::ReceiveRadio, "The receive radio"),
    kind: Text,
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
    otherwise: "the nearest to the sample rate",
};

static LEAD: Fixed<Number> = Fixed {
    about: about("lead", "SECONDS", Part::TransmitRadio, "How far the queued samples run ahead of the radio's clock"),
    kind: Number(1e-3, 2.0),
    default: 0.1,
};

pub static STREAM_ARGS: Open<Text> = Open {
    about: about("stream-args", "KEY=VALUE,..", Part::Radio, "SoapySDR stream arguments"),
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

pub fn read(reader: &mut OptionReader) -> Result<RadioSettings> {
    reader.optional(&PROFILE)?;
    Ok(RadioSettings {
        device: read_pairs(reader, &DEVICE, device)?,
        rx_device: read_pairs(reader, &RX_DEVICE, device)?,
        stream_args: read_pairs(reader, &STREAM_ARGS, pairs)?.unwrap_or_default(),
        tx_port: reader.optional(&TX_PORT)?,
        rx_port: reader.optional(&RX_PORT)?,
        frequency: reader.optional(&FREQUENCY)?,
        gain: reader.optional(&GAIN)?,
        rx_gain: reader.optional(&RX_GAIN)?,
        bandwidth: reader.optional(&BANDWIDTH)?,
        lead_seconds: reader.get(&LEAD)?,
    })
}
