//! A caller's NumPy array, read in pieces. Like a file, it is never copied whole.

use crate::base::{ArrayKind, InMemory};
use num_complex::Complex64;
use numpy::{PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use std::ops::Range;

/// The fields of `_arrays.Array`.
#[derive(Debug, FromPyObject)]
pub struct Array {
    shape: Vec<usize>,
    is_complex: bool,
    is_single: bool,
    read: Py<PyAny>,
}

impl InMemory for Array {
    fn kind(&self) -> ArrayKind {
        ArrayKind { shape: self.shape.clone(), is_complex: self.is_complex, is_single: self.is_single }
    }

    fn values(&self, places: Range<usize>) -> Result<Vec<Complex64>, String> {
        let read = |py: Python| -> PyResult<Vec<Complex64>> {
            let values = self.read.bind(py).call1((places.start, places.end))?;
            Ok(values.extract::<PyReadonlyArray1<Complex64>>()?.to_vec()?)
        };
        Python::attach(read).map_err(|error| format!("could not be read ({error})"))
    }
}
