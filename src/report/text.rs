//! Numbers as the summary prints them. One that is missing is a dash.

/// A table of users or antennas longer than this is left to the JSON.
pub const MOST_ROWS: usize = 32;

fn present(value: impl Into<Option<f64>>) -> Option<f64> {
    value.into().filter(|value| value.is_finite())
}

pub fn fixed(value: impl Into<Option<f64>>, decimals: usize) -> String {
    let Some(value) = present(value) else { return "-".to_owned() };
    let unit = 10f64.powi(decimals as i32);
    // Adding zero turns a rounded -0.0 into 0.0.
    format!("{:.decimals$}", (value * unit).round() / unit + 0.0)
}

pub fn error_rate(value: impl Into<Option<f64>>) -> String {
    match present(value) {
        None => "-".to_owned(),
        Some(0.0) => "0".to_owned(),
        Some(value) => format!("{value:.2e}"),
    }
}

pub fn sample_rate(value: f64) -> String {
    present(value).map_or("-".to_owned(), |value| format!("{} MS/s", (value / 1e3).round() / 1e3))
}

/// Cells that each end at a multiple of `width`.
pub fn row<T: AsRef<str>>(cells: impl IntoIterator<Item = T>, width: usize) -> String {
    cells.into_iter().map(|cell| format!("{:>width$}", cell.as_ref())).collect()
}
