"""Long runs on the wall clock."""

import json
import subprocess
import tempfile
import time
from pathlib import Path

from measure import MEDIUM, TWO_CORES, Report, command, target


def watched(arguments: str) -> tuple[Report, list[float]]:
    """Runs a command. Returns its report, and its resident memory in MiB four times a second."""
    memory = []
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command(arguments), stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text().splitlines()
            memory += [int(line.split()[1]) / 1024 for line in status if line.startswith("VmRSS")]
            time.sleep(0.25)
        if process.returncode != 0:
            raise SystemExit(f"signbeam {arguments} failed with status {process.returncode}")
        output.seek(0)
        return json.load(output), memory


def state(report: Report, memory: list[float], *keys: str) -> None:
    print(", ".join(f"{key} {report[key]}" for key in ("symbols", *keys)))
    early, late = memory[len(memory) // 10], memory[-len(memory) // 10]
    target(f"memory near the end, over {early:.1f} MiB near the start", late / early, most=1.05)


def stream() -> None:
    """16 channels at 1.92 MS/s into the virtual radio for a minute"""
    with tempfile.TemporaryDirectory() as folder:
        radio = f"--freq 2.4G --device driver=virtual,log={folder}/log.json"
        report, memory = watched(f"tx --preset lab --antennas 16 --duration 60 {radio} {TWO_CORES}")
        state(report, memory, "underflows", "late", "least_lead_ms")
        target("gaps that the radio saw", json.loads(Path(f"{folder}/log.json").read_text())["gaps"], most=0)


def ota() -> None:
    """the closed loop at 8 × 2 and 1.92 MS/s for five minutes; the virtual radio's air runs on the same cores"""
    report, memory = watched(f"ota --radio virtual --antennas 8 --duration 300 {TWO_CORES}")
    state(report, memory, "frames", "frames_lost", "underflows", "late", "overflows", "estimate_age_ms", "ber", "evm_db")
    target("share of the frames that were lost", report["frames_lost"] / max(report["frames"], 1), most=0.001)


def soak() -> None:
    """32 × 8 at 15.36 MS/s for ten minutes, with a new channel every 2000 symbols, beside a busy process"""
    busy = subprocess.Popen(["sh", "-c", "while :; do :; done"])
    try:
        options = f"{MEDIUM.options()} --modulation 16qam --coherence 2000 {TWO_CORES}"
        report, memory = watched(f"profile --duration 600 {options}")
    finally:
        busy.kill()
        busy.wait()
    state(report, memory, "designs", "deadline_misses", "latency_us")
    target("share of real time", report["realtime_factor"], least=0.999)
