//! `ota` and `rx` on radios: sound, precode, transmit, receive and decode.

use super::emit::Emitter;
use super::listen::{Decoder, Feedback, listening};
use super::radio_link::{RadioOutlet, Radios};
use super::receive::Listener;
use super::report::Report;
use super::transmit::describe;
use super::{Monitor, stream};
use crate::error::Result;
use crate::io::sigmf::Recorder;
use crate::pipeline::{Chain, Designer, Run, Schedule};
use crate::receive::Sounding;
use crate::scenario::Settings;
use serde_json::json;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

const NAP: Duration = Duration::from_millis(1);

fn recorder(chain: &Chain, name: Option<&Path>) -> Result<Option<Recorder>> {
    name.map(|name| Recorder::create(name, &describe(&chain.settings, false))).transpose()
}

/// Frames go out without data until the first sounding has come back. After that, each new design goes in at the
/// next frame.
pub fn run(settings: Settings, recording: Option<&Path>, monitor: &Monitor) -> Result<Report> {
    let chain = &Chain::new(settings)?;
    let (control, recorder, listener) = (monitor.control(), recorder(chain, recording)?, Listener::new(chain)?);
    let ((full, soundings), (recycle, empty)) =
        (crossbeam_channel::bounded::<Box<Sounding>>(1), crossbeam_channel::bounded(1));
    let mut buffer = Some(listener.receiver.sounding_buffer());
    let designer: Designer = Box::new(move || {
        // The buffer goes back only when a design is wanted, so each one is made from a fresh sounding.
        buffer.take().map(|buffer| recycle.try_send(buffer));
        buffer = soundings.try_recv().ok();
        buffer.is_none().then(|| std::thread::sleep(NAP));
        buffer.as_deref().map(|sounding| chain.sounded_epoch(0, Some(sounding))).transpose()
    });
    let run = Run {
        chain,
        control: &control,
        first: Arc::new(chain.sounded_epoch(0, None)?),
        schedule: Schedule::WhenReady(designer),
        given: None,
    };
    let radios = Radios::open(&chain.settings, true, true)?;
    let (transmitter, readers) = radios.streams(&chain.settings)?;
    let mut sink = Emitter::new(chain, RadioOutlet::new(chain, transmitter));
    let mut decoder = Decoder {
        chain,
        listener,
        recorder,
        feedback: Some(Feedback { empty, full, next_frame: 0 }),
        counters: &radios.counters,
        monitor,
    };
    let outcome = listening(readers, Some(&mut decoder), &control, || {
        let outcome = stream(run, &mut sink, monitor);
        sink.outlet.close(&control);
        outcome
    });
    let (Decoder { listener, recorder, .. }, clipped, sent, (age_sum, oldest)) =
        (decoder, sink.clipped, sink.outlet.frames_with_data, sink.outlet.estimate_age);
    drop(sink);
    let radio_fields = radios.close();
    let mut report = Report::of_run(chain, &outcome, None, &control, monitor);
    let frame_ms = 1e3 * listener.receiver.frame_samples() as f64 / chain.settings.rate;
    report.set(
        "estimate_age_ms",
        json!(
            (sent > 0)
                .then(|| json!({ "mean": age_sum as f64 / sent as f64 * frame_ms, "max": oldest as f64 * frame_ms }))
        ),
    );
    report.add_emission(chain, &outcome, clipped);
    report.add_radio(radio_fields);
    listener.report(chain, Some(sent), &mut report, monitor);
    recorder.into_iter().for_each(|recorder| report.add_recording(recorder));
    Ok(report)
}

/// Listens to another process's transmitter.
pub fn receive(settings: Settings, recording: Option<&Path>, monitor: &Monitor) -> Result<Report> {
    let chain = &Chain::new(settings)?;
    let (control, recorder, listener) = (monitor.control(), recorder(chain, recording)?, Listener::new(chain)?);
    let radios = Radios::open(&chain.settings, false, true)?;
    let (_, readers) = radios.streams(&chain.settings)?;
    let mut decoder = Decoder { chain, listener, recorder, feedback: None, counters: &radios.counters, monitor };
    decoder.listener.progress = monitor.done.clone();
    monitor.begin(chain.settings.run.symbols, "Listening.");
    listening(readers, Some(&mut decoder), &control, || {
        while !control.is_over()
            && !monitor.stop_requested()
            && chain.settings.run.symbols.is_none_or(|symbols| monitor.done.load(Ordering::Relaxed) < symbols)
        {
            std::thread::sleep(NAP);
        }
    });
    let Decoder { listener, recorder, .. } = decoder;
    let mut report = Report::new(&chain.settings, listener.receiver.log.symbols, control.error(), monitor);
    report.add_radio(radios.close());
    listener.report(chain, None, &mut report, monitor);
    recorder.into_iter().for_each(|recorder| report.add_recording(recorder));
    Ok(report)
}
