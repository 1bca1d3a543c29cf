"""A run's progress on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Progress: TypeAlias = bool | Callable[[int, int], object] | None

# Shorter runs show no bar.
QUIET_SECONDS = 0.5


@contextmanager
def shown(progress: Progress) -> Iterator[Callable[[int, int], object]]:
    """Gives a function of the work done and of all work. That is zero while it is unknown."""
    if callable(progress):
        yield progress
        return
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if progress is None else progress):
        yield lambda done, total: None
        return
    from tqdm import tqdm

    delay = QUIET_SECONDS if progress is None else 0
    with tqdm(delay=delay, leave=False, miniters=0, bar_format="{percentage:3.0f}%|{bar}| {remaining} left") as bar:

        def show(done: int, total: int) -> None:
            bar.total = max(total, done) if total else None
            bar.update(done - bar.n)

        yield show
