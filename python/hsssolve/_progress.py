"""What the argument `progress` of a long call stands for."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Watcher = Callable[[float], object]
"""It is told the fraction done, and returns true to cancel."""
Progress = bool | Watcher

_BAR_WIDTH = 40


@contextmanager
def watching(progress: Progress) -> Iterator[Watcher]:
    """The caller's own watcher, or for True one that draws a bar, or for False one that does nothing."""
    shown = ""

    def draw(fraction: float) -> None:
        nonlocal shown
        line = f"\r[{'#' * int(_BAR_WIDTH * fraction):{_BAR_WIDTH}}] {fraction:4.0%}"
        if progress and line != shown:
            shown = line
            print(line, end="", file=sys.stderr, flush=True)

    try:
        yield progress if callable(progress) else draw
    finally:
        if shown:
            print(file=sys.stderr)
