//! What the designs and the stages had to report.

use super::Report;
use crate::base::{decibels, note};
use crate::pipeline::{DesignLog, Incidents};
use crate::scenario::Settings;
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub struct DesignFields {
    designs: u64,
    degenerate_channels: u64,
    designs_at_iteration_limit: u64,
    symbols_at_iteration_limit: u64,
    overloads: u64,
    pub clipped: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    target_ratio_db: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    targets_met: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dither_level: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub predicted_ser: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    weight_bits: Option<u32>,
}

impl Report {
    pub(crate) fn add_designs(&mut self, log: &DesignLog, incidents: &Incidents) {
        self.note_count(log.degenerate, note::degenerate_channels);
        self.note_count(log.at_iteration_limit, note::designs_at_iteration_limit);
        self.note_count(incidents.unsolved, note::symbols_at_iteration_limit);
        self.note_count(incidents.overloads, note::overloads);
        let target_ratio_db = log.target_ratio.map(decibels);
        self.fields.designs = Some(DesignFields {
            designs: log.designs,
            degenerate_channels: log.degenerate,
            designs_at_iteration_limit: log.at_iteration_limit,
            symbols_at_iteration_limit: incidents.unsolved,
            overloads: incidents.overloads,
            clipped: incidents.clipped,
            target_ratio_db,
            targets_met: target_ratio_db.map(|ratio_db| ratio_db >= 0.0),
            dither_level: None,
            predicted_ser: None,
            weight_bits: None,
        });
    }

    /// Puts what the users got in the place of what the designs' model expects. `are_given` says that the user set the
    /// targets, and so wants to know if they are missed.
    pub(crate) fn judge_targets(&mut self, measured_ratio_db: Option<f64>, are_given: bool) {
        let Some((fields, ratio_db)) = self.fields.designs.as_mut().zip(measured_ratio_db) else { return };
        (fields.target_ratio_db, fields.targets_met) = (Some(ratio_db), Some(ratio_db >= 0.0));
        if are_given && ratio_db < 0.0 {
            self.note(note::targets_missed(ratio_db));
        }
    }

    /// The means over the designs of one scenario, which a sweep's many have no use for.
    pub(crate) fn add_design_means(&mut self, log: &DesignLog, settings: &Settings) {
        let Some(fields) = &mut self.fields.designs else { return };
        let designs = log.designs as f64;
        let has_dither = settings.chain.precoder.traits.dither_streams > 0;
        fields.weight_bits = log.weight_bits;
        fields.dither_level = has_dither.then_some(log.dither_level_sum / designs);
        fields.predicted_ser = log.predicted_ser_sum.filter(|_| settings.fits_closed_forms()).map(|sum| sum / designs);
    }
}
