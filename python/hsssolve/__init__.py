"""A fast direct solver for integral equations: make a `Grid` or `Points`, and a `Solver` on them."""

from ._errors import (
    AccuracyError,
    ArgumentError,
    CallbackError,
    CancelledError,
    Error,
    FileError,
    FormatError,
    InternalError,
    NotFiniteError,
    OutOfMemoryError,
    SingularError,
    StateError,
    UnsupportedError,
)
from ._library import library as _c
from ._solver import Convergence, Solver
from ._trees import Grid, Points

__version__: str = _c.hss_version().decode()

__all__ = [
    "AccuracyError",
    "ArgumentError",
    "CallbackError",
    "CancelledError",
    "Convergence",
    "Error",
    "FileError",
    "FormatError",
    "Grid",
    "InternalError",
    "NotFiniteError",
    "OutOfMemoryError",
    "Points",
    "SingularError",
    "Solver",
    "StateError",
    "UnsupportedError",
]
