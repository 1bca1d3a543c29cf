//! The radio's options.

use super::layers::Setting;
use super::reader::Reader;
use crate::error::{Result, require};

/// The pairs of a SoapySDR argument string.
pub type Pairs = Vec<(String, String)>;

#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "soapy"), allow(dead_code))]
pub struct RadioSettings {
    pub device: Option<Pairs>,
    pub rx_device: Option<Pairs>,
    pub frequency: Option<f64>,
    pub gain: Option<f64>,
    pub rx_gain: Option<f64>,
    pub tx_port: Option<String>,
    pub rx_port: Option<String>,
    pub bandwidth: Option<f64>,
    pub lead_seconds: f64,
    pub stream_args: Pairs,
}

/// SoapySDR drops an item without `=` and then opens whichever radio it finds first, so such items are refused.
pub fn pairs(setting: &Setting) -> Result<Pairs> {
    let pair = |item: &str| {
        let (key, value) =
            item.split_once('=').filter(|(key, value)| !key.trim().is_empty() && !value.trim().is_empty())?;
        Some((key.trim().to_owned(), value.trim().to_owned()))
    };
    let items = setting.text.split(',').filter(|item| !item.trim().is_empty());
    items
        .map(pair)
        .collect::<Option<Pairs>>()
        .ok_or_else(|| setting.refuse("KEY=VALUE items separated by commas, like driver=uhd,type=b200"))
}

fn device(setting: &Setting) -> Result<Pairs> {
    let pairs = pairs(setting)?;
    if pairs.iter().any(|(key, _)| key == "driver") {
        Ok(pairs)
    } else {
        Err(setting.refuse("a driver, like driver=uhd or driver=lime"))
    }
}

pub fn read(reader: &mut Reader) -> Result<RadioSettings> {
    for key in ["radio", "device", "rx-device", "stream-args", "tx-port", "rx-port"] {
        require!(reader.text(key).is_none_or(|text| !text.contains('\0')), "--{key} holds a NUL character; remove it");
    }
    Ok(RadioSettings {
        device: reader.given("device").map(device).transpose()?,
        rx_device: reader.given("rx-device").map(device).transpose()?,
        stream_args: reader.given("stream-args").map(pairs).transpose()?.unwrap_or_default(),
        tx_port: reader.text("tx-port"),
        rx_port: reader.text("rx-port"),
        frequency: reader.optional_number("freq", 0.0..=1e12)?,
        gain: reader.optional_number("gain", -200.0..=200.0)?,
        rx_gain: reader.optional_number("rx-gain", -200.0..=200.0)?,
        bandwidth: reader.optional_number("bandwidth", 1.0..=1e11)?,
        lead_seconds: reader.number("lead", 1e-3..=2.0, 0.1)?,
    })
}
