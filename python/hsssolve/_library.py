"""The C library. Its prototypes and constants are read from the header beside it, so nothing is mirrored by hand."""

import ctypes
import math
import operator
import re
import sys
from importlib import resources
from typing import Any

import numpy as np

from ._errors import BY_STATUS, ArgumentError, Error

_FOLDER = resources.files(__package__)
_HEADER = re.sub(r"/\*.*?\*/", "", (_FOLDER / "hsssolve.h").read_text("utf-8"), flags=re.DOTALL)
_TYPES: dict[str, Any] = {
    "void": None,
    "double": ctypes.c_double,
    "int32_t": ctypes.c_int32,
    "int64_t": ctypes.c_int64,
    "hss_status": ctypes.c_int32,
    "const char *": ctypes.c_char_p,
}


def _ctype(name: str) -> Any:
    """All other types are pointers."""
    return _TYPES.get(name.strip(), ctypes.c_void_p)


def _parameters(text: str) -> dict[str, Any]:
    return {name: _ctype(kind) for kind, name in re.findall(r"([^,]+[ *])(\w+)", text)}


CONSTANTS = {name: int(value) for name, value in re.findall(r"#define HSS_(\w+) (\d+)", _HEADER)}

CALLBACK_TYPES: dict[str, Any] = {
    name: ctypes.CFUNCTYPE(ctypes.c_int32, *_parameters(text).values())
    for name, text in re.findall(r"\(\*hss_(\w+)_fn\)\((.*?)\)", _HEADER, re.DOTALL)
}

# A CDLL releases the GIL during each call.
library = ctypes.CDLL(str(_FOLDER / "libhsssolve.so"))

PARAMETERS: dict[str, dict[str, Any]] = {}
for _result, _name, _text in re.findall(r"^(\w[\w ]*[ *])(hss_\w+)\(([^)]*)\)", _HEADER, re.MULTILINE):
    PARAMETERS[_name] = _parameters(_text)
    getattr(library, _name).argtypes = list(PARAMETERS[_name].values())
    getattr(library, _name).restype = _ctype(_result)


def call(function: str, *arguments: Any) -> None:
    """Calls a function that returns a status, and raises its failure. An array is passed as its address."""
    parameters = PARAMETERS[function].items()
    converted = [_convert(*parameter, given) for parameter, given in zip(parameters, arguments, strict=True)]
    if status := getattr(library, function)(*converted):
        cause = library.hss_last_error().decode(errors="replace")
        raise BY_STATUS.get(library.hss_status_name(status), Error)(cause)


def _convert(name: str, ctype: Any, given: Any) -> Any:
    if ctype is ctypes.c_double:
        return float(given)
    if ctype in (ctypes.c_int32, ctypes.c_int64):
        if isinstance(given, float | np.floating) and float(given).is_integer():
            given = int(given)
        # ctypes would cut off the high bits without a word.
        if ctype(number := operator.index(given)).value != number:
            raise ArgumentError(f"{name} is {number}, which is out of range")
        return number
    return given.ctypes.data if isinstance(given, np.ndarray) else given


def whole_bytes(bytes: float) -> float:
    """A memory limit may be any real number, infinity too."""
    if not isinstance(bytes, float | np.floating):
        return bytes
    if not bytes >= 0:
        raise ArgumentError(f"bytes is {bytes}, but must be 0 or more")
    return math.ceil(min(float(bytes), sys.maxsize))


def option(name: str, given: str, choices: tuple[str, ...], prefix: str = "") -> int:
    """The constant of the header that a string stands for."""
    if given not in choices:
        raise ArgumentError(f"{name} is {given!r}, but must be one of {', '.join(map(repr, choices))}")
    return CONSTANTS[prefix + given.upper()]
