"""Jedda, Mezghani, Swindlehurst and Nossek: the maximum safety margin."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from common import Complex, Job, decision_grid, main, qam_unit, scatter
from constructive import constructive
from numpy.typing import NDArray

import signbeam

LINK: dict[str, Any] = {"antennas": 64, "users": 8, "fft": 1, "receiver_gain": "blind"}
BLOCK = 128


def solve(channel: Complex, symbols: Complex, **options: Any) -> tuple[Complex, Complex]:
    """The linear program's samples and the DAC's, at amplitudes up to one. Their axes are symbol, antenna."""
    options |= {"channel": channel, "channel_gain": "raw", "fft": 1, "precoder": "msm", "modulation": "16qam"}
    relaxed = signbeam.precode(symbols[:, None], before_dac=True, **options)[..., 0]
    sent = signbeam.precode(symbols[:, None], **options)[..., 0]
    return relaxed.astype(complex), (sent / abs(sent)).astype(complex)


def margins(values: Complex, symbols: Complex, scales: Any) -> NDArray[np.float64]:
    """How far each value lies inside its symbol's thresholds, where those are at even multiples of `scales`."""
    least = np.full(np.broadcast_shapes(values.shape, np.shape(scales)), np.inf)
    for direction in (1, -1, 1j, -1j):
        level = np.round((symbols / direction).real / qam_unit(16))
        least = np.minimum(least, np.where(level > -3, (values / direction).real - scales * (level - 1), np.inf))
    return least


def best_scales(values: Complex, symbols: Complex, shared_axes: tuple[int, ...]) -> NDArray[np.float64]:
    """The program's α, from its noise-free `values`: the least scale that gives the largest margin."""
    low = np.zeros(np.sum(values, axis=shared_axes, keepdims=True).shape)
    high = low + abs(values).max()
    for _ in range(50):
        first, second = (2 * low + high) / 3, (low + 2 * high) / 3
        at_first, at_second = (
            np.minimum(margins(values, symbols, scale).min(axis=shared_axes, keepdims=True), scale)
            for scale in (first, second)
        )
        low, high = np.where(at_first < at_second, first, low), np.where(at_first < at_second, high, second)
    return low


def received_points(job: Job) -> None:
    channel, symbols = job.gaussian(8, 64), job.qam(16, 4 * job.count(256), 8)
    panels = iter(job.panels(2, 3, "One user's values without noise: MSM, 64 antennas, 8 users, 16-QAM, 4 phases"))
    for block in (1, 4):
        relaxed, sent = (samples @ channel.T for samples in solve(channel, symbols, msm_block=block))
        scales = best_scales(relaxed.reshape(-1, block, 8), symbols.reshape(-1, block, 8), (1, 2)).ravel().repeat(block)
        shown = {"Hx": relaxed[:, 0] / scales.mean(), "Ht": sent[:, 0] / scales.mean(), "Ht / α": sent[:, 0] / scales}
        for name, values in shown.items():
            axes = next(panels)
            scatter(axes, values * qam_unit(16), f"{name}, B = {block}")
            decision_grid(axes, 16)
    job.save()


def quantization_error(job: Job) -> None:
    rows: list[list[object]] = [["block", "share that moves", "squared distance"]]
    for block in (1, 4):
        pairs = [solve(job.gaussian(8, 64), job.qam(16, BLOCK, 8), msm_block=block) for _ in range(job.count(30))]
        distances = np.concatenate([abs(relaxed - sent) for relaxed, sent in pairs])
        rows.append([block, float(np.mean(distances > 1e-4)), float(np.mean(np.sum(distances**2, axis=1)))])
    job.table(rows)


def fluctuation(scale: str, job: Job) -> None:
    """Δα is the scales' span over their mean. δ is the least margin of a block, over that mean."""
    rows: list[list[object]] = [["antennas", "users", "Δα", "nominal δ"]]
    for antennas, users in ((antennas, users) for antennas in (64, 200) for users in (2, 8, 14)):
        spans, least = [], []
        for _ in range(job.count(30)):
            channel, symbols = job.gaussian(users, antennas), job.qam(16, BLOCK, users)
            values = solve(channel, symbols, msm_scale=scale)[0] @ channel.T
            scales = best_scales(values, symbols, (1,) if scale == "shared" else ())
            spans.append(np.max(np.ptp(scales, axis=0) / scales.mean(axis=0)))
            least.append(margins(values / scales.mean(axis=0), symbols, 1).min())
        rows.append([antennas, users, float(np.mean(spans)), float(np.mean(least))])
    job.table(rows)


def pivots(job: Job) -> None:
    """The mean is the sum, over all limits, of the share of symbols that a limit cuts short."""
    warnings.filterwarnings("ignore", ".*iteration limit|Too few channels", signbeam.Note)
    step, symbols = 8, job.count(256)
    rows: list[list[object]] = [["modulation", "4 phases", "8 phases", "16 phases"]]
    for modulation in ("qpsk", "8psk", "16psk", "16qam", "64qam"):
        rows.append([modulation])
        for bits in (2, 3, 4):
            options = {**LINK, "precoder": "msm", "dac": f"phase:{bits}", "modulation": modulation, "coherence": 8}
            total, limit, cut_short = 0, step // 2, symbols
            while cut_short:
                cut_short = signbeam.loopback(symbols=symbols, iterations=limit, **options)[
                    "symbols_at_iteration_limit"
                ]
                total, limit = total + step * cut_short, limit + step
            rows[-1].append(total / symbols)
    job.table(rows)


def designs(job: Job) -> None:
    rival = (constructive(4, limits_each_antenna=True), {"dac": "phase:inf", "label": "CVX-CIO, constant envelope"})
    curves = ["msm", "squid", "wf", rival, "wf@phase:inf", "wf@ideal"]
    job.sweep("ber", 50, BLOCK, precoder=curves, snr=range(-10, 11, 2), **LINK)


def modulations(job: Job) -> None:
    for bits in (2, 3):
        names = ("qpsk", "8psk", "16psk", "16qam", "64qam")
        curves = [f"{precoder}@modulation={name}" for precoder in ("msm", "wf@ideal") for name in names]
        job.sweep("ber", 30, BLOCK, f"-{2**bits}-phases", precoder=curves, dac=f"phase:{bits}", snr="-10:3:20", **LINK)


def against_constructive(job: Job) -> None:
    rivals = {"CVX-CIO": constructive(4, True), "CVX-CIO-noCE": constructive(4, False)}
    curves: list[object] = []
    for bits in (2, 3):
        for name, precoder in {"MSM": "msm", **rivals}.items():
            curves.append((precoder, {"dac": f"phase:{bits}", "label": f"{name}, {2**bits} phases"}))
    job.sweep("ber", 30, BLOCK, precoder=curves, snr=range(-6, 11, 2), **LINK)


def estimation_error(job: Job) -> None:
    curves = ["msm", "msm@phase:3", "wf@phase:inf", "wf@ideal"]
    vary = {"estimation-error": "0:0.05:0.3"}
    job.sweep("ber", 50, BLOCK, precoder=curves, modulation="16qam", snr=10, vary=vary, **LINK)


if __name__ == "__main__":
    main(
        "Jedda et al.",
        {
            "fig6": received_points,
            "fig7": designs,
            "fig8": modulations,
            "fig9": against_constructive,
            "fig10": estimation_error,
            "table1": quantization_error,
            "table2": partial(fluctuation, "shared"),
            "table3": partial(fluctuation, "per-user"),
            "table4": pivots,
        },
    )
