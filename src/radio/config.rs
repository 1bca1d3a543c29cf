//! What is asked of the radios, and what they answer.

use serde::Serialize;

/// The most channels of a stream. Their buffers are listed on the stack, so that a write does not allocate.
pub const MOST_TRANSMIT_CHANNELS: usize = 1024;
pub const MOST_RECEIVE_CHANNELS: usize = 128;

/// The pairs of a SoapySDR argument string.
pub type Pairs = Vec<(String, String)>;

#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "soapy"), allow(dead_code, reason = "only radios read it"))]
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

/// The settings of one direction, as its first channel reads them back.
#[derive(Clone, Debug, Serialize)]
pub struct ReadBack {
    pub device: String,
    pub rate: f64,
    pub freq: f64,
    pub gain: f64,
    pub bandwidth: Option<f64>,
    pub port: Option<String>,
}

/// A radio that a search found.
#[derive(Serialize)]
pub struct Found {
    pub device: String,
    pub label: Option<String>,
    #[serde(flatten)]
    pub abilities: Option<Abilities>,
    /// Why it could not be opened.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Serialize)]
pub struct Abilities {
    /// Whether it has a clock for timed streams.
    pub timed: bool,
    pub tx: Side,
    pub rx: Side,
}

#[derive(Serialize)]
pub struct Side {
    pub channels: usize,
    /// `None` without channels.
    #[serde(flatten)]
    pub ranges: Option<Ranges>,
}

#[derive(Serialize)]
pub struct Ranges {
    pub freq: Option<[f64; 2]>,
    pub rate: Option<[f64; 2]>,
    pub gain: Option<[f64; 2]>,
    pub ports: Vec<String>,
}
