//! An open radio: its settings checked, applied and read back.

use crate::error::{Error, Result, bad_input, failure, require};
use crate::radio::{RadioSettings, ReadBack};
use soapysdr::{Args, Device, Direction, Range};
use std::time::{Duration, Instant};

/// A driver may move the sample rate by rounding, but no further than this share.
const RATE_TOLERANCE: f64 = 1e-6;

/// Dropping it lowers the transmit gain. The device closes when its streams are gone too.
pub struct Radio {
    pub(super) device: Device,
    pub name: String,
    is_lime: bool,
    is_n3xx: bool,
    has_several_boards: bool,
    has_external_clock: bool,
    /// The transmit channels that were set up.
    transmitting: usize,
}

pub(super) fn arguments(pairs: &[(String, String)]) -> Args {
    pairs.iter().map(|(key, value)| (key.as_str(), value.as_str())).collect()
}

fn spans(ranges: &[Range]) -> String {
    ranges.iter().map(|range| format!("{} to {}", range.minimum, range.maximum)).collect::<Vec<String>>().join(", ")
}

impl Radio {
    /// `option` is the flag that `pairs` came from.
    pub fn open(pairs: &[(String, String)], option: &str) -> Result<Radio> {
        let name = pairs.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<String>>().join(",");
        let device = Device::new(arguments(pairs)).map_err(|error| {
            bad_input!("{option} {name} opens no radio ({}); check it against 'signbeam devices'", error.message.trim())
        })?;
        require!(
            device.has_hardware_time(None).unwrap_or(false),
            "{name} has no clock for timed streams; use a USRP, a LimeSDR or another radio that has"
        );
        let described =
            format!("{name} {} {}", device.driver_key().unwrap_or_default(), device.hardware_key().unwrap_or_default())
                .to_lowercase();
        Ok(Radio {
            device,
            name,
            is_lime: described.contains("lime") || described.contains("lms7"),
            is_n3xx: ["n3xx", "n300", "n310"].iter().any(|model| described.contains(model)),
            has_several_boards: pairs
                .iter()
                .any(|(key, _)| ["addr1", "serial1", "resource1"].contains(&key.trim_start_matches("remote:"))),
            has_external_clock: pairs.iter().any(|(key, value)| key.ends_with("clock_source") && value != "internal"),
            transmitting: 0,
        })
    }

    pub(super) fn failed(&self, doing: &str, error: &soapysdr::Error) -> Error {
        failure!(
            "{} failed while {doing} ({:?} {}); it may be unplugged or out of reach",
            self.name,
            error.code,
            error.message.trim()
        )
    }

    pub fn channels(&self, direction: Direction) -> usize {
        self.device.num_channels(direction).unwrap_or(0)
    }

    pub(super) fn time(&self) -> Result<i64> {
        self.device.get_hardware_time(None).map_err(|error| self.failed("reading its clock", &error))
    }

    /// Whether the clock only runs while the radio receives, as a LimeSDR's does.
    pub fn clock_needs_receiver(&self) -> Result<bool> {
        // Lime's driver cannot tell the time before it has a sample rate.
        if self.is_lime {
            return Ok(true);
        }
        let before = self.time()?;
        std::thread::sleep(Duration::from_millis(5));
        Ok(self.time()? == before)
    }

    /// Sets up the first `channels` of one direction. Returns what the first one reads back.
    pub fn configure(
        &mut self,
        direction: Direction,
        channels: usize,
        rate: f64,
        settings: &RadioSettings,
    ) -> Result<Option<ReadBack>> {
        let (transmits, name) = (direction == Direction::Tx, &self.name);
        let (side, mend) = if transmits {
            ("transmit", "lower --antennas, or use --emit users")
        } else {
            ("receive", "lower --users")
        };
        require!(
            channels <= self.channels(direction),
            "{name} has {} {side} channels and {channels} are needed; {mend}",
            self.channels(direction)
        );
        let frequency =
            settings.frequency.ok_or_else(|| bad_input!("a radio needs a carrier; give --freq, like --freq 2.4G"))?;
        let gains = (0..channels)
            .map(|channel| self.check_ranges(direction, channel, frequency, settings))
            .collect::<Result<Vec<f64>>>()?;
        if transmits {
            self.transmitting = channels;
            // Tuning turns the carrier on, so the gain goes down first.
            self.lower_gain();
        }
        let mut read_back = None;
        for (channel, &gain) in gains.iter().enumerate().rev() {
            read_back = Some(self.configure_channel(direction, channel, [rate, frequency, gain], settings)?);
        }
        Ok(read_back)
    }

    /// Returns the gain to set.
    fn check_ranges(
        &self,
        direction: Direction,
        channel: usize,
        frequency: f64,
        settings: &RadioSettings,
    ) -> Result<f64> {
        let (device, name, transmits) = (&self.device, &self.name, direction == Direction::Tx);
        let asking = |error: soapysdr::Error| self.failed("listing its ranges", &error);
        let bands = device.frequency_range(direction, channel).map_err(asking)?;
        let in_band = bands.is_empty() || bands.iter().any(|band| (band.minimum..=band.maximum).contains(&frequency));
        require!(in_band, "--freq {frequency} is out of range for {name}; choose from {} Hz", spans(&bands));
        let range = device.gain_range(direction, channel).map_err(asking)?;
        let (option, gain) = if transmits {
            ("--gain", settings.gain.unwrap_or(range.minimum))
        } else {
            ("--rx-gain", settings.rx_gain.unwrap_or((range.minimum + range.maximum) / 2.0))
        };
        require!(
            (range.minimum..=range.maximum).contains(&gain),
            "{option} {gain} is out of range for {name}; choose from {} dB",
            spans(&[range])
        );
        let (option, port) =
            if transmits { ("--tx-port", &settings.tx_port) } else { ("--rx-port", &settings.rx_port) };
        if let Some(port) = port {
            let ports = device.antennas(direction, channel).map_err(asking)?;
            require!(ports.contains(port), "{option} {port} is not a port of {name}; choose from {}", ports.join(", "));
        }
        Ok(gain)
    }

    /// A setter that a driver lacks returns success, so only what is read back counts.
    fn configure_channel(
        &self,
        direction: Direction,
        channel: usize,
        [rate, frequency, gain]: [f64; 3],
        settings: &RadioSettings,
    ) -> Result<ReadBack> {
        let (device, name, transmits) = (&self.device, &self.name, direction == Direction::Tx);
        let refused = |option: &str, error: soapysdr::Error| {
            bad_input!("{name} refuses {option} ({}); see 'signbeam devices' for what it takes", error.message.trim())
        };
        let actual_rate = device
            .set_sample_rate(direction, channel, rate)
            .and_then(|()| device.sample_rate(direction, channel))
            .map_err(|error| refused("--rate", error))?;
        require!(
            (actual_rate / rate - 1.0).abs() <= RATE_TOLERANCE,
            "{name} moved --rate from {rate} to {actual_rate}; ask for that rate, or set master_clock_rate= to a multiple of yours"
        );
        if let Some(port) = if transmits { &settings.tx_port } else { &settings.rx_port } {
            let actual = device
                .set_antenna(direction, channel, port.as_str())
                .and_then(|()| device.antenna(direction, channel))
                .map_err(|error| refused("the port", error))?;
            require!(
                actual == *port,
                "{name} stayed on port {actual} when asked for {port}; choose another --tx-port or --rx-port"
            );
        }
        // A new bandwidth restarts an N3xx daughterboard, which loses the other direction's tuning.
        let filters =
            if self.is_n3xx { Vec::new() } else { device.bandwidth_range(direction, channel).unwrap_or_default() };
        let nearest = filters
            .iter()
            .map(|range| rate.max(range.minimum).min(range.maximum))
            .min_by(|a, b| (a - rate).abs().total_cmp(&(b - rate).abs()));
        if let Some(bandwidth) = settings.bandwidth.or(nearest).filter(|&bandwidth| bandwidth > 0.0) {
            device.set_bandwidth(direction, channel, bandwidth).map_err(|error| refused("--bandwidth", error))?;
        }
        let actual_frequency = device
            .set_frequency(direction, channel, frequency, ())
            .and_then(|()| device.frequency(direction, channel))
            .map_err(|error| refused("--freq", error))?;
        require!(
            (actual_frequency - frequency).abs() <= 100.0 + 1e-7 * frequency,
            "{name} moved --freq from {frequency} to {actual_frequency}; ask for one that it can tune to"
        );
        let actual_gain = device
            .set_gain(direction, channel, gain)
            .and_then(|()| device.gain(direction, channel))
            .map_err(|error| refused("the gain", error))?;
        require!(
            !transmits || actual_gain <= gain + 1.5,
            "{name} set {actual_gain} dB when asked for --gain {gain}; ask for a gain that it has"
        );
        Ok(ReadBack {
            device: name.clone(),
            rate: actual_rate,
            freq: actual_frequency,
            gain: actual_gain,
            bandwidth: device.bandwidth(direction, channel).ok(),
            port: device.antenna(direction, channel).ok(),
        })
    }

    /// Waits for the oscillators, and gives several boards one time. Call it after the last [`Radio::configure`].
    pub fn settle(&self, receiving: usize) -> Result<()> {
        let device = &self.device;
        let is_locked = |direction: Direction, channel: usize| {
            let listed = device
                .list_channel_sensors(direction, channel)
                .is_ok_and(|sensors| sensors.iter().any(|sensor| sensor == "lo_locked"));
            !listed || device.read_channel_sensor(direction, channel, "lo_locked").is_ok_and(|value| value != "false")
        };
        let has_reference =
            || !self.has_external_clock || device.read_sensor("ref_locked").map_or(true, |value| value != "false");
        // On one carrier a LimeSDR receives with the transmitter's oscillator, and its own is off.
        let receiving = if self.is_lime && self.transmitting > 0 { 0 } else { receiving };
        let started = Instant::now();
        while !(has_reference()
            && (0..self.transmitting).all(|channel| is_locked(Direction::Tx, channel))
            && (0..receiving).all(|channel| is_locked(Direction::Rx, channel)))
        {
            if started.elapsed() > super::PATIENCE {
                return Err(failure!(
                    "{} does not lock to its reference or its carrier; check the 10 MHz cable and clock_source=",
                    self.name
                ));
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        if self.has_several_boards && !self.is_lime {
            device
                .set_hardware_time(Some("UNKNOWN_PPS"), 0)
                .map_err(|error| self.failed("waiting for the PPS pulse", &error))?;
        }
        Ok(())
    }

    /// Calibrates a LimeSDR's transmitter, and describes a failure. Activating the stream calibrates too, but hides one.
    pub fn calibration_warning(&self, rate: f64) -> Option<String> {
        let calibrate = || self.device.write_setting("CALIBRATE_TX".to_owned(), rate.max(2.5e6).to_string());
        let error = (self.is_lime && self.transmitting > 0).then(calibrate)?.err()?;
        Some(format!(
            "{} failed to calibrate its transmitter ({}), so expect carrier leakage; it needs a higher --gain.",
            self.name,
            error.message.trim()
        ))
    }

    pub(super) fn lower_gain(&self) {
        for channel in 0..self.transmitting {
            // There is nothing more to try on a radio that is gone.
            let _ = self
                .device
                .gain_range(Direction::Tx, channel)
                .and_then(|range| self.device.set_gain(Direction::Tx, channel, range.minimum));
        }
    }
}

impl Drop for Radio {
    fn drop(&mut self) {
        self.lower_gain();
    }
}
