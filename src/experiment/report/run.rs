//! The report's fields about the pipeline, the signal and the radios.

use super::{Report, figures};
use crate::experiment::Monitor;
use crate::experiment::radiation::Probe;
use crate::io::sigmf::Recorder;
use crate::pipeline::{Chain, Control, DesignLog, GivenSymbols, Histogram, Incidents, Outcome, Placement, Stage};
use crate::receive::decibels;
use crate::system;
use serde_json::{Value, json};
use std::sync::Arc;

fn names(stages: &[Stage]) -> Vec<&'static str> {
    stages.iter().map(|stage| stage.name()).collect()
}

pub fn placement_text(chain: &Chain, placement: &Placement) -> String {
    let threads: Vec<String> = placement
        .threads(chain.stages())
        .iter()
        .map(|(core, stages)| format!("core {core}: {}", names(stages).join(" + ")))
        .collect();
    format!("Placement ({}): {}", chain.setup().isa.name(), threads.join("; "))
}

fn microseconds(histogram: &Histogram) -> Value {
    let at = |quantile: f64| histogram.value_at_quantile(quantile) as f64 / 1e3;
    json!({ "p50": at(0.5), "p99": at(0.99), "p999": at(0.999), "max": at(1.0), "mean": histogram.mean() / 1e3 })
}

impl Report {
    pub(crate) fn of_run(
        chain: &Chain,
        outcome: &Outcome,
        given: Option<GivenSymbols>,
        control: &Control,
        monitor: &Monitor,
    ) -> Report {
        let mut report = Report::new(&chain.settings, outcome.symbols, control.error(), monitor);
        outcome.notes.iter().for_each(|note| report.note(note.clone()));
        report.add_timing(chain, outcome);
        report.add_designs(&outcome.designs, &outcome.incidents, chain.settings.has_targets);
        report.set(
            "design_ms",
            json!(
                (outcome.designs.designs > 0)
                    .then(|| outcome.designs.took.as_secs_f64() * 1e3 / outcome.designs.designs as f64)
            ),
        );
        if chain.settings.precoder.traits.dither_streams > 0 {
            report.set("dither_level", json!(outcome.designs.dither_level_sum / outcome.designs.designs as f64));
        }
        outcome
            .designs
            .predicted_ser_sum
            .inspect(|sum| report.set("predicted_ser", json!(sum / outcome.designs.designs as f64)));
        if let Some((amplifier, scale)) =
            chain.settings.setup.front_end.amplifier.as_ref().zip(chain.settings.amplifier.as_ref())
        {
            let figures = json!({
                "psi": amplifier.worst_distortion() * scale.r_max,
                "r_1db": amplifier.compression_point().map(|point| point * scale.r_max),
                "r_max": scale.r_max,
                "saturated_output": scale.r_max * scale.gain,
            });
            report.set("amplifier", figures);
        }
        // A precoder that failed in the run would fail here again.
        if report.error.is_none() && outcome.symbols > 0 {
            let epoch = Some(outcome.last_epoch.clone())
                .filter(|epoch| epoch.design.is_some())
                .or_else(|| chain.epoch(0).ok().map(Arc::new));
            epoch.inspect(|epoch| report.add_signal(chain, &Probe::new(chain, epoch, given, outcome.symbols), monitor));
        }
        report.set("peak_memory_mib", json!(system::peak_memory_mib()));
        report
    }

    fn add_timing(&mut self, chain: &Chain, outcome: &Outcome) {
        let (latencies, symbols, settings) = (&outcome.latencies, outcome.symbols as f64, &chain.settings);
        let stage = |stage: Stage| {
            let mut fields = microseconds(&latencies.works[stage as usize]);
            fields["name"] = stage.name().into();
            fields["wait"] = microseconds(&latencies.waits[stage as usize]);
            fields["us_per_symbol"] = json!(latencies.busy[stage as usize].as_secs_f64() * 1e6 / symbols);
            fields
        };
        let threads = outcome.placement.threads(chain.stages());
        let (busiest, limiting) = latencies.bottleneck(&outcome.placement, chain.stages());
        let seconds_per_symbol = outcome.elapsed.as_secs_f64() / symbols;
        self.set(
            "placement",
            threads.iter().map(|(core, stages)| json!({ "core": core, "stages": names(stages) })).collect(),
        );
        self.set("paced", settings.command.is_paced().into());
        self.set("us_per_symbol", json!(seconds_per_symbol * 1e6));
        self.set("realtime_factor", json!(settings.symbol_seconds() / seconds_per_symbol));
        self.set("latency_us", microseconds(&latencies.end_to_end));
        self.set("stages", chain.stages().iter().copied().chain([Stage::Sink]).map(stage).collect());
        self.set("deadline_misses", latencies.deadline_misses.into());
        self.set("limiting_stage", limiting.name().into());
        self.set("highest_rate", json!(settings.setup.grid.symbol_samples() as f64 * symbols / busiest.as_secs_f64()));
        self.figures.push(figures::latency(
            &latencies.end_to_end,
            chain.stages().iter().chain(&[Stage::Sink]).map(|&stage| (stage.name(), &latencies.works[stage as usize])),
        ));
    }

    pub(crate) fn add_designs(&mut self, designs: &DesignLog, incidents: &Incidents, has_targets: bool) {
        let counts = [
            ("designs", designs.designs, ""),
            ("degenerate_channels", designs.degenerate, "channels could not tell all users apart"),
            ("designs_at_iteration_limit", designs.at_iteration_limit, "designs stopped at their iteration limit"),
            (
                "symbols_at_iteration_limit",
                incidents.unsolved,
                "symbols were sent as the solver left them at its iteration limit",
            ),
            ("overloads", incidents.overloads, "samples overloaded the amplifier or the loop"),
            ("clipped", incidents.clipped, "samples were clipped to the range of CS16"),
        ];
        for (key, count, meaning) in counts {
            self.set(key, count.into());
            if count > 0 && !meaning.is_empty() {
                self.note(format!("{count} {meaning}."));
            }
        }
        let Some(ratio_db) = designs.target_ratio.map(decibels) else { return };
        self.set("target_ratio_db", ratio_db.into());
        self.set("targets_met", (designs.under_target == 0).into());
        if has_targets && designs.under_target > 0 {
            self.note(format!(
                "The SQINR targets cannot be met on {} of {} channels; the worst falls {:.1} dB short. The users keep their ratios.",
                designs.under_target, designs.designs, -ratio_db
            ));
        }
    }

    fn add_signal(&mut self, chain: &Chain, probe: &Probe, monitor: &Monitor) {
        self.set("papr_db", json!(probe.peak_to_average_db()));
        self.set("back_off_db", json!(probe.back_off_db()));
        self.set("aclr_db", json!(probe.adjacent_leakage_db()));
        if monitor.wants_figures {
            self.figures.extend(figures::of_signal(chain, probe, None));
        }
    }

    pub(crate) fn add_jitter(&mut self, jitter: Option<&Histogram>, concurrent: bool) {
        let Some(jitter) = jitter else { return };
        let mut fields = microseconds(jitter);
        fields["during_run"] = concurrent.into();
        self.set("jitter_us", fields);
        self.figures
            .iter_mut()
            .filter(|figure| figure.name == "latency")
            .for_each(|figure| figure.series.push(figures::percentiles("idle thread", jitter)));
    }

    /// For a run that sends to a radio or a recording.
    pub(crate) fn add_emission(&mut self, chain: &Chain, outcome: &Outcome, clipped: u64) {
        self.set("channels", chain.settings.emitted_channels().into());
        if clipped > 0 {
            self.set("clipped", (clipped + outcome.incidents.clipped).into());
            self.note(format!("{clipped} of the users' samples were clipped to the range of CS16."));
        }
        if let Some(frame) =
            chain.settings.frame.filter(|frame| outcome.symbols <= (frame.first_data() * frame.stride()) as u64)
        {
            self.note(format!("The run ended before any data: a frame's data starts after {} symbols. Run longer, or use --frames off.", frame.first_data() * frame.stride()));
        }
    }

    /// Closes the recording, which keeps what was written even after a failure.
    pub(crate) fn add_recording(&mut self, recorder: Recorder) {
        match recorder.finish(self.error.is_some()) {
            Ok(path) => self.set("recording", json!(path.map(|path| path.display().to_string()))),
            Err(error) => self.fail(error),
        }
    }

    #[cfg(feature = "soapy")]
    pub(crate) fn add_radio(&mut self, fields: serde_json::Map<String, Value>) {
        if let Some(warning) = fields.get("calibration_warning").and_then(Value::as_str) {
            self.note(warning.to_owned());
        }
        const CAUSES: [(&str, &str); 4] = [
            ("underflows", "underflows: the host fell behind the radio. Lower --rate, raise --lead or add --priority"),
            (
                "late",
                "late packets: samples reached the radio after their time. Raise --lead, and check the link's load",
            ),
            ("stalls", "stalls: the radio took no samples for a while. Check the USB or network link"),
            (
                "overflows",
                "receive overflows: samples were not read in time. Lower --rate, or raise the driver's buffers",
            ),
        ];
        self.fields.extend(fields);
        for (key, cause) in CAUSES {
            self.at(key).as_u64().filter(|&count| count > 0).inspect(|count| self.note(format!("{count} {cause}.")));
        }
        if self.at("underflows").is_null() && self.at("restarts").as_u64().is_some_and(|restarts| restarts > 0) {
            self.note("The driver reports no status, but its clock showed that the queue ran dry. Lower --rate or raise --lead.".to_owned());
        }
    }
}
