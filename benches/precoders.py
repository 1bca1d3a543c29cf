"""What each precoder costs."""

import tempfile
import time

import numpy as np
from measure import LAB, ONE_CORE, WIDE, Rounds, Size, baseline, free_run, row, run, symbol_time, target
from scipy.optimize import linprog

MAZHER = Size(32, 14, 32, 32, 8)
OFDM = Size(64, 8, 256, 150, 18)
FLAT_LAB, FLAT = Size(8, 2, 1, 1, 0), Size(64, 8, 1, 1, 0)
# The precoder, its further options, a lab's size and its paper's size.
CASES: list[tuple[str, str, Size, Size]] = [
    *((name, "", LAB, MAZHER) for name in ("maxmin", "maxmin-joint", "zf", "wf", "mrt")),
    ("cascade", "", LAB, WIDE),
    ("squid", "", LAB, WIDE),
    ("squid-fast", "", LAB, WIDE),
    *((name, "", LAB, OFDM) for name in ("greedy", "magiq", "greedy-subcarrier")),
    ("greedy", "", FLAT_LAB, FLAT._replace(antennas=512)),
    ("msm", "", FLAT_LAB, FLAT),
    ("slp", "--channel ula --pa rapp --sigma-delta 1 --linear-tail 1 --snr 25", LAB, Size(64, 8, 512, 300, 36)),
]


def costs() -> None:
    """one core, 16-QAM; the last cell is the growth of time, design and memory from 150 to 1500 subcarriers"""
    row(["Precoder", *["Size", "µs per symbol", "ms per channel", "MS/s"] * 2, "Growth"])
    for name, options, lab, paper in CASES:
        cells: list[object] = [f"`{name}`"]
        options = f"--precoder {name} {options}"
        for size in (lab, paper):
            report = free_run(size, options)
            time_us = report["us_per_symbol"]
            cells += [size, f"{time_us:.4g}", report["design_ms"], (size.fft + size.cp) / time_us]
        if lab.fft > 1:
            small, large = (free_run(Size(16, 4, *grid, 18), options) for grid in ((256, 150), (2048, 1500)))
            keys = ("us_per_symbol", "design_ms", "peak_memory_mib")
            cells.append(", ".join(f"{large[key] / small[key]:.1f}" for key in keys))
        row(cells)


def squid() -> None:
    """the symbol-level OFDM precoders at four taps, in µs, and their BER"""
    names = ("squid", "squid-fast", "greedy")
    for size in (WIDE, WIDE._replace(antennas=64, users=8)):
        reference = {"baseline": baseline(size)} if size == WIDE else {}
        times = Rounds(size, **reference, **{name: symbol_time(size, f"--precoder {name}") for name in names})
        if reference:
            target("squid in baseline symbols", times.ratio("squid", "baseline"), most=25)
        target(f"{size}, greedy over squid", times.ratio("greedy", "squid"), most=1)
        target(f"{size}, squid-fast over squid", times.ratio("squid-fast", "squid"), most=0.5)
        points = run(
            f"sweep {size.options()} --modulation 16qam --precoder squid,squid-fast --receiver-gain blind "
            "--snr 10,15 --symbols 200 --coherence 2"
        )["points"]
        for snr in (10, 15):
            ber = {point["precoder"]: point["ber"] for point in points if point["snr_db"] == snr}
            target(f"{size}, BER of squid-fast against squid's at {snr} dB", ber["squid-fast"], most=ber["squid"])


def highs_time(channel: np.ndarray, symbols: np.ndarray) -> float:
    """The mean µs that HiGHS takes to maximize the safety margin of QPSK symbols under four phases."""
    users, antennas = channel.shape
    spent = 0.0
    for symbol in symbols:
        turned = symbol.conj()[:, None] * channel
        real, imaginary = np.hstack([turned.real, -turned.imag]), np.hstack([turned.imag, turned.real])
        rows = np.hstack([np.vstack([imaginary - real, -imaginary - real]), np.full((2 * users, 1), np.sqrt(2))])
        cost, bounds = np.append(np.zeros(2 * antennas), -1), [(-1, 1)] * (2 * antennas) + [(0, None)]
        start = time.perf_counter()
        solution = linprog(cost, rows, np.zeros(2 * users), bounds=bounds, method="highs")
        spent += time.perf_counter() - start
        if not solution.success:
            raise SystemExit(f"HiGHS failed: {solution.message}")
    return 1e6 * spent / len(symbols)


def msm() -> None:
    """64 × 8 with QPSK against SciPy's HiGHS on the same channel and symbols, in µs"""
    random = np.random.default_rng(1)
    channel = (random.normal(size=(8, 64)) + 1j * random.normal(size=(8, 64))) / np.sqrt(2)
    symbols = np.exp(0.25j * np.pi * (2 * random.integers(4, size=(200, 8)) + 1))
    repeats = 50
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/h.npy", channel)
        np.save(f"{folder}/s.npy", np.tile(symbols, (repeats, 1))[:, None, :])

        def ours() -> float:
            """The whole command is timed, with its start and its files."""
            start = time.perf_counter()
            files = f"--channel {folder}/h.npy --input {folder}/s.npy --output {folder}/x.npy"
            run(f"precode --fft 1 --precoder msm {ONE_CORE} {files}")
            return 1e6 * (time.perf_counter() - start) / (repeats * len(symbols))

        times = Rounds(FLAT, highs=lambda: highs_time(channel, symbols), msm=ours)
    target("HiGHS over msm", times.ratio("highs", "msm"), least=20)
