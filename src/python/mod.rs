//! The module `signbeam._native`. The package in `python/` turns its callers' values into what this takes.

mod array;
mod request;
mod supervisor;

use crate::base::error::Error;
use crate::base::expand_home;
use crate::ofdm::Grid;
use crate::plot::{Figure, ROUGH_LABEL, curves};
use crate::report::{Report, ReportFiles};
use crate::run::commands::{loopback as loopback_command, precode as precode_command};
use crate::scenario::{Command, Curve, FileCache, Settings, Shard};
use crate::sweep as sweep_command;
use num_complex::Complex32;
use numpy::{PyArray1, PyArray3, PyArrayMethods};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use request::{Data, Request};
use serde_json::{Value, json};
use std::ffi::OsString;
use std::path::PathBuf;
use supervisor::supervise;

impl From<Error> for PyErr {
    fn from(error: Error) -> PyErr {
        match error {
            Error::Input(sentence) => PyValueError::new_err(sentence),
            Error::Run(sentence) => PyRuntimeError::new_err(sentence),
        }
    }
}

/// The report as JSON, its summary, and its plots as JSON.
type Outcome = (String, String, String);

fn outcome(report: Report) -> PyResult<Outcome> {
    let report = report.completed()?;
    Ok((report.to_json(), report.to_string(), plots_as_json(&report.plots())))
}

fn plots_as_json(figures: &[Figure]) -> String {
    let described = figures.iter().filter(|figure| !figure.is_blank()).map(|figure| {
        let mut described = json!(figure);
        described["looks"] = json!(figure.looks());
        described["caption_lines"] = figure.caption_lines().into();
        described["has_whole_positions"] = figure.has_whole_positions().into();
        described["rough_label"] = ROUGH_LABEL.into();
        described
    });
    Value::from_iter(described).to_string()
}

#[pyfunction]
fn loopback(
    py: Python,
    request: Request,
    paced: bool,
    page: Option<PathBuf>,
    sounded: Option<PathBuf>,
) -> PyResult<Outcome> {
    let [page, sounded] = [page, sounded].map(|path| path.as_deref().map(expand_home));
    let (mut report, files) = supervise(py, request, |layers, monitor| {
        let settings = Settings::resolve(&layers, Command::Loopback { paced }, None, &mut FileCache::default())?;
        loopback_command::check_saving(&settings, sounded.as_deref())?;
        let files = ReportFiles::reserve(page.as_deref(), sounded.as_deref(), &settings.input_files())?;
        Ok((loopback_command::run(&settings, monitor)?, files))
    })?;
    files.save(&mut report);
    outcome(report)
}

#[pyfunction]
fn sweep(py: Python, request: Request, folder: Option<PathBuf>, shard: Option<String>) -> PyResult<Outcome> {
    let shard = shard.map_or(Ok(Shard::WHOLE), |text| Shard::parse(&text))?;
    outcome(supervise(py, request, |layers, monitor| {
        let request = sweep_command::Request { layers: &layers, outside: None };
        sweep_command::run(&request, shard, folder.as_deref().map(expand_home).as_deref(), monitor)
    })?)
}

#[pyfunction]
fn precode<'py>(
    py: Python<'py>,
    request: Request,
    symbols: Data,
    variable: Option<String>,
    before_dac: bool,
) -> PyResult<(Bound<'py, PyArray3<Complex32>>, Outcome)> {
    let input = symbols.into_input();
    let (shape, (waveform, report)) = supervise(py, request, |layers, monitor| {
        let array = input.array(variable.as_deref(), "input_variable")?;
        let (settings, symbols) = precode_command::prepare(layers, array, before_dac)?;
        let shape = precode_command::output_shape(&settings, &symbols)?;
        Ok((shape, precode_command::into_memory(settings, symbols, monitor)?))
    })?;
    Ok((PyArray1::from_vec(py, waveform).reshape(shape)?, outcome(report)?))
}

/// The curves of a sweep's JSON `report`.
#[pyfunction]
fn plots_of_sweep(report: &str) -> PyResult<String> {
    let report = serde_json::from_str(report).map_err(|error| PyValueError::new_err(error.to_string()))?;
    Ok(plots_as_json(&curves::of_sweep(&report)?))
}

#[pyfunction]
fn bins(fft: usize, subcarriers: usize) -> Vec<usize> {
    (0..subcarriers).map(|subcarrier| Grid { fft, subcarriers, prefix: 0 }.bin(subcarrier)).collect()
}

#[pyfunction]
fn is_built_in(precoder: &str) -> bool {
    Curve::new(precoder).entry().is_some()
}

#[pyfunction]
fn run_program(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| crate::cli::run_with(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{bins, is_built_in, loopback, plots_of_sweep, precode, run_program, sweep};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
