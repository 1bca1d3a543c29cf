//! Opens the radios of a run, and creates their streams.

use crate::error::{Result, bad_input, require};
use crate::experiment::report::{RadioFields, Sides};
use crate::radio::{Counters, Radio, RadioSettings, Reader, Transmitter};
use crate::scenario::Settings;
use soapysdr::Direction;
use std::sync::atomic::{AtomicU64, Ordering};

pub struct Radios {
    /// The transmit radio, or the only one.
    main: Radio,
    /// The receive radio, when it is another.
    other: Option<Radio>,
    /// Channels to open in each direction.
    transmitting: usize,
    receiving: usize,
    read_back: Sides,
    /// Whether the main radio receives only to keep its clock running.
    receives_for_clock: bool,
    calibration_warning: Option<String>,
    pub counters: Counters,
}

pub struct Readers<'a> {
    pub users: Option<Reader<'a>>,
    /// On a transmit radio whose clock runs only while it receives. Its samples go nowhere.
    pub clock: Option<Reader<'a>>,
}

/// The transmit radio or the only one, and the receive radio when it is another.
fn open_devices(options: &RadioSettings, transmits: bool, receives: bool) -> Result<(Radio, Option<Radio>)> {
    let (pairs, option) = match (&options.rx_device, &options.device) {
        (Some(pairs), _) if !transmits => (pairs, "--rx-device"),
        (_, Some(pairs)) => (pairs, "--device"),
        _ => {
            return Err(bad_input!("no radio is named; give --device, like --device driver=uhd, or a --radio profile"));
        }
    };
    require!(options.frequency.is_some(), "a radio needs a carrier; give --freq, like --freq 2.4G");
    let main = Radio::open(pairs, option)?;
    match &options.rx_device {
        Some(other) if receives && other != pairs => Ok((main, Some(Radio::open(other, "--rx-device")?))),
        _ => Ok((main, None)),
    }
}

impl Radios {
    /// Opens and sets up the radios. Nothing is sent yet.
    pub fn open(settings: &Settings, transmits: bool, receives: bool) -> Result<Radios> {
        let options = &settings.radio;
        let rate = settings.rate;
        let (mut main, mut other) = open_devices(options, transmits, receives)?;
        let main_hears_users = receives && other.is_none();
        let receives_for_clock =
            transmits && !main_hears_users && main.channels(Direction::Rx) > 0 && main.clock_needs_receiver()?;
        let mut transmitting = if transmits { settings.emitted_channels() } else { 0 };
        let mut receiving = if receives { settings.heard.wanted().len() } else { usize::from(receives_for_clock) };
        // A B210 refuses two channels one way with one the other way.
        let is_two_by_two = main.channels(Direction::Tx) == 2 && main.channels(Direction::Rx) == 2;
        if is_two_by_two && other.is_none() && transmitting * receiving == 2 {
            transmitting = 2;
            receiving = 2;
        }

        let mut read_back = Sides::default();
        if receives_for_clock && receives {
            // The receive gain and port are meant for the other radio.
            main.configure(Direction::Rx, 1, rate, &RadioSettings { rx_gain: None, rx_port: None, ..options.clone() })?;
        }
        if receiving > 0 {
            read_back.rx = other.as_mut().unwrap_or(&mut main).configure(Direction::Rx, receiving, rate, options)?;
        }
        if transmits {
            read_back.tx = main.configure(Direction::Tx, transmitting, rate, options)?;
        }
        main.settle(if other.is_some() { 0 } else { receiving })?;
        if let Some(other) = &other {
            other.settle(receiving)?;
        }
        Ok(Radios {
            calibration_warning: main.calibration_warning(rate),
            main,
            other,
            transmitting,
            receiving,
            read_back,
            receives_for_clock,
            counters: Counters::default(),
        })
    }

    /// Creates all streams, then activates the receiving ones.
    pub fn streams(&self, settings: &Settings) -> Result<(Option<Transmitter<'_>>, Readers<'_>)> {
        let options = &settings.radio;
        let [tx_rate, rx_rate] =
            [&self.read_back.tx, &self.read_back.rx].map(|side| side.as_ref().map_or(settings.rate, |side| side.rate));
        let mut transmitter = None;
        let mut readers = Readers { users: None, clock: None };
        if self.transmitting > 0 {
            transmitter = Some(Transmitter::new(&self.main, self.transmitting, tx_rate, options, &self.counters)?);
        }
        let only_for_clock = self.receives_for_clock && self.other.is_none();
        if self.receiving > 0 && !only_for_clock {
            let radio = self.other.as_ref().unwrap_or(&self.main);
            readers.users = Some(Reader::new(radio, self.receiving, rx_rate, options, Some(&self.counters))?);
        }
        if self.receives_for_clock {
            let channels = if only_for_clock { self.receiving } else { 1 };
            readers.clock = Some(Reader::new(&self.main, channels, tx_rate, options, None)?);
        }
        for reader in readers.users.iter_mut().chain(&mut readers.clock) {
            reader.activate()?;
        }
        Ok((transmitter, readers))
    }

    /// Closes the radios, and returns the report's fields about them.
    pub fn close(self) -> RadioFields {
        let counters = &self.counters;
        let read = |counter: &AtomicU64| counter.load(Ordering::Relaxed);
        let transmits = self.transmitting > 0;
        let has_status = transmits && !counters.status_unknown.load(Ordering::Relaxed);
        let least_lead_us = counters.least_lead_us.load(Ordering::Relaxed);
        RadioFields {
            underflows: has_status.then_some(read(&counters.underflows)),
            late: has_status.then_some(read(&counters.late)),
            stalls: read(&counters.stalls),
            restarts: read(&counters.restarts),
            overflows: read(&counters.overflows),
            least_lead_ms: (transmits && least_lead_us < i64::MAX).then_some(least_lead_us as f64 / 1e3),
            calibration_warning: self.calibration_warning,
            radio: self.read_back,
        }
    }
}
