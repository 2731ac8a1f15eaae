"""A solver's maps for SciPy, which is imported only when one is asked for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._arrays import Array
from ._callbacks import Op


def linear_operator(apply: Callable[..., Array], unknowns: int, dtype: np.dtype[Any]) -> LinearOperator:
    def times(op: Op, x: Array) -> Array:
        # SciPy gives complex vectors to a real operator when anything else in the problem is complex.
        if np.iscomplexobj(x) and dtype.kind != "c":
            return apply(x.real, op=op) + 1j * apply(x.imag, op=op)
        return apply(x, op=op)

    plain, adjoint = partial(times, "N"), partial(times, "H")
    shape = (unknowns, unknowns)
    return LinearOperator(shape, matvec=plain, matmat=plain, rmatvec=adjoint, rmatmat=adjoint, dtype=dtype)
