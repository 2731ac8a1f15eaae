"""One small problem, and its true matrix."""

import hsssolve
import numpy as np
from numpy.typing import DTypeLike, NDArray

NX, NY, H = 23, 17, 0.05
N = NX * NY
GRID = hsssolve.Grid(NX, NY, spacing=H, origin=(0.1, -0.2))
X, Y = GRID.coordinates()
POINTS = np.column_stack([X.ravel(), Y.ravel()])


def kernel(targets: NDArray, sources: NDArray) -> NDArray:
    """It is not symmetric, so a transposed block would show."""
    offsets = targets[:, None] - sources
    return (2 + offsets[..., 0]) / (1 + (offsets**2).sum(-1)) / N


def with_unit_diagonal(block: NDArray) -> NDArray:
    return block + np.diag(1 - block.diagonal())


MATRIX = with_unit_diagonal(kernel(POINTS, POINTS))


def on_grid(dtype: DTypeLike = float) -> hsssolve.Solver:
    solver = hsssolve.Solver(GRID, dtype)
    solver.set_kernel(kernel, translation_invariant=True)
    return solver


def assert_close(found: NDArray, wanted: NDArray, tolerance: float = 1e-8) -> None:
    assert found.shape == wanted.shape
    assert np.linalg.norm(found - wanted) <= tolerance * np.linalg.norm(wanted)
