//! Opens the radios of a run, creates their streams, and leaves them silent.

use super::ages::Ages;
use super::sink::RadioSink;
use super::{Reception, listening};
use crate::base::Diagnostic;
use crate::base::error::{Result, bad_input, failure, require};
use crate::radio::driver::RadioControl;
use crate::radio::{self, Counters, Pairs, Radio, RadioSettings, Reader, Transmitter};
use crate::report::{RadioFields, Sides};
use crate::run::commands::transmit::Emitted;
use crate::run::context::{Designs, RunContext};
use crate::scenario::Settings;
use soapysdr::Direction;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// They stay tuned for as long as this lives, whatever chain runs on them. Dropping it leaves them silent. They are
/// closed only as the program ends.
#[derive(Default)]
pub struct Radios {
    all: Vec<Arc<Radio>>,
    transmitter: Option<Transmitter>,
    pub readers: Vec<Listening>,
    pub counters: Arc<Counters>,
    /// The user on each of the receiver's channels.
    pub users: Vec<usize>,
    read_back: Sides,
    notes: Vec<Diagnostic>,
}

pub struct Listening {
    pub reader: Reader,
    /// The receiver's channels that its first ones are. There are none on a radio that receives only to keep its
    /// clock running.
    pub channels: Range<usize>,
}

/// What one radio does.
struct Role {
    radio: Arc<Radio>,
    /// Channels to open in each direction.
    transmitting: usize,
    receiving: usize,
    heard: Range<usize>,
}

impl Radios {
    /// Opens and sets up the radios, and creates their streams. Nothing is sent yet.
    pub fn open(context: &RunContext, transmits: bool, receives: bool) -> Result<Radios> {
        let (mut radios, settings) = (Radios::default(), context.settings);
        let mut roles = radios.open_devices(settings, transmits, receives)?;
        if let Some(main) = roles.first_mut().filter(|_| transmits) {
            main.transmitting = settings.emitted_channels();
            let has = |direction: Direction| main.radio.channels(direction);
            if main.receiving == 0 && has(Direction::Rx) > 0 && main.radio.clock_needs_receiver()? {
                main.receiving = 1;
            }
            // A B210 refuses two channels one way with one the other way.
            if has(Direction::Tx) == 2 && has(Direction::Rx) == 2 && main.transmitting * main.receiving == 2 {
                (main.transmitting, main.receiving) = (2, 2);
            }
        }
        let rates = roles.iter().map(|role| radios.set_up(role, settings)).collect::<Result<Vec<f64>>>()?;
        radios.create_streams(&roles, &rates, settings)?;
        let (alive, handles) = (Arc::downgrade(&radios.counters), context.monitor.handles.clone());
        let watchdog = std::thread::Builder::new().name("watchdog".to_owned()).spawn(move || {
            if radio::wait_for_a_hang(|| alive.strong_count() > 0) {
                handles.fail("the radio's driver hangs in a write or a read; check the link, and restart the radio");
            }
        });
        watchdog.map(|_| radios).map_err(|error| failure!("cannot start the radios' watchdog: {error}"))
    }

    /// Runs the `context`'s chain into the transmitter, which is silent afterwards. A `closed_loop` has the
    /// reception, and a counter that is told the frames from each sounding to its use.
    pub fn transmit<'a>(
        &mut self,
        context: &'a RunContext,
        designs: Designs<'a>,
        closed_loop: Option<(&mut Reception, &AtomicU64)>,
    ) -> (Emitted, Ages) {
        let (reception, latest_age) = closed_loop.unzip();
        let mut sink = RadioSink::new(self.transmitter.as_mut(), &context.settings.chain, latest_age);
        let emitted = listening(&mut self.readers, reception, &context.control, || {
            let emitted = Emitted::stream(context, designs, &mut sink);
            sink.close(&context.control);
            emitted
        });
        (emitted, sink.ages)
    }

    /// The transmit radio comes first. The users are shared among the receive radios in order, and as evenly as can be.
    fn open_devices(&mut self, settings: &Settings, transmits: bool, receives: bool) -> Result<Vec<Role>> {
        let options = &settings.radio;
        let unnamed = || bad_input!("no radio is named; give --device, like --device driver=uhd, or a --radio profile");
        let main = || options.device.as_ref().ok_or_else(unnamed);
        let mut wanted: Vec<(&Pairs, &str)> = if transmits { vec![(main()?, "--device")] } else { Vec::new() };
        let listening: Vec<(&Pairs, &str)> = match &options.rx_devices[..] {
            _ if !receives => Vec::new(),
            [] => vec![(main()?, "--device")],
            named => named.iter().map(|pairs| (pairs, "--rx-device")).collect(),
        };
        options.carrier()?;
        wanted.iter().try_for_each(|(pairs, _)| radio::require_shared_references(pairs))?;
        let users = settings.heard.wanted().len();
        require!(
            listening.len() <= users,
            "--rx-device names {} radios for {users} users; name at most one for each user",
            listening.len()
        );
        wanted.extend(listening.iter().filter(|(pairs, _)| !transmits || Some(*pairs) != options.device.as_ref()));
        let mut roles = Vec::new();
        for &(pairs, option) in &wanted {
            self.all.push(Radio::open(pairs, option)?);
            roles.push(Role { radio: self.all[roles.len()].clone(), transmitting: 0, receiving: 0, heard: 0..0 });
        }
        self.users = settings.heard.wanted();
        if let ([role], false) = (&roles[..], transmits) {
            // With no feedback to wait for, a radio can listen as some of the users.
            let guess;
            (self.users, guess) = settings.heard.on(role.radio.channels(Direction::Rx).max(1), &role.radio.name)?;
            self.notes.extend(guess);
        }
        let edge = |index: usize| (index * self.users.len()).div_ceil(listening.len());
        for (index, (pairs, _)) in listening.iter().enumerate() {
            let role = &mut roles[wanted.iter().position(|(other, _)| other == pairs).unwrap_or(0)];
            role.heard = edge(index)..edge(index + 1);
            role.receiving = role.heard.len();
        }
        Ok(roles)
    }

    /// Returns the rate that its receiver reads back.
    fn set_up(&mut self, role: &Role, settings: &Settings) -> Result<f64> {
        let (radio, options, rate) = (&role.radio, &settings.radio, settings.rate);
        // Beside other receive radios, the receive gain and port are meant for those.
        let for_clock = RadioSettings { rx_gain: None, rx_port: None, ..options.clone() };
        let is_beside = role.heard.is_empty() && !options.rx_devices.is_empty();
        let side =
            |direction, channels, options| (channels > 0).then(|| radio.side(direction, channels, rate, options));
        let rx = side(Direction::Rx, role.receiving, if is_beside { &for_clock } else { options }).transpose()?;
        let tx = side(Direction::Tx, role.transmitting, options).transpose()?;
        self.notes.extend(radio.select_sources()?);
        rx.iter().chain(&tx).try_for_each(|side| side.prepare())?;
        let rx = rx.map(|side| side.tune()).transpose()?;
        if let Some(tx) = tx {
            self.read_back.tx = Some(tx.tune()?);
        }
        radio.settle(role.receiving)?;
        self.notes.extend(radio.calibrate(rate));
        let actual_rate = rx.as_ref().map_or(rate, |rx| rx.rate);
        if !role.heard.is_empty() || self.all.len() == 1 {
            self.read_back.add_receiver(rx);
        }
        Ok(actual_rate)
    }

    fn create_streams(&mut self, roles: &[Role], rates: &[f64], settings: &Settings) -> Result<()> {
        let options = &settings.radio;
        if let Some(actual) = &self.read_back.tx {
            let (radio, channels) = (&roles[0].radio, roles[0].transmitting);
            let stream = (radio.clone() as _, radio.transmit_stream(channels, options)?);
            let timing = (settings.rate, radio.timebase(settings.rate, actual.rate));
            self.transmitter =
                Some(Transmitter::new(stream, channels, timing, (actual.gain, options.lead), self.counters.clone()));
        }
        for (role, &rate) in roles.iter().zip(rates).filter(|(role, _)| role.receiving > 0) {
            let counters = (!role.heard.is_empty()).then(|| self.counters.clone());
            let stream = (role.radio.clone() as _, role.radio.receive_stream(role.receiving, options)?);
            let reader = Reader::new(stream, role.receiving, role.radio.timebase(settings.rate, rate), counters);
            self.readers.push(Listening { reader, channels: role.heard.clone() });
        }
        Ok(())
    }

    /// Returns the report's fields about them.
    pub fn close(mut self) -> RadioFields {
        let counters = &self.counters;
        let read = |counter: &AtomicU64| counter.load(Ordering::Relaxed);
        let has_status = self.transmitter.is_some() && !counters.status_unknown.load(Ordering::Relaxed);
        let lead = self.transmitter.as_ref().and_then(Transmitter::lead);
        RadioFields {
            underflows: has_status.then_some(read(&counters.underflows)),
            late: has_status.then_some(read(&counters.late)),
            stalls: read(&counters.stalls),
            sequence_errors: read(&counters.sequence_errors),
            pauses: if self.transmitter.is_some() { read(&counters.pauses) } else { radio::suspensions() },
            restarts: read(&counters.restarts),
            overflows: read(&counters.overflows),
            lead_ms: lead.map(|lead| lead.mean_ms),
            least_lead_ms: lead.map(|lead| lead.least_ms),
            lead,
            ran_dry: read(&counters.underflows),
            notes: std::mem::take(&mut self.notes),
            radio: std::mem::take(&mut self.read_back),
        }
    }
}

impl Drop for Radios {
    fn drop(&mut self) {
        match &mut self.transmitter {
            // The run has had its first error, and this one would add nothing.
            Some(transmitter) => drop(transmitter.finish()),
            None => self.all.iter().for_each(|radio| radio.lower_gain()),
        }
        // LimeSuiteNG frees both streams with the first, so all stop before any is closed.
        self.readers.iter_mut().for_each(|listening| listening.reader.deactivate());
        self.transmitter.iter_mut().for_each(Transmitter::deactivate);
        let may_close = !self.all.iter().any(|radio| radio.must_stay_open());
        let streams = (self.transmitter.take(), std::mem::take(&mut self.readers));
        radio::retire(Box::new((streams, std::mem::take(&mut self.all))), may_close);
    }
}
