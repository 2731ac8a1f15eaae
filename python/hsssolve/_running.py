"""A call while it runs: how exceptions and signals get past the C library."""

import ctypes
import signal
import threading
from collections.abc import Callable
from functools import partial
from types import FrameType
from typing import Any

from ._library import CALLBACK_TYPES, call
from ._progress import Watcher

_SIGNALS = signal.valid_signals()
_sigaction = ctypes.PyDLL(None).sigaction
# Room for the `struct sigaction` of any platform.
_Action = ctypes.c_uint64 * 32


def _set_handler(number: int, handler: Callable[..., object]) -> None:
    """Sets a signal's Python handler alone. `signal.signal` also resets its action in C, which has flags such as
    SA_RESTART and may belong to `faulthandler` or another library, so that is put back."""
    action = _Action()
    _sigaction(number, None, action)
    try:
        signal.signal(number, handler)
    finally:
        _sigaction(number, action, None)


class _Thread(threading.local):
    """Python callbacks always run on the calling thread, so this is how they find their call."""

    running: "Call | None" = None


_thread = _Thread()


class Call:
    """ctypes prints and drops an exception that leaves a callback. So the first one is kept here, the callback
    reports a failure, and the exception is raised again when the library has returned."""

    def __init__(self, watcher: Watcher | None = None) -> None:
        self.watcher = watcher
        self._exception: BaseException | None = None
        # Whether an exception would now reach Python code that deals with it, and not ctypes.
        self._catching = False

    def run(self, function: str, *arguments: Any) -> None:
        outer, handlers = _thread.running, {}
        try:
            _thread.running = self
            if threading.current_thread() is threading.main_thread():
                handlers = {number: old for number in _SIGNALS if callable(old := signal.getsignal(number))}
            for number, old in handlers.items():
                _set_handler(number, partial(self._on_signal, old))
            call(function, *arguments)
        except Exception as failure:
            if self._exception is None:
                self._exception = failure
        finally:
            _thread.running, self._catching = outer, True
            for number, old in handlers.items():
                # A callback may have set a handler of its own.
                if getattr(signal.getsignal(number), "func", None) == self._on_signal:
                    _set_handler(number, old)
        if self._exception is not None:
            try:
                raise self._exception
            finally:
                # Its traceback leads back here, and that cycle would keep the solver's memory.
                self._exception = None

    def serve(self, work: Callable[..., object], *arguments: Any) -> int:
        """Runs the body of a callback, and gives its status."""
        try:
            try:
                self._catching = True
                if self._exception is None:
                    work(*arguments)
                return 0 if self._exception is None else 1
            finally:
                self._catching = False
        except BaseException as exception:
            self._exception = exception
            return 1

    def _on_signal(self, handler: Callable[..., object], number: int, frame: FrameType | None) -> None:
        """Python runs a handler at the first chance, which is on entry to a callback, before any `try`."""
        try:
            handler(number, frame)
        except BaseException as exception:
            if self._catching:
                raise
            self._exception = exception


def callback(kind: str, work: Callable[..., object]) -> Any:
    """The C callback of that kind. `work` gets its arguments but `user_data`, and raises an exception to fail."""

    def entry(*arguments: Any) -> int:
        running = _thread.running
        return running.serve(work, *arguments[:-1]) if running else 1

    return CALLBACK_TYPES[kind](entry)


def _report(fraction: float) -> None:
    if _thread.running and _thread.running.watcher:
        _thread.running.watcher(fraction)


# Every handle has it, because it is also what lets Ctrl-C in.
PROGRESS_CALLBACK = callback("progress", _report)
