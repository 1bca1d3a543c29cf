"""Sohrabi, Liu and Yu: one-bit precoding and the constellation's range."""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np
from common import Complex, Job, finish, look, main, qam_unit, scatter

import signbeam

# The paper's range for one bit over that for infinite resolution. `range` is a factor on top of it.
ONE_BIT = math.sqrt(2 / math.pi)


def reachable(channel: Complex, power: float) -> Complex:
    """All that one user can receive from one-bit antennas."""
    alphabet = np.exp(0.25j * np.pi * np.arange(1, 8, 2)) * math.sqrt(power / len(channel))
    return np.asarray(np.array(list(itertools.product(alphabet, repeat=len(channel)))) @ channel)


def all_points(job: Job) -> None:
    channel = job.gaussian(8)
    (axes,) = job.panels(1, 1, "All that a user can receive from 8 one-bit antennas, P = 4")
    scatter(axes, reachable(channel, 4), "")
    # The corner of a constellation of range c lies at c / √2.
    circle = 2 * np.linalg.norm(channel) * np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, "k--", label=r"$\sqrt{P}\,\|h\|$")
    axes.plot(ONE_BIT * circle.real, ONE_BIT * circle.imag, "r", label=r"$\sqrt{2/\pi}$ of that")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    job.save()


def exhaustive_error(job: Job) -> None:
    gammas = np.arange(0.05, 1.21, 0.05)
    errors = []
    for _ in range(job.count(200)):
        channel = job.gaussian(8)
        wanted = gammas * 2 * np.linalg.norm(channel) * np.exp(2j * np.pi * job.random.random())
        errors.append(np.min(abs(reachable(channel, 4) - wanted[:, None]), axis=1) ** 2)
    (axes,) = job.panels(1, 1, "Exhaustive search: 8 antennas, 1 user, P = 4")
    axes.plot(gammas, np.mean(errors, axis=0), label="One bit", **look(0))
    axes.axvline(ONE_BIT, color="k", linestyle="--", label=r"$\sqrt{2/\pi}$")
    finish(axes, r"$\gamma = |s| / (\sqrt{P}\,\|h\|)$", "MSE")
    job.save()


def full_gain(channel: Complex) -> float:
    """The gain on 16-QAM of unit energy at which the paper's λ is one: equations (12) and (38)."""
    users, antennas = channel.shape
    if users == 1:
        return float(np.linalg.norm(channel) / abs(3 + 3j) / qam_unit(16))
    energy_variance = 0.32
    return math.sqrt(antennas / (users + 2 * math.sqrt(users * energy_variance)))


def error_by_range(users: int, job: Job) -> None:
    lambdas = np.arange(0.5, 1.21, 0.05)
    (axes,) = job.panels(1, 1, f"{users} user{'s' * (users > 1)}, 16-QAM, flat Rayleigh channel, P = 1")
    curves = [(antennas, "one-bit") for antennas in (128, 256, 512, 1024)] + [(128, "ideal")]
    for curve, (antennas, dac) in enumerate(curves):
        errors = np.zeros((job.count(5), len(lambdas)))
        for row in errors:
            channel, symbols = job.gaussian(users, antennas), job.qam(16, 64, 1, users)
            for index, size in enumerate(lambdas):
                factor = size / (ONE_BIT if dac == "one-bit" else 1)
                options: dict[str, Any] = {"dac": dac, "range": factor, "modulation": "16qam"}
                sent = signbeam.precode(
                    symbols, channel=channel, channel_gain="raw", fft=1, precoder="greedy", **options
                )
                error = sent[..., 0] @ channel.T - size * full_gain(channel) * symbols[:, 0]
                row[index] = np.mean(np.sum(abs(error) ** 2, axis=1))
        axes.semilogy(lambdas, errors.mean(axis=0), label=f"{antennas} antennas, {dac}", **look(curve))
    axes.axvline(ONE_BIT, color="k", linewidth=0.5)
    axes.set_ylim(bottom=1e-6)
    finish(axes, r"Range $\lambda$", "MSE")
    job.save()


def ser_by_snr(users: int, antennas: int, modulation: str, snr: str, job: Job) -> None:
    curves = ["greedy@ideal@label=Ideal DACs", "greedy@label=One bit, 0.8 c"]
    curves += [f"greedy@range={size / ONE_BIT:.3f}@label=One bit, {size} c" for size in (0.7, 0.9, 1.0)]
    job.sweep("ser", 50, 200, precoder=curves, fft=1, users=users, antennas=antennas, modulation=modulation, snr=snr)


def ser_by_antennas(job: Job) -> None:
    curves = ["greedy@ideal@label=Ideal DACs", "greedy@label=One bit"]
    vary = {"antennas": range(64, 513, 64)}
    job.sweep("ser", 200, 200, precoder=curves, fft=1, users=1, modulation="16qam", snr=-4, vary=vary)


if __name__ == "__main__":
    main(
        "Sohrabi, Liu and Yu",
        {
            "fig3": all_points,
            "fig4": exhaustive_error,
            "fig5": partial(error_by_range, 1),
            "fig6": partial(error_by_range, 8),
            "fig7": partial(ser_by_snr, 1, 256, "256qam", "2:2:18"),
            "fig8": ser_by_antennas,
            "fig9": partial(ser_by_snr, 8, 512, "16qam", "-6:1.5:6"),
        },
    )
