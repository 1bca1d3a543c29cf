//! The signal that the array sends, and the amplifier that it passed.

use super::text::fixed;
use super::{Report, figures};
use crate::experiment::radiation::Probe;
use crate::experiment::rig::Rig;
use crate::experiment::sent::{SentFields, SentSignal, SentWith};
use crate::experiment::simulate::design_at;
use crate::pipeline::Outcome;
use serde::Serialize;
use std::fmt::{Formatter, Result};

#[derive(Clone, Debug, Serialize)]
pub struct SignalFields {
    papr_db: f64,
    back_off_db: f64,
    #[serde(flatten)]
    sent: SentFields,
}

/// In volts.
#[derive(Clone, Debug, Serialize)]
pub struct AmplifierFields {
    psi: f64,
    r_1db: Option<f64>,
    r_max: f64,
    saturated_output: f64,
}

impl Report {
    pub(crate) fn add_signal(&mut self, rig: &Rig, outcome: &Outcome) {
        let settings = rig.settings;
        if let (Some(amplifier), Some(label)) = (&settings.setup().front_end.amplifier, &settings.amplifier) {
            self.fields.amplifier = Some(AmplifierFields {
                psi: amplifier.worst_distortion() * label.r_max,
                r_1db: amplifier.compression_point().map(|point| point * label.r_max),
                r_max: label.r_max,
                saturated_output: label.r_max * label.gain,
            });
        }
        // A precoder that failed in the run would fail here again.
        if self.fields.error.is_some() || outcome.symbols == 0 {
            return;
        }
        let from_model = || design_at(settings, &rig.chain, 0).ok();
        let Some(design) = outcome.last_design.clone().or_else(from_model) else { return };
        let probe = Probe::new(&rig.chain, &design, outcome.symbols);
        let changes = settings.air.coherence > 0 && !settings.is_sounded();
        let designs = if changes { SentWith::OfModel(None) } else { SentWith::Only(&design) };
        let Some(sent) = SentSignal::measure(settings, &rig.chain, designs, outcome.symbols) else { return };
        self.fields.signal = Some(SignalFields {
            papr_db: probe.peak_to_average_db(),
            back_off_db: probe.back_off_db(),
            sent: sent.fields(),
        });
        if rig.monitor.wants_figures {
            self.figures.extend(figures::spectrum(settings, &sent.spectrum));
            self.figures.push(figures::pattern(settings, &probe).prefaced("the last channel"));
        }
    }

    pub(super) fn write_signal(&self, out: &mut Formatter) -> Result {
        if let Some(SignalFields { papr_db, back_off_db, sent }) = self.fields.signal {
            write!(out, "\nPeak to average {} dB", fixed(papr_db, 1))?;
            if sent.rf_papr_db.is_some() {
                write!(out, " ({} dB between the samples)", fixed(sent.rf_papr_db, 1))?;
            }
            write!(out, ", back-off {} dB", fixed(back_off_db, 1))?;
            if sent.aclr_db.is_some() {
                write!(out, ", adjacent-channel leakage {} dB", fixed(sent.aclr_db, 1))?;
            }
            writeln!(out)?;
        }
        if let Some(AmplifierFields { psi, r_1db, r_max, .. }) = self.fields.amplifier {
            let [worst, point, r_max] = [Some(psi), r_1db, Some(r_max)].map(|volts| fixed(volts, 5));
            writeln!(out, "Amplifier: worst distortion ψ {worst} V, 1 dB point {point} V, r_max {r_max} V")?;
        }
        if let Some(level) = self.fields.designs.as_ref().and_then(|designs| designs.dither_level) {
            writeln!(out, "Dither at {} of the signal", fixed(level, 2))?;
        }
        Ok(())
    }
}
