"""A fast direct solver for integral equations: make a `Grid` or `Points`, and a `Solver` on them.

For waves in a medium, make a `Scene`.
"""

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
from ._scene import CrossSections, Gradient, Orders, Response, Scene
from ._solver import Convergence, Solver
from ._trees import Grid, Points

__version__: str = _c.hss_version().decode()

__all__ = [
    "AccuracyError",
    "ArgumentError",
    "CallbackError",
    "CancelledError",
    "Convergence",
    "CrossSections",
    "Error",
    "FileError",
    "FormatError",
    "Gradient",
    "Grid",
    "InternalError",
    "NotFiniteError",
    "Orders",
    "OutOfMemoryError",
    "Points",
    "Response",
    "Scene",
    "SingularError",
    "Solver",
    "StateError",
    "UnsupportedError",
]
