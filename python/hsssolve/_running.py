"""A call while it runs: how exceptions and signals get past the C library, and who may use a handle meanwhile."""

import ctypes
import signal
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any

from ._errors import StateError
from ._library import CALLBACK_TYPES, call, library
from ._progress import Watcher

_SIGNALS = signal.valid_signals()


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
                signal.signal(number, partial(self._on_signal, old))
            call(function, *arguments)
        except Exception as failure:
            if self._exception is None:
                self._exception = failure
        finally:
            _thread.running, self._catching = outer, True
            for number, old in handlers.items():
                # A callback may have set a handler of its own.
                if getattr(signal.getsignal(number), "func", None) == self._on_signal:
                    signal.signal(number, old)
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
                return 1 if self._exception is not None or work(*arguments) else 0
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
    """The C callback of that kind. `work` gets its arguments but `user_data`, and returns true to fail."""

    def entry(*arguments: Any) -> int:
        running = _thread.running
        return running.serve(work, *arguments[:-1]) if running else 1

    return CALLBACK_TYPES[kind](entry)


def _report(fraction: float) -> object:
    watcher = _thread.running and _thread.running.watcher
    return callable(watcher) and watcher(fraction)


# Every solver has it, because it is also what lets Ctrl-C in.
PROGRESS_CALLBACK = callback("progress", _report)


class Handle:
    """A C solver. Without the GIL nothing else keeps one thread from changing or freeing it under another."""

    def __init__(self, pointer: ctypes.c_void_p) -> None:
        self._pointer = pointer
        self._lock = threading.RLock()
        self._users: list[bool] = []
        self.free = weakref.finalize(self, library.hss_solver_free, pointer)
        # A daemon thread may still be computing at exit.
        self.free.atexit = False

    @contextmanager
    def borrow(self, alone: bool = False) -> Iterator[ctypes.c_void_p]:
        """Waiting instead of raising would never end if the other user is a call further up this thread's stack."""
        with self._lock:
            if not self.free.alive:
                raise StateError("the solver is closed")
            if any(self._users) or (alone and self._users):
                raise StateError("the solver is in use: a call that changes it must have it alone")
            self._users.append(alone)
        try:
            yield self._pointer
        finally:
            with self._lock:
                self._users.remove(alone)
