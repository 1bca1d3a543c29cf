"""Writes `channels/clean.npy` in the forms of other programs. Needs SciPy, h5py, hdf5storage and Octave."""

import subprocess
from pathlib import Path

import h5py
import hdf5storage
import numpy as np
from scipy import sparse
from scipy.io import savemat

here = Path(__file__).parent
h = np.load(here.parent / "channels/clean.npy")
positions = np.arange(6.0).reshape(2, 3)
whole = (16 * np.stack([h.real, h.imag], -1)).astype("<i2")
cells = np.empty((1, 2), object)
cells[0, 0], cells[0, 1] = h
drops = np.array([[(h[0], 1.0), (h[1], 2.0)]], [("H", object), ("time", object)])

np.save(here / "parts-last-int16.npy", whole)
np.save(here / "records.npy", whole.view([("re", "<i2"), ("im", "<i2")])[..., 0])
np.savez(here / "parts-apart-half.npz", h_re=h.real.astype("f2"), h_im=h.imag.astype("f2"), positions=positions)
offset = (whole + 128).astype("u1")
wide = offset[0].repeat(2, 2)
np.savez(here / "offset-beside-pilots.npz", h_re=wide[..., 0], h_im=wide[..., 1], pilots=h[0, 0])
np.savez(here / "paths.npz", gain=h[0, 0, 0], angles=np.arange(5.0))
np.save(here / "bits.npy", offset.reshape(-1, 15, 2) % 2)
savemat(here / "nested.mat", {"run": {"link": {"csi": h}, "name": "a"}, "positions": positions}, do_compression=True)
savemat(here / "cells.mat", {"H": cells})
savemat(here / "struct-array.mat", {"drops": drops})
savemat(here / "v4.mat", {"fc": 3.5e9, "note": "urban", "H": h[0, 0]}, format="4")

for name, variables in {"v73": {"H": h}, "v73-nested": {"run": {"cells": cells, "name": "a"}, "fc": 3.5e9}}.items():
    (here / f"{name}.mat").unlink(missing_ok=True)
    hdf5storage.savemat(str(here / f"{name}.mat"), variables, store_python_metadata=False, compress_size_threshold=0)

with h5py.File(here / "chunked.h5", "w") as file:
    file.create_dataset("site/csi", data=h.astype(">c8"), chunks=(1, 2, 2, 3), compression="gzip", shuffle=True)
    file["site/positions"], file["title"] = positions, "urban"
with h5py.File(here / "latest.h5", "w", libver="latest") as file:
    file["real"], file["imag"] = whole[..., 0], whole[..., 1]

small = np.arange(-3, 3).reshape(2, 3)
sparse.save_npz(here / "coo.npz", sparse.coo_matrix(h[0, 0]))
with h5py.File(here / "layouts.h5", "w") as file:
    twelve, bfloat, parts = h5py.h5t.STD_I16LE.copy(), h5py.h5t.IEEE_F32LE.copy(), h5py.h5t.create(h5py.h5t.COMPOUND, 4)
    twelve.set_precision(12)
    bfloat.set_fields(15, 7, 8, 0, 7)
    bfloat.set_precision(16)
    bfloat.set_size(2)
    parts.insert(b"r", 0, twelve)
    parts.insert(b"i", 2, twelve)
    for name, kind in {"twelve_bits": twelve, "bfloat16": bfloat, "twelve_bit_parts": parts}.items():
        h5py.h5d.create(file.id, name.encode(), kind, h5py.h5s.create_simple(small.shape))
    file["half"], file["kind"], file["many_attributes"] = small.astype("f2"), np.dtype("f4"), small.astype(">i2")
    file.create_dataset("named_type", data=small, dtype=file["kind"])
    file["many_attributes"].attrs.update({f"note {number}": number for number in range(20)})

script = """
load('../channels/plain.mat', 'H'); note = "two\\nlines"; range = 1:5; s.csi = single(H); s.flag = true;
c = {squeeze(H(1, :, :, :)), squeeze(H(2, :, :, :))}; flat = squeeze(H(1, 1, :, :));
save_header_format_string('# Created by Octave');
save('-text', 'octave.txt', 'note', 'range', 'H'); save('-text', 'octave-struct.mat', 's');
save('-text', 'octave-cells.mat', 'c'); save('-text', 'octave-matrix.mat', 'flat');
save('-hdf5', 'octave.h5', 'note', 'H'); save('-v6', 'octave-v6.mat', 's');
"""
subprocess.run(["octave-cli", "--eval", script], cwd=here, check=True)
