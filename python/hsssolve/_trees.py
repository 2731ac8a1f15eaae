"""The positions of the unknowns."""

import ctypes
import weakref
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Shape, packed, typed
from ._errors import ArgumentError
from ._library import call, library


class Tree:
    """What a `Grid` and `Points` share. A copy or a pickle makes its C tree anew."""

    shape: Shape
    """The shape of an array with a value for each unknown."""
    dim: int
    """The number of coordinates of a point."""

    def _create(self, function: str, *arguments: Any) -> None:
        self._recipe = (function, arguments)
        self._handle = ctypes.c_void_p()
        call(function, *arguments, ctypes.byref(self._handle))
        weakref.finalize(self, library.hss_tree_free, self._handle).atexit = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_handle"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        function, arguments = self._recipe
        self._create(function, *(packed(part) if isinstance(part, np.ndarray) else part for part in arguments))


class Grid(Tree):
    """`nx` by `ny` points. An array on it has shape `(ny, nx)`, as `numpy.meshgrid` makes it, or is that raveled.

    `origin` is the first point. It and `spacing` are pairs `(x, y)`, or one number for both.
    """

    def __init__(self, nx: int, ny: int, *, spacing: ArrayLike, origin: ArrayLike = 0.0) -> None:
        self._origin = np.broadcast_to(typed("origin", origin, float), 2).tolist()
        self._spacing = np.broadcast_to(typed("spacing", spacing, float), 2).tolist()
        self._create("hss_tree_create_grid", nx, ny, *self._origin, *self._spacing)
        self.shape, self.dim = (int(ny), int(nx)), 2

    def coordinates(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """`x` and `y` at every point."""
        axes = zip(self._origin, self._spacing, reversed(self.shape))
        x, y = np.meshgrid(*(first + step * np.arange(count) for first, step, count in axes))
        return x, y


class Points(Tree):
    """Points given as an array of shape `(n, dim)`, or `(n,)` on a line. They may repeat."""

    def __init__(self, points: ArrayLike) -> None:
        array = typed("points", points, float)
        if array.ndim not in (1, 2):
            raise ArgumentError(f"points has shape {array.shape}, but must have (n, dim) or (n,)")
        self.shape, self.dim = array.shape[:1], array.shape[1] if array.ndim == 2 else 1
        self._create("hss_tree_create_points", len(array), self.dim, array.copy())
