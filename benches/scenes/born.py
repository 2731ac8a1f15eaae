"""The second peer: macromax, which sums a convergent Born series by FFTs. Its filtered medium is free."""

import time
from typing import Any

import macromax
import numpy as np
from differences import radiated, wave
from macromax.bound import LinearBound
from problems import K, Problem, Run
from scipy.fft import next_fast_len, set_workers
from smoothing import filtered_beta


def solve(problem: Problem, points: float, absorber: float, residue: float) -> Run:
    """For one plane wave in vacuum. The absorber is so many wavelengths thick, and the series ends at that residue."""
    h = 1 / points
    count = next_fast_len(int((problem.box[1] - problem.box[0] + 2 * absorber + 1) * points))
    grid = macromax.Grid([count, count], h)
    x = np.ravel(grid[0])
    beta = filtered_beta(problem, x, x)
    incident = wave(x, x, problem.sources[0]).reshape(count, count)

    def goes_on(state: Any) -> bool:
        return bool(state.residue > residue)

    start = time.perf_counter()
    with set_workers(-1):
        solution = macromax.solve(
            grid,
            vectorial=False,
            wavenumber=K,
            source_distribution=(K * K * (beta - 1) * incident)[None],
            epsilon=beta[None, None],
            bound=LinearBound(grid, absorber, max_extinction_coefficient=3 / absorber),
            dtype=np.complex64,
            callback=goes_on,
        )
    seconds = time.perf_counter() - start
    densities = (K * h) ** 2 * (beta - 1) * (incident + solution.E[0])
    return Run(radiated(x, x, densities.reshape(1, -1), problem.receivers), seconds, beta.size, points)
