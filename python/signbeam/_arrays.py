"""Arrays of any precision and memory order, in the one form that the native module takes."""

from __future__ import annotations

import csv
import io
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

AMPLIFIER_COLUMNS = ["Pin (dBm)", "Pout (dBm)", "Phase (deg)"]


def as_complex(value: object, name: str) -> NDArray[np.complex128]:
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
    return np.require(array, np.complex128, ["C", "A"])


def amplifier_table(table: Any, notes: list[str]) -> bytes:
    """CSV from named columns, as a dict, a data frame or a structured array has them, or from plain ones."""
    fields = getattr(getattr(table, "dtype", None), "names", None)
    titles = list(table.keys() if hasattr(table, "keys") else fields or [])
    columns = [as_complex(table[title], f"pa's column {title!r}") for title in titles]
    if not titles:
        plain = as_complex(table, "pa")
        if plain.ndim != 2 or plain.shape[1] not in (2, 3):
            raise ValueError(f"pa has shape {plain.shape}; give the columns {', '.join(AMPLIFIER_COLUMNS)}")
        titles, columns = AMPLIFIER_COLUMNS[: plain.shape[1]], list(plain.T)
        notes.append(f"The columns of pa are read as {', '.join(titles)}. A dict of columns names them.")
    if any(column.shape != (columns[0].size,) or column.imag.any() for column in columns):
        raise ValueError("pa's columns must be real and of one length")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([titles, *zip(*(c.real.tolist() for c in columns), strict=True)])
    return text.getvalue().encode()
