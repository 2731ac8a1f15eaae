"""A solver's maps for SciPy, which is imported only when one is asked for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._arrays import Array, typed
from ._callbacks import Op


def linear_operator(apply: Callable[..., Array], unknowns: int, dtype: np.dtype[Any]) -> LinearOperator:
    def along(axis: int, op: Op, x: Array) -> Array:
        """The product with each vector that lies along that axis."""
        # SciPy gives complex vectors to a real operator when anything else in the problem is complex.
        if np.iscomplexobj(x) and dtype.kind != "c":
            return along(axis, op, x.real) + 1j * along(axis, op, x.imag)
        vectors = np.moveaxis(typed("x", x, dtype), axis, 0)
        columns = vectors.reshape(unknowns, vectors.size // unknowns)
        return np.moveaxis(apply(columns, op=op).reshape(vectors.shape), 0, axis)

    def matvec(op: Op, x: Array) -> Array:
        """From SciPy 1.18 on, `x` has the shape `(..., n)`. Before, it has `(n,)` or `(n, 1)`."""
        return along(-1 if x.shape[-1] == unknowns else 0, op, x)

    return LinearOperator(
        (unknowns, unknowns),
        matvec=partial(matvec, "N"),
        rmatvec=partial(matvec, "H"),
        matmat=partial(along, -2, "N"),
        rmatmat=partial(along, -2, "H"),
        dtype=dtype,
    )
