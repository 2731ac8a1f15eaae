"""The medium on a peer's grid. The peers get it without charge."""

import hsssolve
import numpy as np
from problems import Array, K, Problem

# The samples along a cell that an interface crosses, and the cells by which the filter may spread a medium.
SAMPLES = 24
SPREAD = 24


def filtered_beta(problem: Problem, x: Array, y: Array) -> Array:
    """At the nodes, through this library's filter. That serves the peers far better than means over cells."""
    h = x[1] - x[0]
    box = (x[0] - SPREAD * h, x[-1] + SPREAD * h, y[0] - SPREAD * h, y[-1] + SPREAD * h)
    with hsssolve.Scene(K, box) as scene:
        scene.set_material(lambda x, y: problem.materials(x, y)[1])
        scene.set_accuracy(1e-5)
        rim = 2 * SPREAD
        origin = (x[0] - rim * h, y[0] - rim * h)
        contrast, _ = scene.contrast(len(x) + 2 * rim, len(y) + 2 * rim, spacing=h, origin=origin)
    return 1 + contrast[rim:-rim, rim:-rim].real


def tensor_of_alpha(problem: Problem, x: Array, y: Array) -> Array:
    """The parts xx, xy and yy in cells with those centres: the mean along an interface, the harmonic one across."""
    h = x[1] - x[0]
    corners = problem.materials(np.r_[x - h / 2, x[-1] + h / 2], np.r_[y - h / 2, y[-1] + h / 2][:, None])[0].real
    first = corners[:-1, :-1]
    tensor = np.array([first, 0 * first, first])
    cut = np.argwhere((first != corners[1:, :-1]) | (first != corners[:-1, 1:]) | (first != corners[1:, 1:]))
    # The samples are sheared, so that no two have the same x or the same y.
    i, j = np.indices((SAMPLES, SAMPLES)).reshape(2, -1)
    across, up = h * ((np.array([i + (j + 0.5) / SAMPLES, j + (i + 0.5) / SAMPLES])) / SAMPLES - 0.5)
    for rows, columns in (part.T for part in np.array_split(cut, len(cut) // 4096 + 1)):
        alpha = problem.materials(x[columns, None] + across, y[rows, None] + up)[0].real
        mean, harmonic = alpha.mean(axis=1), 1 / (1 / alpha).mean(axis=1)
        # The first moment over a disk around the cell points along the normal.
        wider = problem.materials(x[columns, None] + 2 * across, y[rows, None] + 2 * up)[0].real - mean[:, None]
        angle = np.angle(wider @ ((across + 1j * up) * np.maximum(h * h / 4 - across**2 - up**2, 0)))
        normals = np.array([np.cos(angle) ** 2, np.cos(angle) * np.sin(angle), np.sin(angle) ** 2])
        tensor[:, rows, columns] = np.outer([1, 0, 1], mean) + (harmonic - mean) * normals
    return tensor
