"""An exception for each status of the C interface."""

import errno
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Error(Exception):
    """A call that failed. The message is the cause."""


class ArgumentError(Error, ValueError):
    """An argument has a wrong value or shape."""


class StateError(Error, RuntimeError):
    """The solver is not ready for this call."""


class CallbackError(Error, RuntimeError):
    """A compiled callback returned a failure."""


class NotFiniteError(Error, ValueError):
    """An input or an entry of the matrix is infinite or NaN."""


class SingularError(Error, np.linalg.LinAlgError):
    """The matrix is singular to working precision."""


class _FallingShort(Error):
    best: Any = None
    """What a scene would have returned, with its larger error, if it got as far as one grid."""


class AccuracyError(_FallingShort, ArithmeticError):
    """The tolerance could not be reached. If a solve got that far, this has the best that it found."""

    x: NDArray[np.inexact] | None = None
    """The best iterate, in the shape of the solution."""
    residual: float | None = None
    """Its largest relative residual."""


class OutOfMemoryError(_FallingShort, MemoryError):
    """The work does not fit the memory limit or the machine."""


class CancelledError(Error):
    """The progress function returned a true value, which asks to stop."""


class FileError(Error, OSError):
    """A file could not be read or written. `errno` has the system's number for the cause."""

    def __init__(self, cause: str = "") -> None:
        super().__init__(cause)
        numbers = re.findall(r"\(os error (\d+)\)$", cause)
        self.errno = int(numbers[0]) if numbers else errno.EIO
        self.strerror = cause

    def __str__(self) -> str:
        return str(self.strerror)


class FormatError(Error, ValueError):
    """The file is no saved factor, or is damaged."""


class UnsupportedError(Error, NotImplementedError):
    """This kind of problem does not have this call."""


class InternalError(Error, RuntimeError):
    """The library has a fault."""


BY_STATUS: dict[bytes, type[Error]] = {
    b"HSS_ERR_ARGUMENT": ArgumentError,
    b"HSS_ERR_STATE": StateError,
    b"HSS_ERR_CALLBACK": CallbackError,
    b"HSS_ERR_NOT_FINITE": NotFiniteError,
    b"HSS_ERR_SINGULAR": SingularError,
    b"HSS_ERR_ACCURACY": AccuracyError,
    b"HSS_ERR_MEMORY": OutOfMemoryError,
    b"HSS_ERR_CANCELLED": CancelledError,
    b"HSS_ERR_IO": FileError,
    b"HSS_ERR_FORMAT": FormatError,
    b"HSS_ERR_UNSUPPORTED": UnsupportedError,
    b"HSS_ERR_INTERNAL": InternalError,
}
