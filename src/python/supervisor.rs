//! Runs work on other threads, while the caller's thread does all that needs the interpreter.
//!
//! The caller's precoders run on its own thread, one call at a time. So Ctrl-C, debuggers and tracebacks work in them,
//! and they need not be thread-safe.

use super::request::Request;
use crate::base::error::{Result, failure};
use crate::precode::Recipe;
use crate::precode::external::{self, Batch};
use crate::run::Monitor;
use crate::scenario::Layers;
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use num_complex::Complex32;
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

const REFRESH: Duration = Duration::from_millis(50);

enum Event {
    /// For the precoder at this place in the request. The answer goes to the sender.
    Call(usize, Batch, Sender<Vec<Complex32>>),
    End,
}

fn recipe(name: &str, place: usize, events: Sender<Event>) -> Recipe {
    let ask = move |batch: Batch| {
        let (answer, answered) = crossbeam_channel::bounded(1);
        events.send(Event::Call(place, batch, answer)).ok()?;
        answered.recv().ok()
    };
    external::batched(name, Arc::new(ask))
}

/// `precoder` is an `_own.OwnPrecoder`, which checks the shape and the values that it returns.
fn call(precoder: &Bound<PyAny>, Batch { channel, symbols, has_free_level }: Batch) -> PyResult<Vec<Complex32>> {
    let (py, shape) = (precoder.py(), channel.shape);
    let count = symbols.len() / (shape.subcarriers * shape.users);
    let response =
        PyArray1::from_slice(py, &channel.response).reshape([shape.subcarriers, shape.users, shape.antennas])?;
    let symbols = PyArray1::from_vec(py, symbols).reshape([count, shape.subcarriers, shape.users])?;
    let samples = precoder.call1((response, symbols, channel.noise_power, shape.fft, has_free_level))?;
    Ok(samples.extract::<PyReadonlyArray1<Complex32>>()?.to_vec()?)
}

/// Serves the run until it ends, or until the first exception.
fn serve(py: Python, request: &Request, monitor: &Monitor, events: &Receiver<Event>) -> PyResult<()> {
    let mut shown = Instant::now();
    loop {
        match py.detach(|| events.recv_timeout(REFRESH)) {
            Ok(Event::Call(place, batch, answer)) => {
                // The run must know that it is over before the waiting thread goes on without an answer.
                let samples =
                    call(&request.precoders[place].1, batch).inspect_err(|_| monitor.handles.stop.cancel())?;
                let _ = answer.send(samples);
            }
            Ok(Event::End) | Err(RecvTimeoutError::Disconnected) => return show_progress(request, monitor),
            Err(RecvTimeoutError::Timeout) => {}
        }
        py.check_signals()?;
        if shown.elapsed() >= REFRESH {
            show_progress(request, monitor)?;
            shown = Instant::now();
        }
    }
}

fn show_progress(request: &Request, monitor: &Monitor) -> PyResult<()> {
    request.progress.call1((monitor.done.load(Ordering::Relaxed), monitor.total.load(Ordering::Relaxed))).map(drop)
}

/// An exception stops the work in order, as Ctrl-C does in the program, and is then raised.
pub fn supervise<T: Send>(
    py: Python,
    mut request: Request,
    work: impl FnOnce(Layers, &Monitor) -> Result<T> + Send,
) -> PyResult<T> {
    let (sender, events) = crossbeam_channel::unbounded();
    let mut layers = request.take_layers()?;
    let named = request.precoders.iter().enumerate();
    layers.own_precoders = named.map(|(place, (name, _))| recipe(name, place, sender.clone())).collect();
    let monitor = &Monitor { wants_figures: true, ..Monitor::default() };
    std::thread::scope(|scope| {
        let worker = std::thread::Builder::new().name("signbeam".to_owned()).stack_size(8 << 20).spawn_scoped(
            scope,
            move || {
                let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(layers, monitor)));
                let _ = sender.send(Event::End);
                result.ok()
            },
        )?;
        let served = serve(py, &request, monitor, &events);
        if served.is_err() {
            monitor.handles.stop.cancel();
            monitor.handles.hurry.cancel();
        }
        // Calls that wait, and later ones, get no answer.
        drop(events);
        let result = py.detach(|| worker.join()).ok().flatten();
        served?;
        Ok(result.unwrap_or_else(|| Err(failure!("the run ended in a panic; please report the message above")))?)
    })
}
