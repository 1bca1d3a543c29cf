"""Jacobsson, Castañeda, Jeon, Durisi and Studer: SQUID-OFDM."""

import math
from typing import Any

import numpy as np
from common import Complex, Job, finish, look, main, received, scatter

import signbeam

ANTENNAS, USERS, SUBCARRIERS, FFT, TAPS, SNR = 128, 16, 1200, 4096, 4, 10
NOISE = 10 ** (-SNR / 10)
SIZE: dict[str, Any] = {"antennas": ANTENNAS, "users": USERS, "subcarriers": SUBCARRIERS, "fft": FFT}
SCENARIO = f"{ANTENNAS} antennas, {USERS} users, FFT {FFT}, {SUBCARRIERS} subcarriers,\n16-QAM, SNR {SNR} dB"


def draw(job: Job) -> tuple[Complex, Complex]:
    """A channel's taps, and one OFDM symbol."""
    return job.gaussian(TAPS, USERS, ANTENNAS) / math.sqrt(TAPS), job.qam(16, 1, SUBCARRIERS, USERS)


def proximal(state: Complex, bits: int) -> Complex:
    """The last proximal step. signbeam leaves it out, because it changes no decision of the DAC."""
    parts = {1: 1j * state.imag, 2: np.stack([state.real, 1j * state.imag])}.get(bits, state)
    penalty = ANTENNAS * USERS * FFT * NOISE * (2 if bits == 2 else 1)
    sums = np.cumsum(np.sort(abs(parts), axis=None)[::-1])
    level = np.max(sums / (2 * penalty + np.arange(1, sums.size + 1)))
    clipped = parts * level / np.maximum(abs(parts), level)
    return np.asarray(clipped.sum(axis=0) if bits == 2 else clipped)


def outputs(job: Job) -> None:
    taps, symbols = draw(job)
    title = f"One antenna's output of SQUID, before and after the DAC. {SCENARIO}".replace("\n", " ")
    for bits, axes in enumerate(job.panels(1, 3, title), 1):
        options = {**SIZE, "channel": taps, "cp": TAPS, "precoder": "squid", "dac": f"phase:{bits}", "snr": SNR}
        state = signbeam.precode(symbols, before_dac=True, **options)[..., TAPS:].astype(complex)
        before, after = proximal(state, bits)[0, 0], np.unique(signbeam.precode(symbols, **options)[0, 0])
        scatter(axes, before / abs(before).max(), f"{bits} phase bit" + "s" * (bits > 1))
        axes.plot((after / abs(after)).real, (after / abs(after)).imag, "ro", markersize=4, markerfacecolor="none")
        for border in np.exp(2j * np.pi * np.arange(2**bits) / 2**bits):
            axes.plot([0, 2 * border.real], [0, 2 * border.imag], "k--", linewidth=0.4)
        axes.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15))
    job.save()


def evm_distribution(job: Job) -> None:
    """Equation (28): the EVM without noise, behind the blind gain of (27)."""
    curves = {f"SQUID, {count}": f"squid@iterations={count}" for count in (1, 2, 3, 5, 10, 20, 100)}
    curves |= {"WF, 2 phase bits": "wf", "WF, ideal DACs": "wf@ideal"}
    evms: dict[str, list[float]] = {label: [] for label in curves}
    for _ in range(job.count(20)):
        taps, symbols = draw(job)
        response = np.fft.fft(taps, FFT, axis=0)[signbeam.bins(FFT, SUBCARRIERS)]
        noise = math.sqrt(NOISE) * job.gaussian(SUBCARRIERS, USERS)
        for label, precoder in curves.items():
            waveform = signbeam.precode(symbols, channel=taps, precoder=precoder, snr=SNR, **SIZE)
            clean = received(response, waveform, FFT)[0]
            gain = (np.mean(abs(clean + noise) ** 2, axis=0) - NOISE) ** -0.5
            evms[label] += list(np.linalg.norm(symbols[0] - gain * clean, axis=0) / np.linalg.norm(symbols[0], axis=0))
    (axes,) = job.panels(1, 1, f"{SCENARIO}. Numbers count iterations")
    for curve, (label, values) in enumerate(evms.items()):
        above = 1 - np.arange(len(values)) / len(values)
        axes.semilogy(100 * np.sort(values), above, label=label, markevery=0.15, **look(curve))
    finish(axes, "EVM without noise (%)", "Share above (CCDF)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, frameon=False, columnspacing=1)
    job.save()


def uncoded(job: Job) -> None:
    curves = [f"{name}@phase:{bits}" for name in ("squid", "wf") for bits in (1, 2, 3)] + ["wf@ideal"]
    job.sweep("ber", 4, 1, precoder=curves, snr="-10:2.5:15", receiver_gain="blind", **SIZE)


def coded(job: Job) -> None:
    curves = [f"squid@phase:{bits}" for bits in (1, 2, 3, "inf")] + ["wf@ideal"]
    options: dict[str, Any] = {"modulation": "16qam", "code": "5/6", "receiver_gain": "blind"}
    job.sweep("coded-ber", 4, 1, precoder=curves, snr="2:1:14", **options, **SIZE)


def complexity(job: Job) -> None:
    """The paper's counts of real multiplications, beside the times on this machine."""
    b, u, s, n = ANTENNAS, USERS, SUBCARRIERS, FFT
    counts = {"wf": 2 * s * (u**3 / 3 + b * u**2 + 2 * u**2 - u / 3) + 4 * b * (n * math.log2(n) - 3 * n + 4)}
    for rounds in (1, 20):
        once = 2 * s * (5 * u**3 / 3 + 3 * b * u**2 + (6 * b - 2 / 3) * u)
        counts[f"squid@iterations={rounds}"] = once + 4 * rounds * b * (2 * s * u + 2 * n * math.log2(n) - 5 * n + 8)
    rows: list[list[object]] = [["precoder", "multiplications", "over wf", "design ms", "symbol ms"]]
    for name, count in counts.items():
        report = signbeam.loopback(precoder=name, symbols=job.count(8), coherence=0, **SIZE)
        work = sum(stage["us_per_symbol"] for stage in report["stages"] if stage["name"] in ("precode", "ifft"))
        rows.append([name, count, count / counts["wf"], report["design_ms"], work / 1000])
    job.table(rows)


if __name__ == "__main__":
    figures = {"fig2": outputs, "fig3": evm_distribution, "fig4a": uncoded, "fig4b": coded, "table1": complexity}
    main("Jacobsson et al.", dict(figures))
