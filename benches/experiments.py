"""The speed of sweeps, and figures that take too many trials for a test."""

import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median

import numpy as np
from measure import FIRST, LTE, ONE_CORE, SECOND, TWO_CORES, Rounds, command, row, run, target

SQUID_TABLE = "sweep --preset squid --precoder squid,zf,squid@phase:3,zf@phase:3"


def seconds(*runs: str) -> float:
    """The wall time per run, of runs that start together."""
    start = time.perf_counter()
    with ThreadPoolExecutor(len(runs)) as pool:
        list(pool.map(run, runs))
    return (time.perf_counter() - start) / len(runs)


def peak_memory(arguments: str, settings: dict[str, str]) -> float:
    """In MiB."""
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command(arguments), stdout=quiet, stderr=quiet, env=os.environ | settings)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise SystemExit(f"signbeam {arguments} failed")
    return usage.ru_maxrss / 1024


def sweep() -> None:
    """the SQUID paper's table: 128 × 16, four SNRs, four precoders and six channels, in seconds"""
    times = Rounds(
        "Table",
        one=lambda: seconds(f"{SQUID_TABLE} {ONE_CORE}"),
        two=lambda: seconds(f"{SQUID_TABLE} {TWO_CORES}"),
        apart=lambda: seconds(*(f"{SQUID_TABLE} --cores {core}" for core in (FIRST, SECOND))),
    )
    target("sweep, two cores over one", times.ratio("one", "two"), least=1.8)
    print(f"  two separate processes over one, the machine's own limit: {times.ratio('one', 'apart'):.3g}")
        # The C library keeps some freed blocks. Making it return them shows what the program itself holds.
    for name, settings in (("resident", {}), ("held", {"MALLOC_MMAP_THRESHOLD_": "1048576"})):
        few, many = (peak_memory(f"{SQUID_TABLE} {TWO_CORES} --symbols {count}", settings) for count in (6, 60))
        print(f"  {name} memory at 6 and 60 trials a point: {few:.0f} and {many:.0f} MiB")
    target("held memory at ten times the trials", many / few, most=1.1)


def grouping() -> None:
    """BER of 64 × 16 at 30.72 MS/s with QPSK, one bit and 10 dB, against the channel's length"""
    row(["Taps", "RMS delay spread in ns", "group 1", "group 4", "group 8", "group 16"])
    for taps in (1, 4, 16, 32, 64, 128):
        options = f"{LTE.options()} --channel rayleigh:{taps} --symbols 8 --coherence 2 --vary group=1,4,8,16"
        spread = ((taps**2 - 1) / 12) ** 0.5 / 30.72e-3
        row([taps, f"{spread:.0f}", *(f"{point['ber']:.1e}" for point in run(f"sweep {options}")["points"])])


def slp() -> None:
    """dB by which slp is ahead of zf at the same peak, where zf's BER is 6e-2 and 1e-4, on each of 15 channels"""
    for array in ("--antennas 16 --users 4", "--antennas 32 --users 6"):
        gains = []
        for seed in range(15):
            points = run(
                f"sweep {array} --fft 512 --subcarriers 300 --channel ula --pa clip --modulation 16qam "
                f"--precoder zf,slp --snr -6:3:60 --symbols 2 --coherence 2 --seed {seed}"
            )["points"]
            gains.append(snr_at(6e-2, points, "zf") - snr_at(6e-2, points, "slp"))
        target(f"slp over zf with {array}, from {min(gains):.1f} to {max(gains):.1f}, median", median(gains), least=4)
        gains = [slp_lead_at_low_ber(array, seed) for seed in range(15)]
        print(f"  at a BER of 1e-4, from {min(gains):.1f} to {max(gains):.1f}, median {median(gains):.1f}")


def slp_lead_at_low_ber(array: str, seed: int) -> float:
    options = (
        f"sweep {array} --fft 512 --subcarriers 300 --channel ula --pa clip --modulation 16qam "
        f"--symbols 12 --coherence 12 --seed {seed}"
    )
    linear = snr_at(1e-4, run(f"{options} --precoder zf --snr 10:1:80")["points"], "zf")
    near = f"{linear - 14:.1f}:2:{linear - 1:.1f}"
    return linear - snr_at(1e-4, run(f"{options} --precoder slp --snr {near}")["points"], "slp")


def snr_at(ber: float, points: list[dict], precoder: str) -> float:
    curve = [point for point in points if point["precoder"] == precoder]
    falling = np.minimum.accumulate([max(point["ber"], 1e-6) for point in curve])
    return float(np.interp(-np.log(ber), -np.log(falling), [point["snr_db"] for point in curve]))
