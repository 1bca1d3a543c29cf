//! What is asked of the radios.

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
