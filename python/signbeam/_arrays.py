"""Arrays of any precision and memory order, as the native module takes them."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any

from ._report import Diagnostic

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Columns = list[tuple[str, list[float]]]

AMPLIFIER_COLUMNS = ["Pin (dBm)", "Pout (dBm)", "Phase (deg)"]


def as_numbers(value: object, name: str) -> NDArray[Any]:
    import numpy as np

    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values; fill or remove them")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array ({error}); give an array of numbers") from None
    if array.dtype.kind not in "iufc":
        found = f"holds {array.dtype} values" if array.ndim else f"is {value!r}"
        raise ValueError(f"{name} {found}; give an array of numbers")
    return array


class Array:
    """The native module reads it in pieces, so that a large one is never copied whole."""

    def __init__(self, value: object, name: str) -> None:
        array = as_numbers(value, name)
        self.shape = array.shape
        self.is_complex = array.dtype.kind == "c"
        self.is_single = array.dtype.kind in "fc" and array.real.itemsize <= 4
        self._flat = array.reshape(-1) if array.flags.c_contiguous else array.flat

    def read(self, start: int, stop: int) -> NDArray[np.complex128]:
        """The values at these places in C order."""
        import numpy as np

        return np.require(self._flat[start:stop], np.complex128, ["C", "A"])


def amplifier_table(table: Any, notes: list[Diagnostic]) -> Columns:
    """From named columns, as a dict, a data frame or a structured array has them, or from plain ones."""
    import numpy as np

    fields = getattr(getattr(table, "dtype", None), "names", None)
    titles = list(table.keys() if hasattr(table, "keys") else fields or [])
    if titles:
        # Masked values and text become NaN, which the reader refuses only in a column that it needs.
        columns = [np.ma.asarray(table[title]) for title in titles]
    else:
        plain = as_numbers(table, "pa")
        if plain.ndim != 2 or plain.shape[1] not in (2, 3):
            raise ValueError(f"pa has shape {plain.shape}; give the columns {', '.join(AMPLIFIER_COLUMNS)}")
        titles, columns = AMPLIFIER_COLUMNS[: plain.shape[1]], list(plain.T)
        message = f"The columns of pa are read as {', '.join(titles)}. A dict of columns names them."
        notes.append(Diagnostic("columns_assumed", "info", message))
    has_imaginary_parts = any(column.dtype.kind == "c" and column.imag.any() for column in columns)
    if has_imaginary_parts or any(column.shape != (columns[0].size,) for column in columns):
        raise ValueError("pa's columns must be real and of one length")
    if len(columns[0]) < 2:
        raise ValueError("pa needs at least two rows")
    return [
        (str(title), [float(cell) if isinstance(cell, numbers.Real) else np.nan for cell in column.real.tolist()])
        for title, column in zip(titles, columns, strict=True)
    ]
