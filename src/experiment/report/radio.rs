//! The ends of a run: the radios, and the recording.

use super::Report;
use super::text::fixed;
use crate::io::sigmf::Recorder;
use crate::radio::ReadBack;
use crate::scenario::Settings;
use serde::Serialize;
use std::fmt::{Formatter, Result};

/// An inner `None` is written as `null`: the field applies, and there is nothing to put in it.
#[derive(Clone, Debug, Default, Serialize)]
pub struct EndFields {
    #[serde(skip_serializing_if = "Option::is_none")]
    channels: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    estimate_age_ms: Option<Option<EstimateAge>>,
    #[serde(flatten)]
    pub radios: Option<RadioFields>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rx_clipped: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    recording: Option<Option<String>>,
}

#[derive(Clone, Debug, Serialize)]
pub struct EstimateAge {
    pub mean: f64,
    pub max: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct RadioFields {
    /// These two are `None` where the driver reports no status.
    pub underflows: Option<u64>,
    pub late: Option<u64>,
    pub stalls: u64,
    pub restarts: u64,
    pub overflows: u64,
    pub least_lead_ms: Option<f64>,
    pub calibration_warning: Option<String>,
    pub radio: Sides,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Sides {
    pub tx: Option<ReadBack>,
    pub rx: Option<ReadBack>,
}

impl Report {
    /// For a run into a sink. `clipped` counts the simulated users' samples.
    pub(crate) fn add_emission(&mut self, settings: &Settings, clipped: u64) {
        self.fields.ends.channels = Some(settings.emitted_channels());
        if let Some(designs) = &mut self.fields.designs {
            designs.clipped += clipped;
        }
        self.note_count(clipped, "of the users' samples were clipped to the range of CS16");
        let Some(frame) = settings.chain.frame else { return };
        let before_data = (frame.first_data() * frame.stride()) as u64;
        if self.fields.symbols <= before_data {
            self.note(format!(
                "The run ended before any data: a frame's data starts after {before_data} symbols. Run longer, or use --frames off."
            ));
        }
    }

    /// For received samples that came through a converter, which `clipped` so many.
    pub(crate) fn add_converter(&mut self, clipped: u64) {
        self.fields.ends.rx_clipped = Some(clipped);
        self.note_count(clipped, "received samples were clipped; lower --rx-gain or --gain, or add attenuation");
    }

    /// Closes the recording, which keeps what was written even after a failure.
    pub(crate) fn add_recording(&mut self, recorder: Recorder) {
        match recorder.finish(self.fields.error.is_some()) {
            Ok(path) => self.fields.ends.recording = Some(path.map(|path| path.display().to_string())),
            Err(error) => self.fail(error),
        }
    }

    #[cfg(feature = "soapy")]
    pub(crate) fn add_estimate_age(&mut self, age: Option<EstimateAge>) {
        self.fields.ends.estimate_age_ms = Some(age);
    }

    #[cfg(feature = "soapy")]
    pub(crate) fn add_radio(&mut self, fields: RadioFields) {
        self.add_notes(fields.calibration_warning.clone());
        self.note_count(
            fields.underflows.unwrap_or(0),
            "underflows: the host fell behind the radio. Lower --rate, raise --lead or add --priority",
        );
        self.note_count(
            fields.late.unwrap_or(0),
            "late packets: samples reached the radio after their time. Raise --lead, and check the link's load",
        );
        self.note_count(fields.stalls, "stalls: the radio took no samples for a while. Check the USB or network link");
        self.note_count(
            fields.overflows,
            "receive overflows: samples were not read in time. Lower --rate, or raise the driver's buffers",
        );
        if fields.underflows.is_none() && fields.restarts > 0 {
            self.note(
                "The driver reports no status, but its clock showed that the queue ran dry. Lower --rate or raise --lead.",
            );
        }
        self.fields.ends.radios = Some(fields);
    }

    pub(super) fn write_ends(&self, out: &mut Formatter) -> Result {
        let ends = &self.fields.ends;
        if let Some(Some(EstimateAge { mean, max })) = ends.estimate_age_ms {
            writeln!(out, "Channel estimates were {mean:.0} ms old on average, {max:.0} ms at most")?;
        }
        if let Some(RadioFields { underflows, late, stalls, restarts, overflows, least_lead_ms, radio, .. }) =
            &ends.radios
        {
            if let Some(ReadBack { gain, .. }) = radio.tx {
                let [underflows, late] =
                    [underflows, late].map(|count| count.map_or("unknown".to_owned(), |count| count.to_string()));
                write!(out, "Transmitter at {gain:?} dB: underflows {underflows}, late packets {late}, ")?;
                writeln!(out, "stalls {stalls}, restarts {restarts}, least lead {} ms", fixed(*least_lead_ms, 1))?;
            }
            if let (Some(ReadBack { gain, .. }), Some(clipped)) = (&radio.rx, ends.rx_clipped) {
                writeln!(out, "Receiver at {gain:?} dB: overflows {overflows}, clipped samples {clipped}")?;
            }
        }
        if let Some(Some(path)) = &ends.recording {
            writeln!(out, "Recorded to {path}")?;
        }
        Ok(())
    }
}
