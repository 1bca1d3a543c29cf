//! `tx`: the pipeline into a SigMF recording or a radio.

use super::emit::{Emitter, Outlet};
use super::report::Report;
use super::{Monitor, stream_scenario};
use crate::error::Result;
use crate::frontend::cs16::Cs16;
use crate::io::sigmf::{Description, Recorder};
use crate::pipeline::{Block, Chain};
use crate::scenario::Settings;
use std::path::Path;

/// A recording has no natural end, so without a length it gets this many frames, or symbols without frames.
const DEFAULT_FRAMES: u64 = 4;
const DEFAULT_SYMBOLS: u64 = 256;

impl Outlet for Recorder {
    fn blocks(&self) -> bool {
        false
    }

    fn take<'s>(&mut self, _block: &Block, length: usize, channel: impl Fn(usize) -> &'s [Cs16]) -> Result<()> {
        self.write(length, channel)
    }
}

pub(super) fn describe(settings: &Settings, holds_antennas: bool) -> Description {
    Description {
        channels: if holds_antennas { settings.setup.antennas } else { settings.setup.users },
        rate: Some(settings.rate),
        frequency: settings.radio.frequency,
        holds_antennas,
        scenario: settings.config.clone(),
    }
}

pub fn to_recording(mut settings: Settings, name: &Path, monitor: &Monitor) -> Result<Report> {
    let symbols = *settings
        .run
        .symbols
        .get_or_insert(settings.frame.map_or(DEFAULT_SYMBOLS, |frame| DEFAULT_FRAMES * frame.period()));
    settings.config.insert("symbols".to_owned(), symbols.into());
    let chain = Chain::new(settings)?;
    let first = chain.epoch(0)?;
    let mut sink =
        Emitter::new(&chain, Recorder::create(name, &describe(&chain.settings, !chain.settings.emit_users))?);
    let (mut report, outcome) = stream_scenario(&chain, first, None, &mut sink, monitor);
    report.add_emission(&chain, &outcome, sink.clipped);
    report.add_recording(sink.outlet);
    Ok(report)
}

#[cfg(not(feature = "soapy"))]
pub fn to_radio(_settings: Settings, _monitor: &Monitor) -> Result<Report> {
    Err(super::without_soapy())
}

#[cfg(feature = "soapy")]
pub fn to_radio(settings: Settings, monitor: &Monitor) -> Result<Report> {
    use super::radio_link::{RadioOutlet, Radios};
    use crate::pipeline::{Run, Schedule};

    let chain = Chain::new(settings)?;
    let (first, control) = (std::sync::Arc::new(chain.epoch(0)?), monitor.control());
    let radios = Radios::open(&chain.settings, true, false)?;
    let (transmitter, readers) = radios.streams(&chain.settings)?;
    let mut sink = Emitter::new(&chain, RadioOutlet::new(&chain, transmitter));
    let outcome = super::listen::listening(readers, None, &control, || {
        let outcome = super::stream(
            Run { chain: &chain, control: &control, first, schedule: Schedule::of_scenario(&chain), given: None },
            &mut sink,
            monitor,
        );
        sink.outlet.close(&control);
        outcome
    });
    let clipped = sink.clipped;
    drop(sink);
    let radio_fields = radios.close();
    let mut report = Report::of_run(&chain, &outcome, None, &control, monitor);
    report.add_emission(&chain, &outcome, clipped);
    report.add_radio(radio_fields);
    Ok(report)
}
