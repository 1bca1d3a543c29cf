"""How old the channel's estimates are in the closed loop."""

from measure import run, target


def age() -> None:
    """the closed loop at 8 × 2 and 1.92 MS/s on the wall clock for a minute, with the virtual air on the same cores"""
    report = run("ota --radio virtual --antennas 8 --duration 60")
    keys = ("frames", "underflows", "late", "overflows", "lead_ms", "least_lead_ms", "estimate_age_ms", "notes")
    print(", ".join(f"{key} {report[key]}" for key in keys))
    target("mean age of the estimates in ms", report["estimate_age_ms"]["mean"], most=30)
    target("frames lost", report["frames_lost"], most=0)
