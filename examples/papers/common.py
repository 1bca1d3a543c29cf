"""What the scripts for the papers' figures share."""

import argparse
import csv
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from numpy.typing import NDArray

import signbeam

Complex = NDArray[np.complex128]

MARKERS = "os^Dv*<>"
LINES = ["-", "--", "-.", ":"]


class Job:
    """One figure or table: how much work it may take, and where it goes."""

    def __init__(self, name: str, arguments: argparse.Namespace) -> None:
        self.name = name
        self.arguments = arguments
        self.random = np.random.default_rng(1)

    def count(self, usual: int) -> int:
        return math.ceil(usual * float(self.arguments.effort))

    def path(self, part: str, ending: str) -> Path:
        path = Path(self.arguments.output) / f"{self.name}{part}{ending}"
        path.parent.mkdir(parents=True, exist_ok=True)
        print(path)
        return path

    def sweep(self, what: str, channels: int, coherence: int, part: str = "", **options: Any) -> signbeam.Report:
        """Plots a sweep over so many `channels`. Its folder has the numbers, and the other plots as SVG."""
        symbols = self.count(channels) * coherence
        results = signbeam.sweep(symbols=symbols, coherence=coherence, output=self.path(part, ""), **options)
        self.plot(results, what, part)
        return results

    def plot(self, results: dict[str, Any], what: str, part: str = "") -> None:
        if what.endswith(("ber", "ser")) and not any(point[what.replace("-", "_")] for point in results["points"]):
            print(f"{self.name}{part} met no errors, so it has no plot. Raise --effort.")
            return
        signbeam.plot(results, what)
        self.save(part)

    def panels(self, rows: int, columns: int, title: str) -> list[Axes]:
        """Plots side by side: one is as wide as a paper's column, and more are as wide as its page."""
        width = 3.5 if columns == 1 else 7.0
        figure = pyplot.figure(figsize=(width, rows * min(width / columns, 2.9) + 0.5), layout="constrained")
        figure.suptitle(title, fontsize=7)
        return list(figure.subplots(rows, columns, squeeze=False).ravel())

    def save(self, part: str = "") -> None:
        pyplot.savefig(self.path(part, f".{self.arguments.format}"), dpi=200)
        pyplot.close()

    def table(self, rows: Sequence[Sequence[object]]) -> None:
        cells = [[f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
        with self.path("", ".csv").open("w", newline="") as file:
            csv.writer(file).writerows(cells)
        print("\n".join("".join(f"{cell:>22}" for cell in row) for row in cells))

    def gaussian(self, *shape: int) -> Complex:
        return np.asarray((self.random.normal(size=shape) + 1j * self.random.normal(size=shape)) / math.sqrt(2))

    def qam(self, order: int, *shape: int) -> Complex:
        """Random points of unit mean energy."""
        parts = 2 * self.random.integers(math.isqrt(order), size=(2, *shape)) + 1 - math.isqrt(order)
        return np.asarray((parts[0] + 1j * parts[1]) * qam_unit(order))


def qam_unit(order: int) -> float:
    """Half the distance between points."""
    return math.sqrt(1.5 / (order - 1))


def look(curve: int) -> dict[str, Any]:
    return {"marker": MARKERS[curve % len(MARKERS)], "linestyle": LINES[curve % len(LINES)], "markersize": 3.5}


def finish(axes: Axes, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.minorticks_on()
    axes.grid(which="major", color="0.78", linewidth=0.4)
    axes.grid(which="minor", color="0.91", linewidth=0.3)
    axes.legend()


def scatter(axes: Axes, values: Complex, title: str) -> None:
    axes.plot(values.real.ravel(), values.imag.ravel(), ".", markersize=2, markeredgewidth=0, rasterized=True)
    axes.set(title=title, xlabel="In phase", ylabel="Quadrature", aspect="equal")


def decision_grid(axes: Axes, order: int) -> None:
    """QAM's points and thresholds, at unit mean energy."""
    levels = qam_unit(order) * np.arange(1 - math.isqrt(order), math.isqrt(order), 2)
    axes.plot(*(part.ravel() for part in np.meshgrid(levels, levels)), "r+", markersize=3, markeredgewidth=0.5)
    for threshold in (levels[1:] + levels[:-1]) / 2:
        axes.axhline(threshold, color="0.4", linestyle="--", linewidth=0.4)
        axes.axvline(threshold, color="0.4", linestyle="--", linewidth=0.4)


def received(channel: Complex, waveform: NDArray[Any], fft: int) -> Complex:
    """What the users get without noise: symbol, subcarrier, user. `channel` has the axes subcarrier, user, antenna."""
    spectrum = np.fft.fft(waveform[..., -fft:], norm="ortho")[..., signbeam.bins(fft, len(channel))]
    return np.asarray(np.einsum("kum,smk->sku", channel, spectrum, optimize=True))


def main(paper: str, figures: dict[str, Callable[[Job], object]], files: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=f"Makes the figures and tables of {paper}")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(figures)}; all by default")
    parser.add_argument("--output", default="papers", help="the folder to write to")
    parser.add_argument("--effort", type=float, default=1, help="a factor on the channels or symbols of each point")
    parser.add_argument("--format", default="pdf", choices=["pdf", "png", "svg"])
    for name in files:
        parser.add_argument(f"--{name}", metavar="FILE", help="a channel file with the axes drop, tap, user, antenna")
    arguments = parser.parse_args()
    if not 0 < arguments.effort < math.inf:
        parser.error("--effort must be above zero")
    for name in set(arguments.names) - set(figures):
        parser.error(f"there is no {name}; choose from {', '.join(figures)}")
    matplotlib.use("agg")
    matplotlib.rcParams.update({"font.size": 7, "axes.titlesize": 7, "lines.linewidth": 0.9, "pdf.fonttype": 42})
    for name in arguments.names or figures:
        try:
            figures[name](Job(f"{Path(parser.prog).stem}-{name}", arguments))
        except ValueError as error:
            parser.exit(2, f"error: {error}\n")
