//! A sweep's points as CSV. Released columns keep their places, so new ones go at the end.

use crate::report::{PointFields, SCHEMA};
use serde_json::{Value, json};

type Column = (&'static str, fn(&PointFields) -> Value);

const RESULTS: &[Column] = &[
    ("precoder", |point| json!(point.precoder)),
    ("snr_db", |point| json!(point.snr_db)),
    ("bits", |point| json!(point.errors.total.bits)),
    ("bit_errors", |point| json!(point.errors.total.bit_errors)),
    ("ber", |point| json!(point.errors.total.ber)),
    ("ber_low", |point| json!(point.errors.total.ber_interval.map(|[low, _]| low))),
    ("ber_high", |point| json!(point.errors.total.ber_interval.map(|[_, high]| high))),
    ("ser", |point| json!(point.errors.total.ser)),
    ("evm_db", |point| json!(point.errors.total.evm_db)),
    ("coded_bits", |point| json!(point.errors.total.coded.as_ref().map(|coded| coded.coded_bits))),
    ("coded_bit_errors", |point| json!(point.errors.total.coded.as_ref().map(|coded| coded.coded_bit_errors))),
    ("coded_ber", |point| json!(point.coded_ber())),
    ("coded_ber_low", |point| json!(point.coded_interval().map(|[low, _]| low))),
    ("coded_ber_high", |point| json!(point.coded_interval().map(|[_, high]| high))),
    ("sum_rate", |point| json!(point.errors.sum_rate)),
    ("min_rate", |point| json!(point.errors.min_rate)),
    ("predicted_sum_rate", |point| json!(point.errors.predicted_sum_rate)),
    ("predicted_min_rate", |point| json!(point.errors.predicted_min_rate)),
    ("symbols", |point| json!(point.symbols)),
    ("trials", |point| json!(point.trials)),
    ("finished", |point| json!(point.finished)),
    ("overloads", |point| json!(point.overloads)),
    ("value", |point| json!(point.value)),
];

/// The options that come between [`RESULTS`] and [`LATER`].
const FIRST_OPTIONS: &str = "antennas users fft subcarriers channel_gain delays paths spacing sector separation \
    line_of_sight roll_off cp channel channel_axes channel_variable rate modulation code \
    pa_r_max pa_gain pa_smoothness pa_phase_scale pa_phase_knee pa_phase_exponent pa dac \
    sigma_delta linear_tail drive back_off frames pilots frame_data simd iterations \
    weight_bits squid_form dither dummy_users targets group user_power antenna_power \
    exhaustive range power_limit msm_block msm_scale slp_penalty estimation_error \
    receiver_gain predict coherence seed transform emit resound max_cfo radio device \
    rx_device stream_args tx_port rx_port freq gain rx_gain bandwidth lead";

const LATER: &[Column] = &[
    ("version", |_| json!(env!("CARGO_PKG_VERSION"))),
    ("schema", |_| json!(SCHEMA)),
    ("aclr_db", |point| json!(point.sent.aclr_db)),
    ("rf_papr_db", |point| json!(point.sent.rf_papr_db)),
    ("distortion_db", |point| json!(point.errors.total.distortion_db)),
    ("predicted_ser", |point| json!(point.predicted_ser)),
    ("blocks", |point| json!(point.errors.total.coded.as_ref().map(|coded| coded.blocks))),
    ("block_errors", |point| json!(point.errors.total.coded.as_ref().map(|coded| coded.block_errors))),
    ("bler", |point| json!(point.bler())),
    ("bler_low", |point| json!(point.errors.total.block_rate.map(|rate| rate.interval[0]))),
    ("bler_high", |point| json!(point.errors.total.block_rate.map(|rate| rate.interval[1]))),
    ("label", |point| json!(point.label)),
    ("ebn0_db", |point| json!(point.ebn0_db)),
];

/// The options that follow [`LATER`]. All others come last, with no need to be listed.
const LATER_OPTIONS: &str = "delay_spread series csi_delay pa_columns band_limit ramp doppler drop user_weights \
    slp_form payload payload_out packets codeword rx_users clock_source time_source lo_offset";

/// Options that have a column above, or that say only how the machine was used.
const LEFT_OUT: [&str; 10] =
    ["precoder", "snr", "symbols", "cores", "placement", "batch", "deadline", "priority", "lock_memory", "duration"];

/// A spreadsheet runs a text cell that starts like a formula, so such a cell gets an apostrophe.
fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => format!("'{text}"),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

pub fn to_csv(points: &[PointFields]) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let [first_options, mut later_options] =
        [FIRST_OPTIONS, LATER_OPTIONS].map(|options| options.split(' ').collect::<Vec<&str>>());
    for key in points.iter().take(1).flat_map(|point| point.config.keys()).map(String::as_str) {
        if !first_options.contains(&key) && !later_options.contains(&key) && !LEFT_OUT.contains(&key) {
            later_options.push(key);
        }
    }
    let sections = [(RESULTS, first_options), (LATER, later_options)];
    let mut writer = csv::Writer::from_writer(Vec::new());
    let mut titles: Vec<&str> = Vec::new();
    for (results, options) in &sections {
        titles.extend(results.iter().map(|(title, _)| title));
        titles.extend(options);
    }
    writer.write_record(titles)?;
    for point in points {
        let mut cells = Vec::new();
        for (results, options) in &sections {
            cells.extend(results.iter().map(|(_, value)| cell(&value(point))));
            cells.extend(options.iter().map(|&key| point.config.get(key).map_or(String::new(), cell)));
        }
        writer.write_record(cells)?;
    }
    Ok(writer.into_inner()?)
}
