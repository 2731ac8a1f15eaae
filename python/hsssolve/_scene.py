"""The scene. Each method is one function of the C interface, whose header has the full contract."""

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Shape, packed, typed
from ._callbacks import Material, check_user_data, compiled, wrap_material
from ._errors import AccuracyError, ArgumentError, OutOfMemoryError
from ._handle import Handle
from ._library import CONSTANTS, library, option, whole_bytes
from ._progress import Progress
from ._running import PROGRESS_CALLBACK

_STATS = tuple(name.removeprefix("SCENE_STAT_").lower() for name in CONSTANTS if name.startswith("SCENE_STAT_"))
_EDGES = ("open", "continued", "soft", "hard")
_ANGLES = ("plane_waves", "far_field")
Result = TypeVar("Result")


class Response(NamedTuple):
    """A field, with the estimate of its relative error. That is None on a grid of your own spacing."""

    u: Array
    error: float | None


class CrossSections(NamedTuple):
    """Lengths, each in the shape of the angles, with the estimate of their relative error as a whole."""

    scattering: Array
    absorption: Array
    extinction: Array
    error: float | None


class Orders(NamedTuple):
    """Each has the reflected orders in its first row, and the transmitted ones in its second."""

    amplitudes: Array
    efficiencies: Array
    error: float | None


class Gradient(NamedTuple):
    """Complex derivatives, each in the shape of the image. `alpha` is None unless it was asked for."""

    beta: Array
    alpha: Array | None


class Scene:
    """Waves in a medium that fills the box `(x0, x1, y0, y1)`: `div(alpha grad u) + k² beta u = -source`.

    By default the vacuum lies outside, where `alpha = beta = 1` and the wavenumber is `k`. Time enters as `exp(-iωt)`,
    so loss is a positive imaginary part of `beta`. `progress` is as for a `Solver`.
    """

    def __init__(self, k: float, box: tuple[float, float, float, float]) -> None:
        if len(box) != 4:
            raise ArgumentError(f"box has {len(box)} numbers, but must have four: x0, x1, y0 and y1")
        self._handle = Handle("scene", library.hss_scene_free)
        self._handle.create("hss_scene_create", _real("k", k), *box)
        self._handle.change("hss_scene_set_progress", PROGRESS_CALLBACK, None)

    def close(self) -> None:
        """Frees the memory and the threads now, and not when the scene is collected."""
        self._handle.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> Any:
        raise TypeError("a scene cannot be copied or pickled: make it where it is used")

    # The medium and the settings.

    def set_material(
        self, beta: Material = 1, alpha: Material = 1, *, thread_safe: bool = False, user_data: object = None
    ) -> None:
        """Each is a function of the arrays `x` and `y`, or an image that fills the box, or one number.

        An image has shape `(my, mx)`, and its first row is the lowest. `beta` may also be a compiled
        `hss_material_fn`, which gives both. `thread_safe` and `user_data` are for that.
        """
        pointer = compiled("material", beta)
        check_user_data(user_data, pointer)
        if pointer is not None:
            if callable(alpha) or not np.array_equal(alpha, 1):
                raise TypeError("a compiled material gives alpha itself")
            flags = CONSTANTS["THREAD_SAFE"] if thread_safe else 0
            self._handle.set_callback("hss_scene_set_material", pointer, user_data, flags, keep=beta)
        elif callable(alpha) or callable(beta):
            if any(not callable(given) and np.ndim(given) for given in (alpha, beta)):
                raise TypeError("one of alpha and beta is a function and the other an image: give both alike")
            self._handle.set_callback("hss_scene_set_material", wrap_material(alpha, beta), None, 0, keep=None)
        else:
            self._set_pixels(typed("alpha", alpha, complex), typed("beta", beta, complex))

    def set_layers(self, heights: ArrayLike, beta: ArrayLike = 1, alpha: ArrayLike = 1) -> None:
        """Layers outside the box, with interfaces at rising heights. `beta` and `alpha` run from the bottom up.

        With no heights, they are those of a uniform background.
        """
        interfaces = packed(typed("heights", heights, float).reshape(-1))
        shape = (len(interfaces) + 1,)
        layers = {"alpha": typed("alpha", alpha, complex), "beta": typed("beta", beta, complex)}
        for name, values in layers.items():
            if values.shape not in ((), shape):
                raise ArgumentError(f"{name} has shape {values.shape}, but must have a value for each layer, {shape}")
        filled = (packed(np.broadcast_to(values, shape)) for values in layers.values())
        self._handle.change("hss_scene_set_layers", len(interfaces), interfaces, *filled)

    def set_periodic(self, kx: float) -> None:
        """The box repeats along x, and the field gains `exp(i kx (x1 - x0))` each time."""
        self._handle.change("hss_scene_set_periodic", _real("kx", kx))

    def set_edges(
        self, *, left: str | None = None, right: str | None = None, bottom: str | None = None, top: str | None = None
    ) -> None:
        """Each is "open" or "continued". The bottom and the top may also be a wall that is "soft" or "hard"."""
        given = {"left": left, "right": right, "bottom": bottom, "top": top}
        kinds = {side: option(side, kind, _EDGES, "EDGE_") for side, kind in given.items() if kind is not None}
        for side, kind in kinds.items():
            self._handle.change("hss_scene_set_edge", CONSTANTS[side.upper()], kind)

    def set_wavenumber(self, k: float) -> None:
        self._handle.change("hss_scene_set_wavenumber", _real("k", k))

    def set_accuracy(self, accuracy: float) -> None:
        """The relative error that a result may have. The default is 1e-3."""
        self._handle.change("hss_scene_set_accuracy", accuracy)

    def set_spacing(self, h: float | None) -> None:
        """Solves once, on a grid of that spacing and with no estimate. None lets the scene choose again."""
        self._handle.change("hss_scene_set_spacing", h or 0)

    def set_feature_size(self, size: float | None) -> None:
        """Makes sure that every inclusion is found which holds a disk of that diameter."""
        self._handle.change("hss_scene_set_feature_size", size or 0)

    def set_threads(self, threads: int) -> None:
        """0 stands for `OMP_NUM_THREADS`, or else all cores."""
        self._handle.change("hss_scene_set_threads", threads)

    def set_memory_limit(self, bytes: float) -> None:
        """0 stands for what the machine has free."""
        self._handle.change("hss_scene_set_memory_limit", whole_bytes(bytes))

    # Results.

    def response(
        self,
        *,
        plane_waves: ArrayLike | None = None,
        point_sources: ArrayLike | None = None,
        total_field: ArrayLike | None = None,
        scattered_field: ArrayLike | None = None,
        far_field: ArrayLike | None = None,
        progress: Progress = False,
    ) -> Response:
        """The field of each source at each receiver. Name one kind of each.

        `plane_waves` and `far_field` are angles of any shape, and the others points of shape `(..., 2)`. The field has
        the axes of the receivers, and then those of the sources.
        """
        sources = _Ports(plane_waves=plane_waves, point_sources=point_sources)
        receivers = _Ports(total_field=total_field, scattered_field=scattered_field, far_field=far_field)
        room = np.full((sources.count, receivers.count), np.nan, complex)
        u = room.T.reshape(receivers.shape + sources.shape)
        arguments = [*sources.arguments(), *receivers.arguments(), room, receivers.count]
        return self._measure("hss_scene_response", arguments, room, progress, lambda error: Response(u, error))

    def gradient(
        self,
        weights: ArrayLike,
        *,
        plane_waves: ArrayLike | None = None,
        point_sources: ArrayLike | None = None,
        total_field: ArrayLike | None = None,
        scattered_field: ArrayLike | None = None,
        far_field: ArrayLike | None = None,
        alpha: bool = False,
        progress: Progress = False,
    ) -> Gradient:
        """The derivatives of `(weights * u).sum()` in the pixels' `beta`, and in their `alpha` if that is true.

        `u` is the response of the same keywords. Nothing is conjugated.
        """
        sources = _Ports(plane_waves=plane_waves, point_sources=point_sources)
        receivers = _Ports(total_field=total_field, scattered_field=scattered_field, far_field=far_field)
        given, shape = typed("weights", weights, complex), receivers.shape + sources.shape
        if given.shape not in ((), shape):
            raise ArgumentError(f"weights has shape {given.shape}, but must have that of the response, {shape}")
        columns = packed(np.broadcast_to(given, shape).reshape(receivers.count, sources.count).T)
        mx, my = ctypes.c_int64(), ctypes.c_int64()
        self._handle.read("hss_scene_get_pixel_counts", ctypes.byref(mx), ctypes.byref(my))
        in_beta = np.empty((my.value, mx.value), complex)
        in_alpha = np.empty_like(in_beta) if alpha else None
        arguments = [*sources.arguments(), *receivers.arguments(), columns, receivers.count, in_alpha, in_beta]
        self._handle.change("hss_scene_gradient", *arguments, progress=progress)
        return Gradient(in_beta, in_alpha)

    def orders(self, angle: float, numbers: range = range(1), *, progress: Progress = False) -> Orders:
        """The orders with those numbers that a periodic scene makes of the plane wave at that angle."""
        if not isinstance(numbers, range) or numbers.step != 1:
            raise ArgumentError(f"numbers is {numbers!r}, but must be a range with a step of 1")
        amplitudes, efficiencies = np.full((2, len(numbers)), np.nan, complex), np.full((2, len(numbers)), np.nan)

        def result(error: float | None) -> Orders:
            return Orders(amplitudes, efficiencies, error)

        arguments = [_real("angle", angle), numbers.start, len(numbers), amplitudes, efficiencies]
        return self._measure("hss_scene_orders", arguments, amplitudes, progress, result)

    def cross_sections(self, angles: ArrayLike, *, progress: Progress = False) -> CrossSections:
        """For plane waves that travel at those angles."""
        waves = _Ports(plane_waves=angles)
        room = np.full((*waves.shape, 3), np.nan)

        def result(error: float | None) -> CrossSections:
            return CrossSections(room[..., 0], room[..., 1], room[..., 2], error)

        return self._measure("hss_scene_cross_sections", [waves.count, waves.data, room], room, progress, result)

    def contrast(
        self, nx: int, ny: int, *, spacing: float, origin: ArrayLike, progress: Progress = False
    ) -> tuple[Array, int]:
        """The filtered `beta - 1` on the `Grid` with these arguments, and the order of the rule that it is made for."""
        x0, y0 = np.broadcast_to(typed("origin", origin, float), 2)
        q, order = np.empty((max(ny, 0), max(nx, 0)), complex), ctypes.c_int32()
        self._handle.change("hss_scene_contrast", nx, ny, x0, y0, spacing, q, ctypes.byref(order), progress=progress)
        return q, order.value

    def stat(self, name: str) -> float:
        """A statistic of the last result by its name in the header: "spacing" is `HSS_SCENE_STAT_SPACING`."""
        value = ctypes.c_double()
        self._handle.read("hss_scene_get_stat", option("name", name, _STATS, "SCENE_STAT_"), ctypes.byref(value))
        return value.value

    def report(self) -> str:
        """A table of the grids of the last call, or else the reason why there is none."""
        with self._handle.borrow() as pointer:
            return str(library.hss_scene_report(pointer), "utf-8")

    def _set_pixels(self, alpha: Array, beta: Array) -> None:
        shapes = {image.shape for image in (alpha, beta) if image.ndim}
        if len(shapes) > 1 or any(len(shape) != 2 for shape in shapes):
            raise ArgumentError(f"alpha has shape {alpha.shape} and beta {beta.shape}, but an image has one (my, mx)")
        my, mx = shapes.pop() if shapes else (1, 1)
        images = [
            None if np.array_equal(image, 1) else packed(np.broadcast_to(image, (my, mx))) for image in (alpha, beta)
        ]
        self._handle.change("hss_scene_set_pixels", mx, my, *images)

    def _measure(
        self,
        function: str,
        arguments: list[Any],
        room: Array,
        progress: Progress,
        result: Callable[[float | None], Result],
    ) -> Result:
        """Calls a function that fills `room`, and gives its estimate in its last argument."""
        error = ctypes.c_double()
        try:
            self._handle.change(function, *arguments, ctypes.byref(error), progress=progress)
        except (AccuracyError, OutOfMemoryError) as failure:
            if not np.isnan(room).any():
                failure.best = result(error.value)
            raise
        return result(None if error.value < 0 else error.value)


class _Ports:
    """The sources or the receivers of a call, from the one keyword that was given."""

    def __init__(self, **kinds: ArrayLike | None) -> None:
        given = {name: places for name, places in kinds.items() if places is not None}
        if len(given) != 1:
            raise TypeError(f"give exactly one of {', '.join(kinds)}")
        ((self.kind, places),) = given.items()
        self.data = packed(typed(self.kind, places, float))
        if self.kind not in _ANGLES and self.data.shape[-1:] != (2,):
            raise ArgumentError(f"{self.kind} has shape {self.data.shape}, but points must have (..., 2)")
        self.shape: Shape = self.data.shape if self.kind in _ANGLES else self.data.shape[:-1]
        self.count = math.prod(self.shape)

    def arguments(self) -> list[Any]:
        return [CONSTANTS[self.kind.upper()], self.count, self.data]


def _real(name: str, value: float) -> Array:
    """`float` would drop the imaginary part of a NumPy number."""
    return typed(name, value, float)
