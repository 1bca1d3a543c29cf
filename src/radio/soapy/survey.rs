//! The radios that SoapySDR finds, and what each can do.

use super::device::arguments;
use crate::error::{Result, failure};
use serde_json::{Value, json};
use soapysdr::{Device, Direction, Range};

fn side(device: &Device, direction: Direction) -> Value {
    let channels = device.num_channels(direction).unwrap_or(0);
    if channels == 0 {
        return json!({ "channels": 0 });
    }
    let span = |ranges: Vec<Range>| {
        ranges.iter().map(|range| [range.minimum, range.maximum]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
    };
    json!({
        "channels": channels,
        "freq": device.frequency_range(direction, 0).ok().and_then(span),
        "rate": device.get_sample_rate_range(direction, 0).ok().and_then(span),
        "gain": device.gain_range(direction, 0).ok().and_then(|range| span(vec![range])),
        "ports": device.antennas(direction, 0).unwrap_or_default(),
    })
}

/// A radio that is in use is listed with the error that opening it gave.
pub fn survey(filter: &[(String, String)]) -> Result<Vec<Value>> {
    let found = soapysdr::enumerate(arguments(filter))
        .map_err(|error| failure!("looking for radios failed: {}", error.message))?;
    let describe = |found: soapysdr::Args| {
        // A label can hold commas, so it would not survive as part of a device string.
        let pairs: Vec<(String, String)> = found
            .iter()
            .filter(|(key, _)| *key != "label")
            .map(|(key, value)| (key.to_owned(), value.to_owned()))
            .collect();
        let name = pairs
            .iter()
            .filter(|(_, value)| !value.is_empty())
            .map(|(key, value)| format!("{key}={value}"))
            .collect::<Vec<String>>()
            .join(",");
        match Device::new(arguments(&[filter, &pairs].concat())) {
            Ok(device) => json!({
                "device": name,
                "label": found.get("label"),
                "timed": device.has_hardware_time(None).unwrap_or(false),
                "tx": side(&device, Direction::Tx),
                "rx": side(&device, Direction::Rx),
            }),
            Err(error) => json!({ "device": name, "label": found.get("label"), "error": error.message }),
        }
    };
    Ok(found.into_iter().map(describe).collect())
}
