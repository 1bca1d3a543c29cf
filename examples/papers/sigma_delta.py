"""Liu, Shao and Ma: a spatial ΣΔ loop around the amplifiers."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from common import Complex, Job, decision_grid, finish, look, main, received, scatter

import signbeam

FFT, SUBCARRIERS = 512, 300
LINK: dict[str, Any] = {"fft": FFT, "subcarriers": SUBCARRIERS, "channel": "ula", "pa": "rapp"}
R_MAX, GAIN = 0.1187, 16


def schemes(precoder: str, antennas: int) -> dict[str, dict[str, Any]]:
    """The paper's Table 1."""
    name = precoder.upper()
    both: dict[str, dict[str, Any]] = {
        f"{name} without distortion": {"linear_tail": antennas},
        f"ΣΔ {name}": {"sigma_delta": 1},
        f"TΣΔ {name}": {"sigma_delta": 1, "linear_tail": 1},
        f"{name}-BO": {"drive": "1db", "linear_tail": 1},
    }
    return both | ({"ZF without ΣΔ": {}, "ZF-TP": {"drive": "average", "linear_tail": 1}} if precoder == "zf" else {})


def amplifier_curves(job: Job) -> None:
    """A ramp through one antenna. Its saturated output is one, and so is r_max at its input."""
    warnings.filterwarnings("ignore", ".*overloaded", signbeam.Note)
    ramp = np.linspace(0.01, 2.5, 250)
    amplitude, phase = job.panels(1, 2, f"Amplifiers with A = {GAIN} and r_max = {R_MAX} V")
    for curve, (label, model) in enumerate({"Ideal": "clip", "Modified Rapp": "rapp"}.items()):
        options: dict[str, Any] = {"channel": [[1]], "fft": 1, "precoder": "zf", "pa": model, "drive": "average"}
        output = signbeam.precode(ramp[:, None, None], **options).ravel()
        amplitude.plot(R_MAX * ramp, GAIN * R_MAX * abs(output), label=label, markevery=25, **look(curve))
        phase.plot(R_MAX * ramp, np.angle(output), label=label, markevery=25, **look(curve))
    finish(amplitude, "Input amplitude (V)", "Output amplitude (V)")
    finish(phase, "Input amplitude (V)", "Phase shift (rad)")
    job.save()


def first_channel(antennas: int, users: int) -> Complex:
    """The model's response, as it is shown to a precoder."""
    seen = []

    def watch(channel: Complex, symbols: Complex, noise_power: float) -> Complex:
        seen.append(channel)
        return np.ones((len(symbols), antennas, FFT), complex)

    signbeam.precode(np.ones((1, SUBCARRIERS, users)), antennas=antennas, precoder=watch, **LINK)
    return seen[0]


def scatter_plots(antennas: int, job: Job) -> None:
    channel, symbols = first_channel(antennas, 10), job.qam(16, job.count(1000), SUBCARRIERS, 10)
    title = f"User 0 on the first subcarrier, without noise: {antennas} antennas, 10 users, 16-QAM, Rapp amplifiers"
    every = schemes("zf", antennas)
    shown = ["ZF without distortion", "ZF without ΣΔ", "ΣΔ ZF", "TΣΔ ZF"]
    for label, axes in zip(shown, job.panels(2, 2, title), strict=True):
        values = received(
            channel, signbeam.precode(symbols, antennas=antennas, precoder="zf", **every[label], **LINK), FFT
        )
        # The drive gives each OFDM symbol its own β.
        scales = np.sum(values * symbols.conj(), axis=1).real / np.sum(abs(symbols) ** 2, axis=1)
        scatter(axes, values[:, 0, 0] / scales[:, 0], label)
        decision_grid(axes, 16)
    job.save()


def error_rates(job: Job, part: str, antennas: int, users: int, precoders: list[str], **options: Any) -> None:
    curves = [
        (precoder, {**own, "label": label})
        for precoder in precoders
        for label, own in schemes(precoder, antennas).items()
        if len(precoders) == 1 or label.endswith("-BO") or label.startswith("TΣΔ")
    ]
    options = {**LINK, "modulation": "16qam", "snr": range(20, 71, 5), **options}
    job.sweep(
        "ber", 100 if precoders == ["zf"] else 8, 1, part, precoder=curves, antennas=antennas, users=users, **options
    )


def by_size(antennas: int, users: int, precoder: str, job: Job) -> None:
    error_rates(job, "", antennas, users, [precoder], snr=range(10, 61, 5))


def by_modulation(job: Job, antennas: int, users: int, modulations: list[str], **options: Any) -> None:
    for modulation in modulations:
        error_rates(job, f"-{modulation}", antennas, users, ["zf", "slp"], modulation=modulation, **options)


def by_smoothness(job: Job) -> None:
    for knee in (1, 2, 4):
        error_rates(
            job, f"-phi-{knee}", 32, 5, ["zf", "slp"], modulation="256qam", pa_smoothness=knee, pa_phase_scale=0
        )


if __name__ == "__main__":
    main(
        "Liu, Shao and Ma",
        {
            "fig1": amplifier_curves,
            "fig11": partial(scatter_plots, 64),
            "fig12": partial(scatter_plots, 56),
            "fig13a": partial(by_size, 16, 4, "zf"),
            "fig13b": partial(by_size, 16, 4, "slp"),
            "fig13c": partial(by_size, 32, 6, "zf"),
            "fig13d": partial(by_size, 32, 6, "slp"),
            "fig13e": partial(by_size, 64, 8, "zf"),
            "fig13f": partial(by_size, 64, 8, "slp"),
            "fig14": partial(by_modulation, antennas=56, users=8, modulations=["256qam", "1024qam"]),
            "fig15": by_smoothness,
            "fig16": partial(by_modulation, antennas=64, users=10, modulations=["64qam", "256qam"], pa="twta"),
        },
    )
