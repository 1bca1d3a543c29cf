"""What a large channel file costs."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import Rounds, run, target
from scipy.io import savemat

# Drop, tap, user, antenna: 512 MiB in single precision.
SHAPE = (8192, 8, 16, 64)
LINK = "--channel-axes drop,tap,user,antenna --fft 32 --cp 8 --precoder zf --predict off"


def start_time(channel: Path, snrs: str) -> Callable[[], float]:
    def seconds() -> float:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            run(f"sweep --channel {channel} {LINK} --snr {snrs} --duration 0.01 --output {folder}")
            return time.perf_counter() - began

    return seconds


def large_file() -> None:
    """a channel of 512 MiB: peak memory in MiB, and a sweep's start in seconds"""
    with tempfile.TemporaryDirectory() as folder:
        taps = np.random.default_rng(1).standard_normal((*SHAPE, 2), np.float32).view(np.complex64)[..., 0]
        files = [Path(folder) / name for name in ("h.npy", "h.mat")]
        np.save(files[0], taps)
        savemat(files[1], {"H": taps})
        for file in files:
            for drops, most in ((4, 60), (SHAPE[0], 900)):
                report = run(f"loopback --channel {file} {LINK} --coherence 1 --symbols {drops}")
                target(f"{file.name} with {drops} drops in use", report["peak_memory_mib"], most=most)
        times = Rounds("Points", one=start_time(files[0], "10"), forty=start_time(files[0], "0:1:39"))
        target("forty over one", times.ratio("forty", "one"), most=1.5)
