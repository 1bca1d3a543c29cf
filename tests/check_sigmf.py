"""Holds a recording against the `sigmf` package: check_sigmf.py PROGRAM"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import sigmf

with tempfile.TemporaryDirectory() as folder:
    name: Path = Path(folder) / "array"
    options: list[str] = ["--preset", "lab", "--freq", "2.4G", "--symbols", "100", "--output", str(name)]
    subprocess.run([sys.argv[1], "tx", *options], check=True, capture_output=True)
    recording: sigmf.SigMFFile = sigmf.fromfile(f"{name}.sigmf-meta")
    recording.validate()
    samples: np.ndarray = recording.read_samples()
    assert samples.shape == (100 * 160, 8), samples.shape
    assert recording.get_global_field("core:sample_rate") == 1.92e6
    assert np.allclose(abs(samples.real), 0.5) and np.allclose(abs(samples.imag), 0.5)
    symbols: np.ndarray = samples.reshape(100, 160, 8)
    assert np.array_equal(symbols[:, :32], symbols[:, 128:]), "each channel's prefix repeats its own end"
print("The sigmf package validates and reads the recording.")
