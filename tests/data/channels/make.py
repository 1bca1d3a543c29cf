"""Writes one small channel in each of the forms that people have it in. Needs NumPy and SciPy."""

from pathlib import Path

import numpy as np
from scipy.io import savemat

here: Path = Path(__file__).parent
random: np.random.Generator = np.random.default_rng(1)
# Axes: drop, tap, user, antenna. Sixteenths are exact in every precision.
h: np.ndarray = (random.integers(-20, 21, (2, 3, 2, 5)) + 1j * random.integers(-20, 21, (2, 3, 2, 5))) / 16
others: dict[str, object] = {"fc": 3.5e9, "note": "urban", "snr": np.arange(5.0), "mask": np.eye(3, dtype=bool)}
matlab_only: dict[str, object] = {"settings": {"a": 1}, "cells": np.array([1, "x"], dtype=object), "n": np.int32(7)}

np.save(here / "clean.npy", h)
np.save(here / "single-big-endian-fortran.npy", np.asfortranarray(h.astype(">c8")))
np.save(here / "weak-with-unit-axes.npy", h[:, None, :, :, None, :, None] * 2.0**-24)
np.save(here / "antenna-user-drop-tap.npy", h.transpose(3, 2, 0, 1))
np.save(here / "real.npy", h.real.astype("<f4"))
np.savez(here / "stored.npz", h=h, **others)
np.savez_compressed(here / "two-channels.npz", down=h, up=h.conj())
savemat(here / "plain.mat", {**others, **matlab_only, "H": h})
savemat(here / "compressed-single.mat", {**matlab_only, "channel_taps": h.astype("c8"), **others}, do_compression=True)
