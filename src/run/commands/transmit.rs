//! `tx`: the pipeline into a SigMF recording, a radio or a sink of the user's.

use crate::base::error::Result;
use crate::formats::recording::Recorder;
use crate::pipeline::Outcome;
use crate::report::Report;
use crate::run::Monitor;
use crate::run::emit::{Emitter, Sink, describe};
use crate::run::rig::{Designs, Rig};
use crate::run::simulate::{Scenes, model_designs, model_designs_and_scenes};
use crate::scenario::Settings;
use std::path::Path;

/// A recording has no natural end, so without a length or a payload it gets this many frames, or symbols without frames.
const USUAL_FRAMES: u64 = 4;
const USUAL_SYMBOLS: u64 = 256;

/// The designs, and the air if the users' signals are emitted.
type Sources<'a> = (Designs<'a>, Option<Scenes>);

fn sources<'a>(rig: &'a Rig) -> Result<Sources<'a>> {
    if !rig.settings.emit_users {
        return Ok((model_designs(rig)?, None));
    }
    let (designs, scenes) = model_designs_and_scenes(rig)?;
    Ok((designs, Some(scenes)))
}

/// What a run into a sink did.
pub(super) struct Emitted {
    outcome: Outcome,
    clipped: u64,
}

impl Emitted {
    pub(super) fn stream<'a>(rig: &'a Rig, (designs, scenes): Sources<'a>, sink: &mut dyn Sink) -> Emitted {
        let mut emitter = Emitter::new(rig, scenes, sink);
        let outcome = rig.stream(designs, &mut emitter);
        Emitted { outcome, clipped: emitter.clipped() }
    }

    pub(super) fn report(&self, rig: &Rig, evm_db: Option<f64>) -> Report {
        let mut report = rig.report(&self.outcome);
        report.add_emission(rig.settings, self.clipped, evm_db);
        report
    }
}

pub fn to_sink(settings: &Settings, sink: &mut dyn Sink, monitor: &Monitor) -> Result<Report> {
    let rig = &Rig::new(settings, monitor)?;
    let mut report = Emitted::stream(rig, sources(rig)?, sink).report(rig, None);
    rig.finish_payload(&mut report);
    Ok(report)
}

pub fn to_recording(mut settings: Settings, name: &Path, monitor: &Monitor) -> Result<Report> {
    let usual = settings.chain.frame.map_or(USUAL_SYMBOLS, |frame| USUAL_FRAMES * frame.period());
    if settings.payload.is_none() {
        settings.set_length(settings.run.symbols.unwrap_or(usual));
    }
    let rig = &Rig::new(&settings, monitor)?;
    let sources = sources(rig)?;
    let mut recorder = Recorder::create(name, &describe(&settings, !settings.emit_users), &settings.input_files())?;
    let mut report = Emitted::stream(rig, sources, &mut recorder).report(rig, None);
    rig.finish_payload(&mut report);
    report.add_recording(recorder);
    Ok(report)
}

#[cfg(not(feature = "soapy"))]
pub fn to_radio(_settings: &Settings, _monitor: &Monitor) -> Result<Report> {
    Err(crate::run::without_soapy())
}

#[cfg(feature = "soapy")]
pub fn to_radio(settings: &Settings, monitor: &Monitor) -> Result<Report> {
    use crate::run::radios::{RadioSink, Radios, listening};

    let rig = &Rig::new(settings, monitor)?;
    let sources = sources(rig)?;
    let mut radios = Radios::open(settings, true, false)?;
    let mut sink = RadioSink::new(radios.transmitter.as_mut(), &settings.chain, None);
    let emitted = listening(&mut radios.readers, None, &rig.control, || {
        let emitted = Emitted::stream(rig, sources, &mut sink);
        sink.close(&rig.control);
        emitted
    });
    let radio_fields = radios.close();
    let mut report = emitted.report(rig, None);
    report.add_radio(radio_fields);
    rig.finish_payload(&mut report);
    Ok(report)
}
