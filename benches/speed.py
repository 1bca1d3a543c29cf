"""The linear chain against the faster peer: with a still channel, with a moving one, and into a driver."""

import json
import subprocess
from collections.abc import Callable
from pathlib import Path

from measure import FIRST, LTE, MEDIUM, ONE_CORE, TWO_CORES, Rounds, Size, free_run, row, run, symbol_time, target

SMALL = Size(16, 4, 1024, 600, 72)
MOVING = "--precoder zf --group 8 --coherence 14"
MEGABYTES_IN_A_MIB = 1.048576


def peer_time(script: str, size: Size) -> Callable[[], float]:
    arguments = ["taskset", "-c", str(FIRST), str(Path(__file__).parent / "baseline" / script), *map(str, size)]
    return lambda: float(json.loads(subprocess.check_output(arguments))["us_per_symbol"])


def beside_peers(size: Size, **measurements: Callable[[], float]) -> Rounds:
    """Each round also gets `peer`, the faster of the two in that round."""
    times = Rounds(size, baseline=peer_time("run", size), mkl=peer_time("run-mkl", size), **measurements)
    for taken in times.rounds:
        taken["peer"] = min(taken["baseline"], taken["mkl"])
    return times


def still() -> None:
    """maxmin with a matrix for each subcarrier, 16-QAM and one bit, in µs"""
    for size, least in ((MEDIUM, 2.3), (LTE, 3)):
        two_cores = symbol_time(size, cores=TWO_CORES)
        times = beside_peers(size, one=symbol_time(size), two=two_cores, avx2=symbol_time(size, "--simd avx2"))
        target(f"{size}, one core over the peer", times.ratio("peer", "one"), least=least)
        target(f"{size}, AVX2 over the baseline", times.ratio("baseline", "avx2"), least=1.5)
        if size == LTE:
            target(f"{size}, two cores over the peer", times.ratio("peer", "two"), least=6)
        else:
            target(f"{size}, two cores over one", times.ratio("one", "two"), least=1.7)


def design_time(options: str) -> Callable[[], float]:
    return lambda: 1e3 * float(free_run(LTE, f"{options} --coherence 14")["design_ms"])


def moving() -> None:
    """designs at 64 × 16, and the chain with a new channel every millisecond, in µs"""
    most = {"zf --group 8": 2, "maxmin --group 8": 8, "zf": 12, "maxmin": 50}
    designs = {options: design_time(f"--precoder {options}") for options in most}
    times = beside_peers(LTE, stream=symbol_time(LTE, MOVING, TWO_CORES), **designs)
    for options, symbols in most.items():
        target(f"a design of {options}, in peer symbols", times.ratio(options, "peer"), most=symbols)
    target("two cores over the peer, all work counted", times.ratio("peer", "stream"), least=4.5)
    for name, options in (("a still channel", ""), ("groups", MOVING), ("maxmin", "--coherence 14")):
        short, long = (free_run(LTE, options, TWO_CORES, seconds)["peak_memory_mib"] for seconds in (0.5, 5))
        target(f"peak memory in MB with {name}", long * MEGABYTES_IN_A_MIB, most=60)
        target("  over that of a run a tenth as long", long / short, most=1.05)


def sample_time(size: Size) -> Callable[[], float]:
    return lambda: 1e3 * float(free_run(size)["us_per_symbol"]) / (size.fft + size.cp)


def sizes() -> None:
    """64 × 16 at FFT sizes with a factor of three, in ns for a sample of all antennas"""
    grids = [LTE._replace(fft=fft, subcarriers=fft * 75 // 128, cp=fft * 9 // 128) for fft in (1536, 2048, 3072)]
    times = Rounds("N", **{str(size.fft): sample_time(size) for size in grids})
    for name in ("1536", "3072"):
        target(f"{name} over 2048", times.ratio(name, "2048"), most=1.3)


def report_time(arguments: str) -> Callable[[], float]:
    return lambda: float(run(f"{arguments} --modulation 16qam")["us_per_symbol"])


def delivered() -> None:
    """tx with frames into a driver that copies every sample and never makes it wait, in µs"""
    radio = "--freq 2.4G --lead 0.1 --device driver=virtual,clock=stepped,buffer=0.01,copy=1"
    for size, rate in ((SMALL, 15.36), (LTE, 30.72)):
        stream = f"tx {size.options()} --rate {rate}M --duration 1 {radio}"
        Rounds(
            f"{size}, whose symbol lasts {(size.fft + size.cp) / rate:.1f}",
            one=report_time(f"{stream} {ONE_CORE}"),
            two=report_time(f"{stream} {TWO_CORES}"),
        )


def errors() -> None:
    """the BER that goes with those speeds, at 64 × 16 on four Rayleigh taps"""
    row(["Precoder", *(f"{modulation} at {snr} dB" for modulation in ("QPSK", "16-QAM") for snr in (10, 20))])
    for precoder in ("maxmin", "zf --group 8"):
        sweep = f"sweep {LTE.options()} --precoder {precoder} --snr 10,20 --symbols 280 --coherence 14 --modulation"
        points = [point for name in ("qpsk", "16qam") for point in run(f"{sweep} {name}")["points"]]
        row([precoder, *(f"{point['ber']:.1e}" for point in points)])


def kernels() -> None:
    """the processor's ceilings and the kernels alone, by criterion"""
    build = ["cargo", "bench", "--locked", "--features", "soapy,kernel-benchmarks", "--bench", "kernels"]
    subprocess.run([*build, "--", "--noplot", "--discard-baseline"], check=True)
