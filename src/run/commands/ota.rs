//! `ota` and `rx` on radios: sound, precode, transmit, receive and decode.

use crate::base::error::Result;
use crate::base::note;
use crate::csi::{CsiPredictor, Sounding};
use crate::diagnose::Circumstances;
use crate::formats::recording::{Description, Recorder};
use crate::payload::Delivery;
use crate::pipeline::{Schedule, Update};
use crate::report::Report;
use crate::run::Monitor;
use crate::run::closed_loop::{CsiSource, SoundingQueue, feedback_path};
use crate::run::context::{Designs, RunContext};
use crate::run::emit::describe;
use crate::run::listener::Listener;
use crate::run::payload_transfer::locked;
use crate::run::radios::{Radios, Reception, listening};
use crate::scenario::Settings;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// So many restarts of the transmitter explain it if no frame comes through.
const MANY_RESTARTS: u64 = 3;

fn recorder(settings: &Settings, name: Option<&Path>, channels: usize) -> Result<Option<Recorder>> {
    let description = Description { channels, ..describe(settings, false) };
    name.map(|name| Recorder::create(name, &description, &settings.input_files())).transpose()
}

/// Each user's channel as it is expected to be when a design is used, which is `age` frames after its sounding.
struct Predicted<'a> {
    soundings: SoundingQueue,
    predictor: &'a mut CsiPredictor,
    age: &'a AtomicU64,
    latest: Option<Sounding>,
}

impl CsiSource for Predicted<'_> {
    fn request(&mut self) {
        self.soundings.request();
    }

    fn take(&mut self) -> Option<&Sounding> {
        let sounding = self.soundings.take()?;
        self.latest = self.predictor.predict(sounding, self.age.load(Ordering::Relaxed));
        Some(self.latest.as_ref().unwrap_or(sounding))
    }
}

/// Frames go out without data until the first sounding has come back. After that, each new design goes in at the
/// next frame.
pub fn run(settings: &Settings, recording: Option<&Path>, monitor: &Monitor) -> Result<Report> {
    let context = &RunContext::new(settings, monitor)?;
    let listener = Listener::new(context, settings.heard.wanted())?;
    let recorder = recorder(settings, recording, listener.receiver.channels().len())?;
    let (mut predictor, latest_age) =
        (CsiPredictor::new(listener.receiver.sounding(), settings.resound > 1), AtomicU64::new(1));
    let (feedback, soundings) = feedback_path(listener.receiver.sounding());
    let source = Predicted { soundings, predictor: &mut predictor, age: &latest_age, latest: None };
    let mut closed_loop = context.closed_loop(source);
    let next_design = Box::new(move || {
        // A sounding is asked for only when a design is wanted, so each design is made from a fresh one.
        closed_loop.source.request();
        closed_loop.update(0).map(|update| if matches!(update, Update::NoDesign) { Update::NotYet } else { update })
    });
    let (period, unprecoded) = (settings.chain.frame_period(), settings.chain.unprecoded());
    let designs = Designs { first: None, schedule: Schedule::WhenReady { period, unprecoded, next_design } };

    let mut radios = Radios::open(context, true, true)?;
    let mut reception = Reception::new(context, listener, recorder, Some(feedback), radios.counters.clone());
    let (emitted, ages) = radios.transmit(context, designs, Some((&mut reception, &latest_age)));
    let (listener, recorder) = reception.finish();
    let radio_fields = radios.close();

    let mut report = emitted.report(context, listener.receiver.checker().tally.total.evm_db());
    let frame_ms = 1e3 * listener.receiver.frame_samples() as f64 / settings.rate;
    let age = ages.in_milliseconds(settings.rate);
    report.add_estimate_age(age);
    let restarts = radio_fields.restarts;
    let likely_cause = (restarts >= MANY_RESTARTS).then(|| note::many_restarts(restarts));
    let lead_ms = radio_fields.lead_ms.unwrap_or(0.0);
    report.add_radio(radio_fields);
    report.add_notes(ages.note(settings.rate));
    let (served, users) = (listener.receiver.channels().len(), settings.setup().users);
    if served < users {
        report.note(note::some_users_served(users));
    }
    listener.report(
        context,
        Circumstances { sent: Some(ages.frames), likely_cause, ..Circumstances::default() },
        &mut report,
    );
    let evm_db = |user: usize| listener.receiver.checker().tally.users[user].evm_db();
    if let Some((age, loss)) = age.zip(predictor.loss(settings.setup().antennas, evm_db)) {
        report.note_motion(&loss, [age.mean, frame_ms, lead_ms]);
    }
    if let Some(recorder) = recorder {
        report.add_recording(recorder);
    }
    Ok(report)
}

/// Listens to another process's transmitter.
pub fn receive(settings: &Settings, recording: Option<&Path>, monitor: &Monitor) -> Result<Report> {
    let context = &RunContext::new(settings, monitor)?;
    let mut radios = Radios::open(context, false, true)?;
    let recorder = recorder(settings, recording, radios.users.len())?;
    let listener = Listener::new(context, radios.users.clone())?;
    let mut reception = Reception::new(context, listener, recorder, None, radios.counters.clone());
    let symbols = settings.run.symbols;
    let has_heard_all = || symbols.is_some_and(|symbols| monitor.done.load(Ordering::Relaxed) >= symbols);
    let has_payload = || {
        context
            .transfer
            .as_ref()
            .is_some_and(|transfer| locked(&transfer.delivery).as_ref().is_some_and(Delivery::is_over))
    };
    monitor.begin(symbols, "Listening.");
    listening(&mut radios.readers, Some(&mut reception), &context.control, || {
        while !(context.control.is_over() || monitor.stop_requested() || has_heard_all() || has_payload()) {
            std::thread::sleep(POLL_INTERVAL);
        }
    });
    let (listener, recorder) = reception.finish();
    let mut report = context.new_report(listener.symbols());
    report.add_radio(radios.close());
    listener.report(context, Circumstances::default(), &mut report);
    if let Some(recorder) = recorder {
        report.add_recording(recorder);
    }
    Ok(report)
}
