//! The radios of a run, and the pipeline's outlet into one.

use super::emit::Outlet;
use crate::error::{Result, bad_input};
use crate::frontend::cs16::Cs16;
use crate::pipeline::{Block, Chain, Control};
use crate::radio::{Counters, Radio, Reader, Transmitter};
use crate::scenario::Settings;
use serde_json::{Map, Value, json};
use soapysdr::Direction;
use std::sync::atomic::{AtomicU64, Ordering};

pub struct Radios {
    /// The transmit radio, or the only one.
    main: Radio,
    /// The receive radio, when it is another.
    other: Option<Radio>,
    /// Channels to open in each direction, and what the radios read back.
    transmitting: usize,
    receiving: usize,
    read_back: [Value; 2],
    /// Whether the receiver only keeps the clock running.
    receives_for_clock: bool,
    calibration_warning: Option<String>,
    pub counters: Counters,
}

impl Radios {
    /// Opens and sets up the radios. Nothing is sent yet.
    pub fn open(settings: &Settings, transmits: bool, receives: bool) -> Result<Radios> {
        let options = &settings.radio;
        let (pairs, option) = match (&options.rx_device, &options.device) {
            (Some(pairs), _) if !transmits => (pairs, "--rx-device"),
            (_, Some(pairs)) => (pairs, "--device"),
            _ => {
                return Err(bad_input!(
                    "no radio is named; give --device, like --device driver=uhd, or a --radio profile"
                ));
            }
        };
        options.frequency.ok_or_else(|| bad_input!("a radio needs a carrier; give --freq, like --freq 2.4G"))?;
        let mut main = Radio::open(pairs, option)?;
        let mut other = options
            .rx_device
            .as_ref()
            .filter(|other| receives && *other != pairs)
            .map(|pairs| Radio::open(pairs, "--rx-device"))
            .transpose()?;
        let (mut transmitting, mut receiving) =
            (if transmits { settings.emitted_channels() } else { 0 }, if receives { settings.setup.users } else { 0 });
        let needs_clock = transmits
            && (other.is_some() || !receives)
            && main.channels(Direction::Rx) > 0
            && main.clock_needs_receiver()?;
        if needs_clock && !receives {
            receiving = 1;
        }
        // A B210 refuses two channels one way with one the other way.
        let is_two_by_two =
            other.is_none() && [Direction::Tx, Direction::Rx].iter().all(|&direction| main.channels(direction) == 2);
        if is_two_by_two && transmitting * receiving == 2 {
            (transmitting, receiving) = (2, 2);
        }
        let mut read_back = [Value::Null, Value::Null];
        if needs_clock && receives {
            main.configure(
                Direction::Rx,
                1,
                settings.rate,
                &crate::radio::RadioSettings { rx_gain: None, rx_port: None, ..options.clone() },
            )?;
        }
        if receiving > 0 {
            read_back[1] =
                other.as_mut().unwrap_or(&mut main).configure(Direction::Rx, receiving, settings.rate, options)?;
        }
        if transmits {
            read_back[0] = main.configure(Direction::Tx, transmitting, settings.rate, options)?;
        }
        main.settle(if other.is_some() { 0 } else { receiving })?;
        other.iter().try_for_each(|other| other.settle(receiving))?;
        Ok(Radios {
            calibration_warning: main.calibration_warning(settings.rate),
            main,
            other,
            transmitting,
            receiving,
            read_back,
            receives_for_clock: needs_clock,
            counters: Counters::default(),
        })
    }

    /// Creates all streams, then activates the receiving ones.
    pub fn streams(&self, settings: &Settings) -> Result<(Option<Transmitter<'_>>, Readers<'_>)> {
        let rate = |side: usize| self.read_back[side]["rate"].as_f64().unwrap_or(settings.rate);
        let transmitter = (self.transmitting > 0)
            .then(|| Transmitter::new(&self.main, self.transmitting, rate(0), &settings.radio, &self.counters))
            .transpose()?;
        let reader =
            |radio, channels: usize, rate: f64, counters| Reader::new(radio, channels, rate, &settings.radio, counters);
        let only_for_clock = self.receives_for_clock && self.other.is_none();
        let mut readers = Readers {
            users: (self.receiving > 0 && !only_for_clock)
                .then(|| {
                    reader(self.other.as_ref().unwrap_or(&self.main), self.receiving, rate(1), Some(&self.counters))
                })
                .transpose()?,
            clock: self
                .receives_for_clock
                .then(|| reader(&self.main, if only_for_clock { self.receiving } else { 1 }, rate(0), None))
                .transpose()?,
        };
        readers.users.iter_mut().chain(&mut readers.clock).try_for_each(Reader::activate)?;
        Ok((transmitter, readers))
    }

    /// Closes the radios, and returns the report's fields about them.
    pub fn close(self) -> Map<String, Value> {
        let (counters, transmits) = (&self.counters, self.transmitting > 0);
        let read = |counter: &AtomicU64| counter.load(Ordering::Relaxed);
        let from_driver = |counter: &AtomicU64| {
            (transmits && !counters.status_unknown.load(Ordering::Relaxed)).then(|| read(counter))
        };
        let least_lead =
            Some(counters.least_lead_us.load(Ordering::Relaxed)).filter(|&lead| transmits && lead < i64::MAX);
        let fields = [
            ("underflows", json!(from_driver(&counters.underflows))),
            ("late", json!(from_driver(&counters.late))),
            ("stalls", json!(read(&counters.stalls))),
            ("restarts", json!(read(&counters.restarts))),
            ("overflows", json!(read(&counters.overflows))),
            ("least_lead_ms", json!(least_lead.map(|lead| lead as f64 / 1e3))),
            ("calibration_warning", json!(self.calibration_warning)),
            ("radio", json!({ "tx": self.read_back[0], "rx": self.read_back[1] })),
        ];
        fields.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
    }
}

pub struct Readers<'a> {
    pub users: Option<Reader<'a>>,
    /// On a transmit radio whose clock runs only while it receives. Its samples go nowhere.
    pub clock: Option<Reader<'a>>,
}

pub struct RadioOutlet<'a> {
    chain: &'a Chain,
    transmitter: Option<Transmitter<'a>>,
    /// After a fault, symbols before this one are dropped.
    resume_at: u64,
    pub frames_with_data: u64,
    /// The frames between a sounding and its use: their sum over the frames with data, and the most.
    pub estimate_age: (u64, u64),
}

impl<'a> RadioOutlet<'a> {
    pub fn new(chain: &'a Chain, transmitter: Option<Transmitter<'a>>) -> RadioOutlet<'a> {
        RadioOutlet { chain, transmitter, resume_at: 0, frames_with_data: 0, estimate_age: (0, 0) }
    }

    /// Lets what is queued play, and leaves the transmitter silent.
    pub fn close(&mut self, control: &Control) {
        if let Some(Err(error)) = self.transmitter.take().map(|mut transmitter| transmitter.finish()) {
            control.fail(error);
        }
    }
}

impl Outlet for RadioOutlet<'_> {
    fn blocks(&self) -> bool {
        true
    }

    fn start(&mut self) -> Result<()> {
        self.transmitter
            .iter_mut()
            .try_for_each(|transmitter| transmitter.activate().and_then(|()| transmitter.wait_for_clock()))
    }

    fn take<'s>(&mut self, block: &Block, length: usize, channel: impl Fn(usize) -> &'s [Cs16]) -> Result<()> {
        let (ticket, settings) = (&block.ticket, &self.chain.settings);
        let frame = settings.frame_period();
        if let Some(sounded_in) = ticket.epoch.sounded_in.filter(|_| ticket.first.is_multiple_of(frame)) {
            let age = (ticket.first / frame).saturating_sub(sounded_in);
            self.frames_with_data += 1;
            self.estimate_age = (self.estimate_age.0 + age, self.estimate_age.1.max(age));
        }
        let Some(transmitter) = self.transmitter.as_mut().filter(|_| ticket.first >= self.resume_at) else {
            return Ok(());
        };
        if !transmitter.send(length, |index| (index < settings.emitted_channels()).then(|| channel(index)))? {
            self.resume_at = (ticket.first + 1).next_multiple_of(frame);
        }
        Ok(())
    }
}
