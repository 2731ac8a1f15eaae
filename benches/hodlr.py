"""george's HODLR solver on a covariance matrix, for `cargo bench -- kriging`.

Usage: hodlr.py KERNEL LENGTH DIM TOLERANCE

It reads doubles from standard input: the points, each one's noise variance, and two right-hand sides. It writes
both solutions, and then the seconds of the factor, those of one solve, and the logarithm of the determinant.
"""

import sys
import time

import george
import numpy as np
from numpy.typing import NDArray

KERNELS = {"gaussian": george.kernels.ExpSquaredKernel, "matern": george.kernels.Matern32Kernel}


def by_halves(points: NDArray[np.float64], indices: NDArray[np.intp]) -> NDArray[np.intp]:
    """george halves the list as it is given, so each half should be a compact cluster."""
    if len(indices) < 50:
        return indices
    along = points[indices, np.ptp(points[indices], axis=0).argmax()]
    halves = np.split(indices[along.argsort()], [len(indices) // 2])
    return np.concatenate([by_halves(points, half) for half in halves])


def main(name: str, length: float, dim: int, tolerance: float) -> None:
    values = np.frombuffer(sys.stdin.buffer.read())
    n = len(values) // (dim + 3)
    points, (noise, *data) = values[: dim * n].reshape(n, dim), values[dim * n :].reshape(3, n)
    order = by_halves(points, np.arange(n))
    solver = george.HODLRSolver(KERNELS[name](length**2, ndim=dim), tol=tolerance)

    start = time.perf_counter()
    solver.compute(points[order], np.sqrt(noise[order]))
    factored = time.perf_counter()
    solutions = np.empty((2, n))
    for solution, f in zip(solutions, data):
        solution[order] = solver.apply_inverse(f[order]).ravel()
    figures = [factored - start, (time.perf_counter() - factored) / 2, solver.log_determinant]
    sys.stdout.buffer.write(np.append(solutions, figures).tobytes())


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
