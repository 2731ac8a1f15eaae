"""Checks the caller's arrays, and lays them out as the C interface wants them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._errors import ArgumentError

Array = NDArray[Any]
Shape = tuple[int, ...]


def typed(name: str, given: ArrayLike, dtype: DTypeLike) -> Array:
    """Converts numbers, but never drops an imaginary part or a mask."""
    if _is_masked(given):
        raise ArgumentError(f"{name} has masked values: say what they stand for, with `filled`")
    array = np.asarray(given)
    if not np.can_cast(array.dtype, dtype, "same_kind"):
        raise TypeError(f"{name} is {array.dtype}, which does not convert to {np.dtype(dtype)}")
    return array.astype(dtype, copy=False)


def _is_masked(given: object) -> bool:
    if isinstance(given, list | tuple):
        return any(_is_masked(item) for item in given if not isinstance(item, int | float | complex))
    return isinstance(given, np.ma.MaskedArray) and bool(given.mask.any())


def packed(array: Array) -> Array:
    """The array in C order and aligned, which most are already."""
    return np.require(array, requirements=["C", "A"])


class Columns:
    """One vector, or several along a last axis. `data` has each in a row, which C reads as a column."""

    def __init__(self, name: str, given: ArrayLike, dtype: DTypeLike, shapes: list[Shape]) -> None:
        """A vector may have any of the shapes, and the first that fits is taken."""
        array = typed(name, given, dtype)
        fitting = [shape for shape in shapes if shape in (array.shape, array.shape[:-1])]
        if not fitting:
            wanted = " or ".join(map(str, dict.fromkeys(shapes)))
            raise ArgumentError(f"{name} has shape {array.shape}, but must have {wanted}, and may have one more axis")
        self.shape = fitting[0]
        self.several = array.shape[len(self.shape) :]
        self.count, self.length = math.prod(self.several), math.prod(self.shape)
        self.data = packed(array.reshape(self.length, self.count).T)

    def room(self, shape: Shape) -> tuple[Array, Array]:
        """Room for as many vectors of that shape: as C fills it, and as the caller gets it."""
        data = np.empty((self.count, math.prod(shape)), self.data.dtype)
        seen = data.reshape(self.count, *shape)
        return data, np.moveaxis(seen, 0, -1) if self.several else seen.reshape(shape)

    def arguments(self, room: Array) -> list[Any]:
        """The count, and then these vectors and the room for their results, each with its leading dimension."""
        return [self.count, self.data, self.length, room, room.shape[1]]
