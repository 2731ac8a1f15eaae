"""The problems of the tables, and their solution by a scene. Lengths are in wavelengths of the vacuum."""

import ctypes
import functools
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import hsssolve
import numpy as np
from numpy.typing import NDArray
from scipy.special import h1vp, hankel1, jv, jve, jvp

Array = NDArray[Any]

K = 2 * np.pi
GLASS = 2.25
# The permittivity of the metasurface's substrate.
SUBSTRATE = 2.1


@functools.cache
def compiled(name: str, *libraries: str) -> ctypes.CDLL:
    """A C file of this folder."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(__file__).with_name(f"{name}.c"), f"{folder}/{name}.so"
        flags = ["-O2", "-fcx-limited-range", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, source, "-o", target, *libraries, "-lm"], check=True)
        return ctypes.CDLL(target)


class Run(NamedTuple):
    """The fields of the first few sources, and the seconds for all."""

    u: Array
    seconds: float
    unknowns: int
    # Those in a wavelength of the vacuum.
    points: float


@dataclass(frozen=True)
class Problem:
    """`medium` names a function of media.c. Sources and receivers are angles, or rows of points.

    In vacuum the result is the scattered field. Elsewhere it is the total one.
    """

    medium: str
    settings: tuple[float, ...]
    box: tuple[float, float, float, float]
    sources: Array
    receivers: Array
    surroundings: Literal["vacuum", "periodic on glass", "free surface"] = "vacuum"

    def materials(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Alpha and beta."""
        points = np.stack(np.broadcast_arrays(x, y), axis=-1).astype(float)
        alpha, beta = np.empty((2, *points.shape[:-1]), complex)
        arrays = (points, alpha, beta, np.array(self.settings, float))
        compiled("media")[self.medium](ctypes.c_int64(alpha.size), *(array.ctypes for array in arrays))
        return alpha, beta

    def scene(self) -> hsssolve.Scene:
        scene = hsssolve.Scene(K, self.box)
        scene.set_material(compiled("media")[self.medium], thread_safe=True, user_data=np.array(self.settings, float))
        if self.surroundings == "periodic on glass":
            scene.set_layers([0], [SUBSTRATE, 1])
            scene.set_periodic(0)
        if self.surroundings == "free surface":
            scene.set_edges(left="continued", right="continued", bottom="continued", top="soft")
        return scene

    def solve(self, points: float | None, accuracy: float) -> Run:
        """With so many points per wavelength, or else on grids of the scene's choice. All of its work is timed."""
        compiled("media")
        field = "scattered_field" if self.surroundings == "vacuum" else "total_field"
        ports: dict[str, Any] = {
            "plane_waves" if self.sources.ndim == 1 else "point_sources": self.sources,
            "far_field" if self.receivers.ndim == 1 else field: self.receivers,
        }
        start = time.perf_counter()
        with self.scene() as scene:
            scene.set_accuracy(accuracy)
            scene.set_spacing(points and 1 / points)
            u = scene.response(**ports).u
            return Run(u, time.perf_counter() - start, int(scene.stat("unknowns")), 1 / scene.stat("spacing"))


def around(count: int, start: float = 0.1) -> Array:
    return start + 2 * np.pi * np.arange(count) / count


def ring(radius: float, count: int) -> Array:
    return radius * np.stack([np.cos(around(count, 0)), np.sin(around(count, 0))], axis=-1)


def shuffled(points: Array) -> Array:
    """The first few then stand for all."""
    return np.random.default_rng(0).permutation(points)


def square(radius: float) -> tuple[float, float, float, float]:
    return -radius, radius, -radius, radius


def disk(wavelengths: float, *, alpha: float = 1, beta: complex = 1, waves: int = 1, angles: int = 120) -> Problem:
    radius = wavelengths / 2
    return Problem("disk", (radius, alpha, beta.real, beta.imag), square(radius), around(waves, 0.3), around(angles))


def series(problem: Problem) -> Array:
    """Mie's far field of a disk."""
    radius, alpha, real, imaginary = problem.settings
    outer, index = K * radius, np.sqrt(complex(real, imaginary) / alpha)
    highest = int(outer + 5 * outer ** (1 / 3) + 10)
    n = np.arange(-highest, highest + 1)
    slopes = alpha * index * jve(n - 1, index * outer) / jve(n, index * outer) - alpha * n / outer
    shares = -(jvp(n, outer) - slopes * jv(n, outer)) / (h1vp(n, outer) - slopes * hankel1(n, outer))
    received, sent = np.exp(1j * np.outer(problem.receivers, n)), np.exp(-1j * np.outer(n, problem.sources))
    return np.sqrt(2 / (1j * np.pi * K)) * (received * shares) @ sent


def ridge() -> Problem:
    return Problem("ridge", (4,), square(4), around(1, 0.3), around(120))


def imaging() -> Problem:
    transducers = shuffled(ring(145, 256))
    return Problem("body", (100,), square(100), transducers, transducers)


def tissue(wavelengths: float) -> Problem:
    return Problem("tissue", (wavelengths / 2,), square(wavelengths / 2), around(1, 0.3), around(3600))


def metasurface() -> Problem:
    """The period is no whole number of wavelengths, which would be a Wood anomaly."""
    period = 200.4
    receivers = np.stack([period * (np.arange(500) / 500 - 0.5), np.full(500, 1.5)], axis=-1)
    box = (-period / 2, period / 2, 0, 0.9)
    return Problem("metasurface", (period,), box, np.array([np.pi / 2]), receivers, "periodic on glass")


def earth() -> Problem:
    """The shots are just below the surface, and the receivers on a cable above the sea floor."""
    shots = np.stack([np.linspace(-48, 48, 100), np.full(100, -0.7)], axis=-1)
    receivers = np.stack([np.linspace(-49, 49, 400), np.full(400, -2.8)], axis=-1)
    return Problem("earth", (0,), (-50, 50, -30, 0), shuffled(shots), receivers, "free surface")
