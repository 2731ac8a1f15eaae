"""What the argument `progress` of a long call stands for."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol, runtime_checkable

from ._errors import CancelledError


@runtime_checkable
class Bar(Protocol):
    """What is used of a tqdm bar."""

    n: Any
    total: Any

    def refresh(self) -> object: ...


Watcher = Callable[[float], None]
"""It is told the fraction done, and raises an exception to cancel."""
Progress = bool | Bar | Callable[[float], object]

_BAR_WIDTH = 40


@contextmanager
def watching(progress: Progress) -> Iterator[Watcher | None]:
    """The watcher for the caller's own function or bar, or for True one that draws a bar."""
    if callable(progress):
        yield partial(_ask, progress)
    elif not isinstance(progress, bool) and isinstance(progress, Bar):
        yield partial(_move, progress)
    elif progress:
        yield from _draw()
    else:
        yield None


def _ask(function: Callable[[float], object], fraction: float) -> None:
    if answer := function(fraction):
        name = getattr(function, "__qualname__", type(function).__name__)
        raise CancelledError(
            f"the progress callback cancelled the call: {name} returned {answer!r} at {fraction:.0%}. To go on, return "
            "None. The `update` of a tqdm bar can return True, so pass the bar itself as `progress`."
        )


def _move(bar: Bar, fraction: float) -> None:
    bar.total = bar.total or 100
    bar.n = round(fraction * bar.total, None if bar.total >= 100 else 2)
    bar.refresh()


def _draw() -> Iterator[Watcher]:
    shown = ""

    def draw(fraction: float) -> None:
        nonlocal shown
        line = f"\r[{'#' * int(_BAR_WIDTH * fraction):{_BAR_WIDTH}}] {fraction:4.0%}"
        if line != shown:
            shown = line
            print(line, end="", file=sys.stderr, flush=True)

    try:
        yield draw
    finally:
        if shown:
            print(file=sys.stderr)
