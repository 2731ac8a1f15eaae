"""An object of the C interface: when it is freed, and who may use it meanwhile."""

import ctypes
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ._errors import StateError
from ._library import call
from ._progress import Progress, watching
from ._running import Call


class Handle:
    """Without the GIL nothing else keeps one thread from changing or freeing the object under another."""

    def __init__(self, noun: str, free: Callable[[ctypes.c_void_p], None]) -> None:
        """The noun names the object in messages."""
        self._noun = noun
        self._pointer = ctypes.c_void_p()
        self._lock = threading.RLock()
        self._users: list[bool] = []
        # What the C object points to, by the function that has set it.
        self._kept: dict[str, object] = {}
        # How often each function has been called to change the object.
        self.changes: Counter[str] = Counter()
        self.free = weakref.finalize(self, free, self._pointer)
        # A daemon thread may still be computing at exit.
        self.free.atexit = False

    def create(self, function: str, *arguments: Any, progress: Progress = False) -> None:
        """Calls a function that gives the new object in its last argument."""
        with watching(progress) as watcher:
            Call(watcher).run(function, *arguments, ctypes.byref(self._pointer))

    def read(self, function: str, *arguments: Any, progress: Progress = False) -> None:
        """Calls a function of the object that may run concurrently."""
        with self.borrow() as pointer, watching(progress) as watcher:
            Call(watcher).run(function, pointer, *arguments)

    def change(self, function: str, *arguments: Any, progress: Progress = False) -> None:
        """Calls a function that needs the object alone."""
        with self.borrow(alone=True) as pointer, watching(progress) as watcher:
            self.changes[function] += 1
            Call(watcher).run(function, pointer, *arguments)

    def set_callback(self, function: str, callback: object, user_data: object, flags: int, keep: object) -> None:
        """Calls a function that sets a callback, and keeps that alive with its data and with `keep`."""
        with self.borrow(alone=True) as pointer:
            self.changes[function] += 1
            # Both stay alive if Ctrl-C leaves it open which of them the C object has.
            new = (callback, user_data, keep)
            self._kept[function] = (self._kept.get(function), new)
            call(function, pointer, callback, user_data, flags)
            self._kept[function] = new

    def close(self) -> None:
        if self.free.alive:
            with self.borrow(alone=True):
                self.free()
        self._kept.clear()

    @contextmanager
    def borrow(self, alone: bool = False) -> Iterator[ctypes.c_void_p]:
        """Waiting instead of raising would never end if the other user is a call further up this thread's stack."""
        with self._lock:
            if not self.free.alive:
                raise StateError(f"the {self._noun} is closed")
            if any(self._users) or (alone and self._users):
                raise StateError(f"the {self._noun} is in use: a call that changes it must have it alone")
            self._users.append(alone)
        try:
            yield self._pointer
        finally:
            with self._lock:
                self._users.remove(alone)
