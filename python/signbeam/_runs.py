"""The commands of the program, as functions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import _native
from ._arrays import Array
from ._options import Path, Request, is_path
from ._progress import Progress, shown
from ._report import Report, received

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray


def loopback(
    *,
    paced: bool = False,
    report: Path | None = None,
    save_channel: Path | None = None,
    progress: Progress = None,
    **options: Any,
) -> Report:
    """Runs the chain into a simulated channel and receiver, and returns the JSON report as a dict.

        signbeam.loopback(antennas=16, users=2, precoder="squid")["ber"]

    `options` are those of `signbeam loopback --help`, with `preset` and `config`. `precoder` may be a function; see
    `Precoder`. `channel`, `targets` and `pa` may be arrays. `report` names an HTML page to write.

    `progress` is a bar in a terminal or a notebook, unless it is False or a function of the work done and all work.
    Bad input raises ValueError, and a run that fails raises RuntimeError. Each note is also a `Note` warning.
    """
    with shown(progress) as show:
        request = Request(options, show)
        outcome = _native.loopback(request, bool(paced), report, save_channel)
    return received(outcome, request.notes)


def sweep(*, output: Path | None = None, shard: str | None = None, progress: Progress = None, **options: Any) -> Report:
    """Measures curves on the same channels, data and noise. The report has them under `points`, curve after curve.

        signbeam.sweep(precoder=["zf", mine, (mine, {"dac": "phase:3", "label": "Mine, 3 bits"})], snr=range(0, 20, 2))
        signbeam.sweep(precoder="squid", snr=10, vary={"antennas": [16, 32, 64]})

    A curve is a name, a function, or a pair of either and its own options. With `output`, that folder gets the results
    and the plots, and the same call resumes from it. `shard` is like "0/4". All else is as in `loopback`.
    """
    if shard is not None and (output is None or not isinstance(shard, str)):
        raise ValueError("shard is text like '0/4', and needs output: the folder that 'signbeam merge' reads")
    with shown(progress) as show:
        request = Request(options, show)
        outcome = _native.sweep(request, output, shard)
    return received(outcome, request.notes)


def precode(
    symbols: ArrayLike | Path,
    /,
    *,
    before_dac: bool = False,
    input_variable: str | None = None,
    progress: Progress = None,
    **options: Any,
) -> NDArray[np.complex64]:
    """Turns `symbols` (symbol, subcarrier, user) into a waveform (symbol, antenna, sample), with the prefix first.

        signbeam.precode(symbols, channel=taps, fft=64, cp=8)

    A `channel` array has the axes tap, user, antenna, unless `channel_axes` names others. With `before_dac`, the result
    is what the DAC would get, at the precoder's own scale. All else is as in `loopback`.
    """
    source: Any = symbols if is_path(symbols) else Array(symbols, "symbols")
    with shown(progress) as show:
        request = Request(options, show)
        waveform, outcome = _native.precode(request, source, input_variable, bool(before_dac))
    received(outcome, request.notes)
    return waveform
