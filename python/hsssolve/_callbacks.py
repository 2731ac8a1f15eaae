"""Makes C callbacks of the user's functions, Python or compiled."""

from _ctypes import CFuncPtr
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arrays import Array, Shape, typed
from ._errors import ArgumentError
from ._library import CALLBACK_TYPES
from ._running import callback

Op = Literal["N", "T", "H"]
OPS: tuple[Op, ...] = ("N", "T", "H")
Material = Callable[[Array, Array], ArrayLike] | ArrayLike


def compiled(kind: str, function: object) -> Any:
    """The ctypes function that this is, or that a numba `cfunc` has. It is None for anything else."""
    pointer: Any = getattr(function, "ctypes", function)
    if not isinstance(pointer, CFuncPtr):
        return None
    wanted = len(CALLBACK_TYPES[kind]._argtypes_)
    if pointer.argtypes is not None and len(pointer.argtypes) != wanted:
        raise TypeError(f"a compiled {kind} takes the {wanted} arguments of hss_{kind}_fn")
    return pointer


def check_user_data(user_data: object, pointer: object) -> None:
    """`pointer` is what `compiled` has given."""
    if pointer is None and user_data is not None:
        raise TypeError("user_data is for compiled functions: a Python function has its closure")
    if isinstance(user_data, np.ndarray) and not user_data.flags.forc:
        raise ArgumentError("user_data must be contiguous")


def wrap(kind: str, function: Callable[..., ArrayLike], dtype: DTypeLike, width: int, components: int) -> Any:
    """`width` is the length of a point, or for a product that of a vector."""
    if not callable(function):
        raise TypeError(f"the {kind} must be a function, not {type(function).__name__}")

    def deliver(values: ArrayLike, out: int, m: int, n: int) -> None:
        block = typed(f"the result of the {kind}", values, dtype)
        if block.shape != (m, n):
            raise ArgumentError(f"the result of the {kind} has shape {block.shape}, but must have {(m, n)}")
        _view(out, dtype, n, m).T[...] = block

    def put_together(values: ArrayLike, shape: Shape, axes: Shape) -> Array:
        """A result may have that `shape`, with an axis for each component. Those go beside their points' `axes`."""
        array = typed(f"the result of the {kind}", values, dtype)
        return array.transpose(axes).reshape(components * shape[0], -1) if array.shape == shape else array

    # The arguments are copies, so that the function and a traceback may keep them.
    def points(address: int, count: int) -> Array:
        return _view(address, float, count, width).copy()

    def indices(address: int, count: int) -> Array:
        return _view(address, np.int64, count).copy()

    def kernel(m: int, targets: int, n: int, sources: int, out: int) -> None:
        values = function(points(targets, m), points(sources, n))
        deliver(put_together(values, (m, n, components, components), (0, 2, 1, 3)), out, components * m, components * n)

    def entries(m: int, rows: int, n: int, cols: int, out: int) -> None:
        deliver(function(indices(rows, m), indices(cols, n)), out, m, n)

    def proxy(op: int, m: int, around: int, n: int, unknowns: int, out: int) -> None:
        values = function(OPS[op], points(around, m), indices(unknowns, n))
        deliver(put_together(values, (m, n, components), (0, 2, 1)), out, components * m, n)

    def product(op: int, nrhs: int, x: int, y: int) -> None:
        deliver(function(OPS[op], _view(x, dtype, nrhs, width).copy().T), y, width, nrhs)

    bodies: dict[str, Callable[..., None]] = {"kernel": kernel, "entries": entries, "proxy": proxy, "product": product}
    return callback(kind, bodies[kind])


def wrap_material(alpha: Material, beta: Material) -> Any:
    """Each is a function of the arrays x and y, or one number."""

    def material(n: int, points: int, alphas: int, betas: int) -> None:
        x, y = _view(points, float, n, 2).T
        for name, given, out in ("alpha", alpha, alphas), ("beta", beta, betas):
            values = typed(name, given(x.copy(), y.copy()) if callable(given) else given, complex)
            if values.shape not in ((), (n,)):
                raise ArgumentError(f"{name} has shape {values.shape}, but must have that of x and y, {(n,)}")
            _view(out, complex, n)[...] = values

    return callback("material", material)


def _view(address: int, dtype: DTypeLike, *shape: int) -> Array:
    layout = {"version": 3, "data": (address, False), "shape": shape, "typestr": np.dtype(dtype).str}
    return np.asarray(SimpleNamespace(__array_interface__=layout))
