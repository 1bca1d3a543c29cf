"""The cascade's quality and cost, and the band limit's cost."""

from math import log

from measure import LTE, MEDIUM, TWO_CORES, WIDE, Report, Rounds, row, run, symbol_time, target
from speed import SMALL, beside_peers

LINK = "--antennas 64 --users 8 --fft 256 --coherence 2 --receiver-gain blind"
WANTED_BER = 1e-3


def snr_needed(points: list[Report]) -> float:
    """Between the two points around the wanted BER. Infinite if the curve does not reach it."""
    for above, below in zip(points, points[1:], strict=False):
        if above["ber"] > WANTED_BER >= below["ber"] > 0:
            share = log(above["ber"] / WANTED_BER) / log(above["ber"] / below["ber"])
            return float(above["snr_db"] + share * (below["snr_db"] - above["snr_db"]))
    return float("inf")


def passes() -> None:
    """the SNR in dB for a BER of 1e-3 at 64 × 8 with 16-QAM, by iterations; then 64-QAM at 40 dB"""
    counts = (1, 2, 3, 4, 7, 20)
    row(["Precoder", *counts])
    needed: dict[tuple[str, int], float] = {}
    for name in ("cascade", "squid-fast", "squid", "greedy"):
        for count in counts:
            sweep = f"sweep {LINK} --modulation 16qam --snr 10:1:18 --symbols 600 --precoder {name}"
            needed[name, count] = snr_needed(run(f"{sweep} --iterations {count}")["points"])
        row([name, *(f"{needed[name, count]:.2f}" for count in counts)])
    target("three passes", needed["cascade", 3], most=11.6)
    target("seven passes", needed["cascade", 7], most=11.2)
    dense = run(f"sweep {LINK} --modulation 64qam --snr 40 --symbols 2000 --precoder cascade,squid-fast,squid,greedy")
    row(f"{point['precoder']} {point['ber']:.1e}" for point in dense["points"])
    target("64-QAM", dense["points"][0]["ber"], most=2e-5)


def cascade() -> None:
    """three passes against the peer's linear chain, in µs"""
    three = "--precoder cascade --iterations 3"
    for size in (WIDE, SMALL):
        rival = symbol_time(size, "--precoder squid-fast")
        times = beside_peers(size, three=symbol_time(size, three), two=symbol_time(size, three, TWO_CORES), rival=rival)
        target(f"{size}, three passes in peer symbols", times.ratio("three", "peer"), most=5)
        print(f"  squid-fast in peer symbols: {times.ratio('rival', 'peer'):.3g}")


def band_limit() -> None:
    """the linear chain with and without --band-limit, in µs"""
    for size in (SMALL, MEDIUM, LTE):
        times = Rounds(size, full=symbol_time(size), limited=symbol_time(size, "--band-limit on"))
        target(f"{size}, with it over without", times.ratio("limited", "full"), most=2.5)
