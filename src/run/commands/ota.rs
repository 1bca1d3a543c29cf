//! `ota` and `rx` on radios: sound, precode, transmit, receive and decode.

use super::transmit::Emitted;
use crate::base::error::Result;
use crate::base::note;
use crate::csi::{Ageing, Sounding};
use crate::formats::recording::{Description, Recorder};
use crate::payload::Delivery;
use crate::pipeline::{Designer, Schedule, Update, Workshop};
use crate::report::{Circumstances, Report};
use crate::run::Monitor;
use crate::run::emit::describe;
use crate::run::freight::locked;
use crate::run::listener::Listener;
use crate::run::radios::{Feedback, RadioSink, Radios, Reception, listening};
use crate::run::rig::{Designs, Rig};
use crate::run::simulate::{Scene, Scenes};
use crate::scenario::Settings;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

const NAP: Duration = Duration::from_millis(1);

/// So many restarts of the transmitter explain it if no frame comes through.
const MANY_RESTARTS: u64 = 3;

fn recorder(settings: &Settings, name: Option<&Path>, channels: usize) -> Result<Option<Recorder>> {
    let description = Description { channels, ..describe(settings, false) };
    name.map(|name| Recorder::create(name, &description, &settings.input_files())).transpose()
}

/// A designer that works from soundings, and the way by which they reach it in `buffer`.
/// It expects each design to be used as many frames after its sounding as `age` says.
fn from_soundings<'a>(
    rig: &'a Rig,
    buffer: Box<Sounding>,
    ageing: &'a mut Ageing,
    age: &'a AtomicU64,
) -> (Designer<'a>, Feedback) {
    let (full, soundings) = crossbeam_channel::bounded(1);
    let (recycle, empty) = crossbeam_channel::bounded(1);
    let mut held = Some(buffer);
    let mut workshop = Workshop::new(&rig.chain);
    let designer = move || {
        // The buffer goes back only when a design is wanted, so each one is made from a fresh sounding.
        if let Some(buffer) = held.take() {
            // The receiver has gone only if the run is ending.
            let _ = recycle.try_send(buffer);
        }
        held = soundings.try_recv().ok();
        let Some(sounding) = &held else { return Ok(Update::NotYet) };
        let predicted = ageing.predict(sounding, age.load(Ordering::Relaxed));
        Ok(rig
            .design_for(&mut workshop, predicted.as_ref().unwrap_or(sounding), 0)?
            .map_or(Update::NotYet, Update::Design))
    };
    (Box::new(designer), Feedback { empty, full, next_frame: 0 })
}

/// Frames go out without data until the first sounding has come back. After that, each new design goes in at the
/// next frame.
pub fn run(settings: &Settings, recording: Option<&Path>, monitor: &Monitor) -> Result<Report> {
    let rig = &Rig::new(settings, monitor)?;
    let listener = Listener::new(rig, settings.heard.wanted())?;
    let recorder = recorder(settings, recording, listener.receiver.channels().len())?;
    let (mut ageing, latest_age) = (Ageing::new(listener.receiver.sounding(), settings.resound > 1), AtomicU64::new(1));
    let (designer, feedback) =
        from_soundings(rig, Box::new(listener.receiver.sounding().clone()), &mut ageing, &latest_age);
    let (period, unprecoded) = (settings.chain.frame_period(), settings.chain.unprecoded());
    let designs = Designs { first: None, schedule: Schedule::WhenReady { period, unprecoded, designer } };
    let scenes = settings.emit_users.then(|| Scenes::starting_with(Scene::at(&settings.air, 0), &settings.run).0);

    let mut radios = Radios::open(settings, true, true)?;
    let mut sink = RadioSink::new(radios.transmitter.as_mut(), &settings.chain, Some(&latest_age));
    let mut reception = Reception::new(rig, listener, recorder, Some(feedback), &radios.counters);
    let emitted = listening(&mut radios.readers, Some(&mut reception), &rig.control, || {
        let emitted = Emitted::stream(rig, (designs, scenes), &mut sink);
        sink.close(&rig.control);
        emitted
    });
    let (listener, recorder) = reception.finish();
    let ages = sink.ages;
    let radio_fields = radios.close();

    let mut report = emitted.report(rig, listener.receiver.checker().tally.total.evm_db());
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
        rig,
        Circumstances { sent: Some(ages.frames), likely_cause, ..Circumstances::default() },
        &mut report,
    );
    let evm_db = |user: usize| listener.receiver.checker().tally.users[user].evm_db();
    if let Some((age, loss)) = age.zip(ageing.loss(settings.setup().antennas, evm_db)) {
        report.note_motion(&loss, [age.mean, frame_ms, lead_ms]);
    }
    if let Some(recorder) = recorder {
        report.add_recording(recorder);
    }
    Ok(report)
}

/// Listens to another process's transmitter.
pub fn receive(settings: &Settings, recording: Option<&Path>, monitor: &Monitor) -> Result<Report> {
    let rig = &Rig::new(settings, monitor)?;
    let mut radios = Radios::open(settings, false, true)?;
    let recorder = recorder(settings, recording, radios.users.len())?;
    let listener = Listener::new(rig, radios.users.clone())?;
    let mut reception = Reception::new(rig, listener, recorder, None, &radios.counters);
    let symbols = settings.run.symbols;
    let has_heard_all = || symbols.is_some_and(|symbols| monitor.done.load(Ordering::Relaxed) >= symbols);
    let has_payload = || {
        rig.freight.as_ref().is_some_and(|freight| locked(&freight.delivery).as_ref().is_some_and(Delivery::is_over))
    };
    monitor.begin(symbols, "Listening.");
    listening(&mut radios.readers, Some(&mut reception), &rig.control, || {
        while !(rig.control.is_over() || monitor.stop_requested() || has_heard_all() || has_payload()) {
            std::thread::sleep(NAP);
        }
    });
    let (listener, recorder) = reception.finish();
    let mut report = rig.new_report(listener.symbols());
    report.add_radio(radios.close());
    listener.report(rig, Circumstances::default(), &mut report);
    if let Some(recorder) = recorder {
        report.add_recording(recorder);
    }
    Ok(report)
}
