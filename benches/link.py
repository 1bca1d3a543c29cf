"""What the LDPC code and a payload cost."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from measure import FIRST, LTE, ONE_CORE, Rounds, Size, command, run, symbol_time, target

TWO_USERS = Size(16, 2, 1024, 600, 72)
SYMBOLS = 14_000
SENT = f"--modulation 16qam --emit users --symbols {SYMBOLS}"
SYMBOL_US = (TWO_USERS.fft + TWO_USERS.cp) / 15.36


def encoding() -> None:
    """the linear chain at 64 × 16 with and without LDPC, in µs"""
    rates = ("1/3", "1/2", "5/6")
    times = Rounds(LTE, none=symbol_time(LTE), **{rate: symbol_time(LTE, f"--code ldpc:{rate}") for rate in rates})
    for rate in rates:
        target(f"rate {rate} over no code", times.ratio(rate, "none"), most=1.2)


def decode_time(recording: Path) -> Callable[[], float]:
    def measure() -> float:
        started = time.perf_counter()
        arguments = ["taskset", "-c", str(FIRST), *command(f"rx --input {recording}")]
        subprocess.run(arguments, check=True, capture_output=True)
        return 1e6 * (time.perf_counter() - started) / SYMBOLS

    return measure


def decoding() -> None:
    """all of `rx` on one core, for two users at 15.36 MS/s with 16-QAM behind one-bit antennas, in µs"""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "zeros").write_bytes(bytes(SYMBOLS * 300))
        codes = {"none": "", "ldpc": "--code ldpc:1/2", "payload": f"--code ldpc:1/2 --payload {folder / 'zeros'}"}
        for code, options in codes.items():
            run(f"tx {TWO_USERS.options()} {SENT} --output {folder / code} {options}")
        report = run(f"rx --input {folder / 'ldpc'}")
        print(f"  BER {report['ber']:.1e}, BLER {report['bler']}")
        times = Rounds(TWO_USERS, air=lambda: SYMBOL_US, **{code: decode_time(folder / code) for code in codes})
    target("with LDPC, over the air time", times.ratio("ldpc", "air"), most=1)
    target("with a payload too", times.ratio("payload", "air"), most=1)


def loopback_time(options: str) -> Callable[[], float]:
    link = "--antennas 1 --users 1 --channel awgn --dac ideal --precoder zf --modulation bpsk --snr 1 --symbols 8000"
    return lambda: 8 * float(run(f"loopback {link} {ONE_CORE} {options}")["us_per_symbol"])


def toolbox() -> None:
    """a codeword of 2400 bits at rate 1/2 and an Es/N0 of 1 dB on BPSK: a whole loopback in µs, then ldpc-toolbox"""
    Rounds("Eight symbols", without=loopback_time(""), ldpc=loopback_time("--code ldpc:1/2 --codeword 8"))
    build = ["cargo", "bench", "--quiet", "--locked", "--features", "soapy,kernel-benchmarks"]
    subprocess.run([*build, "--bench", "ldpc_toolbox"], check=True)
