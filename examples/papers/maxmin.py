"""Mazher, Mezghani and Heath. CDL models stand in for their QuaDRiGa drops, unless --los and --nlos name files."""

from functools import partial
from typing import Any

from common import Job, main

# The paper gives transmit powers in dBm. Its usual 40 dBm is taken as an SNR of 20 dB.
USUAL_SNR = 20
SMALL: dict[str, Any] = {"antennas": 32, "fft": 32}
LARGE: dict[str, Any] = {"antennas": 64, "fft": 128}
PRINTED: dict[str, Any] = {"maxmin_form": "printed"}
OWN_POWER = "@antenna-power=optimal"
CODED = ["maxmin", "zf", "squid", "magiq", "zf@ideal", "wf@ideal"]


def channel(job: Job, kind: str) -> dict[str, Any]:
    """The models' echoes span about the paper's eight taps."""
    if file := getattr(job.arguments, kind):
        return {"channel": file, "channel_axes": "drop,tap,user,antenna"}
    return {"channel": "cdl-d" if kind == "los" else "cdl-c", "rate": "100M", "delay_spread": "5n"}


def rates(what: str, size: dict[str, int], job: Job) -> None:
    curves = [
        f"maxmin-joint{OWN_POWER}@label=Joint max-min",
        f"maxmin{OWN_POWER}@label=Max-min",
        "maxmin@label=Max-min, equal power",
        "maxmin@phase:3@label=Max-min, equal power, 3 phase bits",
        "maxmin@phase:inf@label=Max-min, equal power, constant envelope",
        f"zf@user-power=optimal{OWN_POWER}@label=ZF, optimal power",
        "zf@label=ZF, equal power",
        "zf@ideal@label=ZF, ideal DACs",
    ]
    options = {**size, **channel(job, "los"), "subcarriers": size["fft"], "modulation": "1024qam", "snr": USUAL_SNR}
    job.sweep(what, 100, 32, precoder=curves, vary={"users": range(2, 15, 2)}, **PRINTED, **options)


def coded(job: Job, kind: str, part: str = "", **options: Any) -> None:
    # A channel lasts for a whole number of codewords.
    options = {"snr": USUAL_SNR, "dac": "phase:3", "code": "1/2", "codeword": 20, **channel(job, kind), **options}
    job.sweep("coded-ber", 30, 60, part, precoder=CODED, receiver_gain="blind", **PRINTED, **options)


def by_separation(job: Job, **options: Any) -> None:
    """Neighbours lie exactly this far apart, which is harder than the paper's least separation."""
    if job.arguments.los:
        print(f"{job.name} moves the users, which a file cannot do. It is left out.")
        return
    coded(job, "los", users=10, vary={"separation": [0.5, 1, 1.5, 2, 3, 4]}, **options)


def by_antennas(job: Job, users: list[int], **options: Any) -> None:
    apart = {} if job.arguments.los else {"separation": 2}
    for count in users:
        coded(job, "los", f"-{count}-users", users=count, vary={"antennas": range(12, 33, 4)}, **apart, **options)


def by_power(job: Job, kind: str, **options: Any) -> None:
    # Users of the models are equally strong, so they need far less than those of real drops.
    snr = range(0, 31, 5) if getattr(job.arguments, kind) else range(-12, 9, 2)
    coded(job, kind, dac="one-bit", snr=snr, **options)


def by_error(job: Job, kinds: list[str], **options: Any) -> None:
    for kind in kinds:
        own = {"modulation": "16qam"} if kind == "los" else {"dac": "one-bit"}
        coded(job, kind, f"-{kind}", users=5, vary={"estimation-error": "0:0.1:0.9"}, **own, **options)


if __name__ == "__main__":
    main(
        "Mazher, Mezghani and Heath",
        {
            "fig2": partial(rates, "sum-rate", SMALL),
            "fig3": partial(rates, "min-rate", SMALL),
            "fig4": partial(by_separation, **SMALL, subcarriers=24, snr=16),
            "fig5": partial(by_antennas, users=[5, 10], fft=32, subcarriers=24),
            "fig6": partial(by_power, kind="nlos", **SMALL, subcarriers=24, users=10),
            "fig7": partial(by_error, kinds=["los", "nlos"], **SMALL, subcarriers=16),
            "fig8": partial(rates, "sum-rate", LARGE),
            "fig9": partial(rates, "min-rate", LARGE),
            "fig10": partial(by_separation, **LARGE, subcarriers=96, modulation="16qam", snr=22),
            "fig11": partial(by_antennas, users=[10], fft=128, subcarriers=96, snr=16),
            "fig12": partial(by_power, kind="los", **LARGE, subcarriers=96, users=7),
            "fig13": partial(by_power, kind="nlos", **LARGE, subcarriers=96, users=10),
            "fig14": partial(by_error, kinds=["los"], **LARGE, subcarriers=64),
            "fig15": partial(by_error, kinds=["nlos"], **LARGE, subcarriers=64),
        },
        files=["los", "nlos"],
    )
