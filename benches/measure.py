"""Runs the program and the baseline, and holds figures against targets."""

import json
import os
import subprocess
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

Report = dict[str, Any]
ROUNDS = 5
FIRST, SECOND = sorted(os.sched_getaffinity(0))[:2]
ONE_CORE, TWO_CORES = f"--cores {FIRST}", f"--cores {FIRST},{SECOND}"
missed: list[str] = []


class Size(NamedTuple):
    antennas: int
    users: int
    fft: int
    subcarriers: int
    cp: int

    def options(self) -> str:
        return " ".join(f"--{name} {value}" for name, value in self._asdict().items())

    def __str__(self) -> str:
        return f"{self.antennas} × {self.users}, N = {self.fft}"


LAB = Size(8, 2, 128, 72, 9)
MEDIUM = Size(32, 8, 1024, 600, 72)
LTE = Size(64, 16, 2048, 1200, 144)
WIDE = Size(128, 16, 1024, 600, 72)


def command(arguments: str) -> list[str]:
    return [os.environ["SIGNBEAM"], *arguments.split(), "--json"]


def run(arguments: str) -> Report:
    result = subprocess.run(command(arguments), capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise SystemExit(f"signbeam {arguments} failed: {result.stderr}")
    return json.loads(result.stdout)


def free_run(size: Size, options: str = "", cores: str = ONE_CORE, seconds: float = 0.5) -> Report:
    return run(f"profile --free-run --modulation 16qam --duration {seconds} {size.options()} {cores} {options}")


def symbol_time(size: Size, options: str = "", cores: str = ONE_CORE) -> Callable[[], float]:
    return lambda: free_run(size, options, cores)["us_per_symbol"]


def baseline(size: Size) -> Callable[[], float]:
    arguments = ["taskset", "-c", str(FIRST), str(Path(__file__).parent / "baseline/run"), *map(str, size)]
    return lambda: json.loads(subprocess.check_output(arguments))["us_per_symbol"]


class Rounds:
    """Measurements taken in turn, several times, so that a drift of the machine hits them alike."""

    def __init__(self, title: object, **measurements: Callable[[], float]) -> None:
        self.rounds = [{name: take() for name, take in measurements.items()} for _ in range(ROUNDS)]
        medians = (f"{name} {median(taken[name] for taken in self.rounds):.4g}" for name in measurements)
        print(f"{title}: {', '.join(medians)}", flush=True)

    def ratio(self, above: str, below: str) -> float:
        return median(taken[above] / taken[below] for taken in self.rounds)


def target(what: str, value: float, least: float | None = None, most: float | None = None) -> None:
    holds = (least is None or value >= least) and (most is None or value <= most)
    bound = f"at least {least:g}" if most is None else f"at most {most:g}"
    print(f"  {what}: {value:.4g} ({bound}) {'holds' if holds else 'MISSED'}", flush=True)
    if not holds:
        missed.append(what)


def row(cells: Iterable[object]) -> None:
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
