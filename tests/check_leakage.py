"""Holds the reported leakage and peaks against SciPy's estimates of the samples: check_leakage.py PROGRAM"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

FRONT_ENDS = ["--dac ideal", "--dac one-bit", "--pa rapp", "--pa rapp --drive average --back-off 6"]
SIZES = [
    "--antennas 8 --users 4 --symbols 200 --frames off",
    "--antennas 4 --users 1 --fft 128 --subcarriers 36 --cp 32 --symbols 2000 --frames off --coherence 50",
    "--antennas 8 --users 2 --fft 256 --symbols 890 --frames on",
    "--antennas 8 --users 8 --fft 256 --precoder zf --symbols 600 --frames off --coherence 1",
]
BAND_LIMITED = [
    "--frames on",
    "--frames off --fft 2048",
    "--frames off --ramp 32",
    "--frames off --fft 4096 --subcarriers 2400 --symbols 100",
    "--precoder cascade --modulation 16qam",
    "--precoder squid --dac phase:3 --fft 512",
    "--dac phase:1",
    "--dac ideal",
    "--precoder zf --sigma-delta 1",
    "--pa rapp --drive average --oversampling 1",
]
INTO_A_RADIO = [
    "ota --radio b210 --payload message --payload-out out",
    "ota --radio b210 --dac ideal --duration 0.2",
    "tx --radio n310 --precoder zf --dac phase:3 --duration 0.2",
    "tx --radio limesdr-mini --tx-port TX/RX --duration 0.2",
    "tx --antennas 8 --users 2 --fft 64 --frames off --duration 0.2",
    "tx --antennas 4 --users 1 --fft 128 --subcarriers 33 --duration 0.2",
    "tx --antennas 4 --users 1 --fft 512 --subcarriers 48 --duration 0.1",
    "tx --antennas 4 --users 1 --pa rapp --drive average --duration 0.05",
]
# What these scenarios rightly get a note on. The others must get none.
NOTES = {
    "--precoder zf --sigma-delta 1": "sigma_delta_on_unlike_antennas",
    "--pa rapp --drive average --oversampling 1": "overloads",
}


def record(name, options):
    command = [sys.argv[1], "tx", *options.split(), "--output", str(name), "--json"]
    report = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    parts = np.fromfile(f"{name}.sigmf-data", "<i2").astype(np.float32)
    return report, parts.view(np.complex64).reshape(-1, report["config"]["antennas"])


def capture(folder, command):
    """What the virtual radio was given to send."""
    radio = "--freq 2.4G --device driver=virtual,clock=stepped,capture=sent.bin"
    words = [Path(sys.argv[1]).resolve(), *command.split(), *radio.split(), "--json"]
    environment = {**os.environ, "SOAPY_SDR_PLUGIN_PATH": folder}
    report = json.loads(subprocess.run(words, check=True, capture_output=True, cwd=folder, env=environment).stdout)
    parts = np.fromfile(Path(folder) / "sent.bin", "<i2").astype(np.float32)
    return report, parts.view(np.complex64).reshape(-1, report["channels"])


def leakage_db(samples, config):
    frequencies, density = signal.welch(
        samples, fs=config["fft"], nperseg=4 * config["fft"], detrend=False, return_onesided=False, axis=0
    )
    offsets = abs(frequencies) / config["subcarriers"]
    adjacent = (offsets >= 0.611) & (offsets <= 1.611)
    return 10 * np.log10(density[adjacent].mean() / density[offsets <= 0.5].mean())


def limited_stream(back_off_db, seed):
    """An OFDM stream that is made here, behind a limiter at eight times the sample rate."""
    fft, subcarriers, prefix, ramp, factor, symbols = 1024, 600, 72, 16, 8, 500
    bins = np.zeros((symbols, factor * fft), complex)
    used = np.r_[-subcarriers // 2 : 0, 1 : subcarriers // 2 + 1]
    bins[:, used] = np.exp(0.5j * np.pi * (np.random.default_rng(seed).integers(4, size=(symbols, subcarriers)) + 0.5))
    bodies = np.fft.ifft(bins) * factor * fft / subcarriers**0.5
    rise = np.sin(np.pi / 2 * (np.arange(factor * ramp) + 0.5) / (factor * ramp)) ** 2
    stream = np.hstack([bodies[:, -factor * prefix :], bodies])
    stream[:, : len(rise)] *= rise
    stream[1:, : len(rise)] += bodies[:-1, : len(rise)] * (1 - rise)
    driven = stream.ravel() * 10 ** (-back_off_db / 20)
    return signal.resample(driven / np.maximum(abs(driven), 1), len(driven) // factor)


def peak_db(samples):
    power = abs(signal.resample(samples, 4 * len(samples), axis=0)) ** 2
    return 10 * np.log10(np.quantile(power, 1 - 1e-4) / power.mean())


with tempfile.TemporaryDirectory() as folder:
    name = Path(folder) / "array"
    for options in (f"{size} {front_end}" for size in SIZES for front_end in FRONT_ENDS):
        report, samples = record(name, options)
        for field, expected in (("aclr_db", leakage_db(samples, report["config"])), ("rf_papr_db", peak_db(samples))):
            print(f"{options}: {field} {report[field]:.2f}, SciPy {expected:.2f}")
            assert abs(report[field] - expected) < 1
    for options in BAND_LIMITED:
        report, samples = record(name, f"--antennas 16 --users 4 --band-limit on --symbols 400 {options}")
        expected = leakage_db(samples, report["config"])
        print(f"{options}: aclr_db {report['aclr_db']:.2f}, SciPy {expected:.2f}")
        assert expected < -50 and abs(report["aclr_db"] - expected) < 2
        wanted = [NOTES[options]] if options in NOTES else []
        assert [note["code"] for note in report["diagnostics"]] == wanted
    for back_off_db in (3, 6, 9):
        limiter = f"--pa clip --drive average --back-off {back_off_db} --band-limit on --frames off"
        report, samples = record(name, f"--antennas 8 --users 8 --channel awgn --precoder zf --symbols 500 {limiter}")
        # At 9 dB the limiter acts on one sample in 3000, so each side needs eight independent streams.
        streams = np.column_stack([limited_stream(back_off_db, seed) for seed in range(8)])
        expected, recorded = leakage_db(streams, report["config"]), leakage_db(samples, report["config"])
        print(f"{limiter}: aclr_db {report['aclr_db']:.2f}, recorded {recorded:.2f}, NumPy {expected:.2f}")
        assert abs(report["aclr_db"] - expected) < 1 and abs(recorded - expected) < 1
    subprocess.run([Path(__file__).resolve().parents[1] / "hw/virtual-radio/build", folder], check=True)
    message = np.random.default_rng(1).bytes(50_000)
    (Path(folder) / "message").write_bytes(message)
    for command in INTO_A_RADIO:
        report, samples = capture(folder, command)
        expected = leakage_db(samples, report["config"])
        print(f"{command}: aclr_db {report['aclr_db']:.2f}, SciPy {expected:.2f}")
        assert expected < -45
    assert (Path(folder) / "out/user-0.bin").read_bytes() == message
