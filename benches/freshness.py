"""How old the channel's estimates are in the closed loop."""

import os
from pathlib import Path

from measure import run, target


def stolen_seconds() -> float:
    """The time so far in which a hypervisor kept the cores from running, summed over them."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def age() -> None:
    """the closed loop at 8 × 2 and 1.92 MS/s on the wall clock for a minute, with the virtual air on the same cores"""
    stolen_before = stolen_seconds()
    report = run("ota --radio virtual --antennas 8 --duration 60")
    print(f"a hypervisor took the cores for {stolen_seconds() - stolen_before:.1f} s")
    keys = ("frames", "underflows", "late", "overflows", "lead_ms", "least_lead_ms", "estimate_age_ms", "notes")
    print(", ".join(f"{key} {report[key]}" for key in keys))
    target("mean age of the estimates in ms", report["estimate_age_ms"]["mean"], most=30)
    target("frames lost", report["frames_lost"], most=0)
