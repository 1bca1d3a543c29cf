//! The report for people. It is written from the JSON fields, so the two cannot disagree.

use super::Report;
use serde_json::Value;
use std::fmt::{Display, Formatter, Result};

/// A table of users longer than this is left to the JSON.
const MOST_ROWS: usize = 32;

fn fixed(value: &Value, decimals: usize) -> String {
    // Adding zero turns a rounded -0.0 into 0.0.
    let rounded = |value: f64| (value * 10f64.powi(decimals as i32)).round() / 10f64.powi(decimals as i32) + 0.0;
    value.as_f64().map_or("-".to_owned(), |value| format!("{:.decimals$}", rounded(value)))
}

fn rate(value: &Value) -> String {
    value.as_f64().map_or("-".to_owned(), |value| if value == 0.0 { "0".to_owned() } else { format!("{value:.2e}") })
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| if value.is_null() { "unknown".to_owned() } else { value.to_string() }, str::to_owned)
}

fn mega(value: &Value) -> String {
    value.as_f64().map_or("-".to_owned(), |value| format!("{} MS/s", (value / 1e3).round() / 1e3))
}

fn percentiles(fields: &Value) -> String {
    ["p50", "p99", "p999", "max", "mean"].map(|key| format!("{:>10}", fixed(&fields[key], 1))).concat()
}

impl Display for Report {
    fn fmt(&self, out: &mut Formatter) -> Result {
        if self.at("points").is_array() {
            self.write_points(out)?;
        } else {
            self.write_scenario(out)?;
            self.write_errors(out)?;
            self.write_signal(out)?;
            self.write_air(out)?;
            self.write_timing(out)?;
        }
        if !self.notes.is_empty() {
            writeln!(out)?;
        }
        self.notes.iter().try_for_each(|note| writeln!(out, "Note: {note}"))
    }
}

impl Report {
    fn has(&self, path: &str) -> bool {
        !self.at(path).is_null()
    }

    fn write_scenario(&self, out: &mut Formatter) -> Result {
        let option = |key: &str| text(&self.at("config")[key]);
        let amplifier = if option("pa") == "none" { String::new() } else { format!(", amplifier {}", option("pa")) };
        let spatial_loop = if option("sigma_delta") == "0" {
            String::new()
        } else {
            format!(", ΣΔ order {}", option("sigma_delta"))
        };
        let [antennas, users, modulation, precoder, dac, fft, subcarriers] =
            ["antennas", "users", "modulation", "precoder", "dac", "fft", "subcarriers"].map(option);
        writeln!(
            out,
            "{antennas} antennas × {users} users, {modulation}, {precoder}, {dac} DAC{amplifier}{spatial_loop}"
        )?;
        write!(out, "FFT {fft}, {subcarriers} subcarriers, prefix {}, {}", option("cp"), mega(self.at("config/rate")))?;
        if !self.has("rx_clipped") {
            write!(out, ", channel {}, SNR {} dB", option("channel"), option("snr"))?;
        }
        writeln!(
            out,
            "\n{} OFDM symbols{}",
            self.at("symbols"),
            if self.at("interrupted") == true { ", stopped by a signal" } else { "" }
        )?;
        let gains: Vec<f64> =
            self.at("normalization_db").as_array().into_iter().flatten().filter_map(Value::as_f64).collect();
        if let Some((least, most)) = gains.iter().copied().reduce(f64::min).zip(gains.iter().copied().reduce(f64::max))
        {
            writeln!(out, "The file's {} drops were normalized by {least:.1} to {most:.1} dB", gains.len())?;
        }
        Ok(())
    }

    fn write_errors(&self, out: &mut Formatter) -> Result {
        let Some(users) = self.at("users").as_array() else { return Ok(()) };
        writeln!(out)?;
        for (label, prefix) in
            [("BER", ""), ("Coded BER", "coded_")].into_iter().filter(|(_, prefix)| self.has(&format!("{prefix}bits")))
        {
            let field = |name: &str| self.at(&format!("{prefix}{name}"));
            let interval =
                format!("95% interval {} to {}", rate(&field("ber_interval")[0]), rate(&field("ber_interval")[1]));
            writeln!(
                out,
                "{label} {} ({interval}; {} errors in {} bits)",
                rate(field("ber")),
                field("bit_errors"),
                field("bits")
            )?;
        }
        let predicted = if self.has("predicted_ser") {
            format!(" (closed form {})", rate(self.at("predicted_ser")))
        } else {
            String::new()
        };
        writeln!(out, "SER {}{predicted}, EVM {} dB", rate(self.at("ser")), fixed(self.at("evm_db"), 1))?;
        for (label, prefix) in [("Measured", ""), ("Predicted", "predicted_")]
            .into_iter()
            .filter(|(_, prefix)| self.has(&format!("{prefix}sum_rate")))
        {
            let [sum, least] = ["sum_rate", "min_rate"].map(|name| fixed(self.at(&format!("{prefix}{name}")), 2));
            writeln!(out, "{label} rate {sum} b/s/Hz in all, {least} for the weakest user")?;
        }
        let columns = [
            ("BER", "ber"),
            ("coded BER", "coded_ber"),
            ("SER", "ser"),
            ("EVM dB", "evm_db"),
            ("SQINR dB", "sqinr_db"),
            ("predicted", "predicted_sqinr_db"),
            ("gain dB", "gain_db"),
            ("noise dB", "noise_db"),
        ];
        let columns: Vec<(&str, &str)> = columns.into_iter().filter(|(_, key)| !users[0][key].is_null()).collect();
        if users.len() > MOST_ROWS || columns.is_empty() {
            return Ok(());
        }
        writeln!(out, "  user{}", columns.iter().map(|(title, _)| format!("{title:>11}")).collect::<String>())?;
        for (index, user) in users.iter().enumerate() {
            let cell = |key: &str| if key.ends_with("_db") { fixed(&user[key], 1) } else { rate(&user[key]) };
            writeln!(
                out,
                "{index:>6}{}",
                columns.iter().map(|(_, key)| format!("{:>11}", cell(key))).collect::<String>()
            )?;
        }
        Ok(())
    }

    fn write_signal(&self, out: &mut Formatter) -> Result {
        if self.has("papr_db") {
            let [peak, back_off, leakage] = ["papr_db", "back_off_db", "aclr_db"].map(|key| fixed(self.at(key), 1));
            let leakage =
                if self.has("aclr_db") { format!(", adjacent-channel leakage {leakage} dB") } else { String::new() };
            writeln!(out, "\nPeak to average {peak} dB, back-off {back_off} dB{leakage}")?;
        }
        if self.has("amplifier") {
            let [worst, point, r_max] = ["psi", "r_1db", "r_max"].map(|key| fixed(&self.at("amplifier")[key], 5));
            writeln!(out, "Amplifier: worst distortion ψ {worst} V, 1 dB point {point} V, r_max {r_max} V")?;
        }
        if self.has("dither_level") {
            writeln!(out, "Dither at {} of the signal", fixed(self.at("dither_level"), 2))?;
        }
        Ok(())
    }

    fn write_air(&self, out: &mut Formatter) -> Result {
        if self.has("frames") {
            let (carrier, clock) = (fixed(self.at("cfo_hz"), 1), fixed(self.at("clock_offset_ppm"), 1));
            writeln!(
                out,
                "\nFrames: {} decoded, {} lost. Carrier offset {carrier} Hz, clock offset {clock} ppm",
                self.at("frames"),
                self.at("frames_lost")
            )?;
        }
        if let Some(antennas) = self.at("antennas").as_array().filter(|antennas| antennas.len() <= MOST_ROWS) {
            for (label, key, decimals) in [("gains in dB", "gain_db", 1), ("delays in ns", "delay_ns", 0)] {
                writeln!(
                    out,
                    "Antenna {label}: {}",
                    antennas.iter().map(|antenna| fixed(&antenna[key], decimals)).collect::<Vec<String>>().join(" ")
                )?;
            }
        }
        if self.has("estimate_age_ms") {
            writeln!(
                out,
                "Channel estimates were {} ms old on average, {} ms at most",
                fixed(self.at("estimate_age_ms/mean"), 0),
                fixed(self.at("estimate_age_ms/max"), 0)
            )?;
        }
        if self.has("radio/tx") {
            let [underflows, late, stalls, restarts] =
                ["underflows", "late", "stalls", "restarts"].map(|key| text(self.at(key)));
            writeln!(
                out,
                "Transmitter at {} dB: underflows {underflows}, late packets {late}, stalls {stalls}, restarts {restarts}, least lead {} ms",
                self.at("radio/tx/gain"),
                fixed(self.at("least_lead_ms"), 1)
            )?;
        }
        if self.has("radio/rx") && self.has("frames") {
            writeln!(
                out,
                "Receiver at {} dB: overflows {}, clipped samples {}",
                self.at("radio/rx/gain"),
                self.at("overflows"),
                self.at("rx_clipped")
            )?;
        }
        if self.has("recording") {
            writeln!(out, "Recorded to {}", text(self.at("recording")))?;
        }
        Ok(())
    }

    fn write_timing(&self, out: &mut Formatter) -> Result {
        // With a radio, the stages mostly wait for it, so their timing says little.
        let Some(stages) = self.at("stages").as_array().filter(|_| !self.has("radio")) else { return Ok(()) };
        writeln!(
            out,
            "\n{:<16}{}",
            "Latency in µs",
            ["p50", "p99", "p99.9", "max", "mean"].map(|title| format!("{title:>10}")).concat()
        )?;
        for stage in stages {
            if stage["wait"]["max"].as_f64().is_some_and(|longest| longest > 0.0) {
                writeln!(out, "  {:<14}{}", format!("{} wait", text(&stage["name"])), percentiles(&stage["wait"]))?;
            }
            writeln!(out, "  {:<14}{}", text(&stage["name"]), percentiles(stage))?;
        }
        writeln!(out, "  {:<14}{}", "end to end", percentiles(self.at("latency_us")))?;
        if self.has("jitter_us") {
            writeln!(out, "  {:<14}{}", "idle thread", percentiles(self.at("jitter_us")))?;
        }
        write!(
            out,
            "{} µs per symbol, {} times real time",
            fixed(self.at("us_per_symbol"), 2),
            fixed(self.at("realtime_factor"), 2)
        )?;
        if self.at("paced") == true {
            write!(out, ", {} deadline misses", self.at("deadline_misses"))?;
        }
        writeln!(
            out,
            "\nThe {} stage limits; {} would hold. A design takes {} ms",
            text(self.at("limiting_stage")),
            mega(self.at("highest_rate")),
            fixed(self.at("design_ms"), 2)
        )
    }

    fn write_points(&self, out: &mut Formatter) -> Result {
        let points = self.at("points").as_array().map_or(&[][..], Vec::as_slice);
        let width = points.iter().map(|point| text(&point["precoder"]).chars().count()).max().unwrap_or(0).max(8);
        let coded = points.iter().any(|point| !point["coded_ber"].is_null());
        let titles = ["symbols", "BER", "95% from", "to", "EVM dB", "sum rate", "min rate", "coded BER"];
        let row = |cells: &[String]| {
            cells[..titles.len() - usize::from(!coded)].iter().map(|cell| format!("{cell:>10}")).collect::<String>()
        };
        writeln!(out, "{:<width$} {:>12}{}", "precoder", text(self.at("varied")), row(&titles.map(str::to_owned)))?;
        for point in points {
            let [ber, low, high, coded] =
                [&point["ber"], &point["ber_interval"][0], &point["ber_interval"][1], &point["coded_ber"]].map(rate);
            let cells = [
                text(&point["symbols"]),
                ber,
                low,
                high,
                fixed(&point["evm_db"], 1),
                fixed(&point["sum_rate"], 2),
                fixed(&point["min_rate"], 2),
                coded,
            ];
            writeln!(out, "{:<width$} {:>12}{}", text(&point["precoder"]), text(&point["value"]), row(&cells))?;
        }
        Ok(())
    }
}
