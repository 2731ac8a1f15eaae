"""jaxhps on the Gaussian bump of benches/figures/bump.rs.

Usage: hps.py LEVELS ORDER RUNS

For each run it writes five doubles: the complex total field at both targets, and the seconds.

jaxhps gives the Dirichlet-to-Neumann map of the square, and leaves the exterior to its user. Its own example
couples a boundary integral equation there. Here the scattered field is a sum of outgoing waves about the centre,
which is cheaper, and valid since the contrast vanishes outside the inscribed circle.
"""

import sys
import time

import jax
import jaxhps
import numpy as np
from numpy.typing import NDArray
from scipy.special import hankel1

Complexes = NDArray[np.complex128]

K = 40.0
TARGETS = np.array([0.5, 1 + 0.5j])
# The bump ends near k r = 14, and hardly scatters into orders above twice that.
HIGHEST = 28


def outgoing(z: Complexes, highest: int) -> Complexes:
    """H_n(k|z|) exp(i n arg z), with a column for each n from -highest to highest."""
    kr, orders = K * abs(z), np.arange(-highest, highest + 1)
    radial = [hankel1(0, kr), hankel1(1, kr)]
    for n in range(1, highest):
        radial.append(2 * n / kr * radial[n] - radial[n - 1])
    signs = (-1.0) ** np.minimum(orders, 0)
    return np.array(radial).T[:, abs(orders)] * signs * np.exp(1j * np.outer(np.angle(z), orders))


def total_field(levels: int, order: int) -> Complexes:
    square = jaxhps.DiscretizationNode2D(xmin=-0.5, xmax=0.5, ymin=-0.5, ymax=0.5)
    domain = jaxhps.Domain(p=order, q=order - 2, root=square, L=levels)
    contrast = 1.5 * np.exp(-160 * (np.asarray(domain.interior_points) ** 2).sum(axis=-1))
    zeros, ones, squares = (jax.device_put(a) for a in (0 * contrast, 0 * contrast + 1, K**2 * (1 + contrast)))
    problem = jaxhps.PDEProblem(domain, zeros, D_xx_coefficients=ones, D_yy_coefficients=ones, I_coefficients=squares)
    to_neumann = np.asarray(jaxhps.build_solver(problem, return_top_T=True))

    # Points and normals are complex numbers. The boundary starts with the lower side, and runs anticlockwise.
    z = np.asarray(domain.boundary_points) @ [1, 1j]
    normal = np.repeat([-1j, 1, 1j, -1], len(z) // 4)
    waves, incident = outgoing(z, HIGHEST + 1), np.exp(1j * K * z.real)
    slopes = K / 2 * (normal[:, None] * waves[:, :-2] - normal.conj()[:, None] * waves[:, 2:])
    mismatch = slopes - to_neumann @ waves[:, 1:-1]
    wanted = to_neumann @ incident - 1j * K * normal.real * incident
    weights = np.linalg.lstsq(mismatch, wanted)[0]
    return np.exp(1j * K * TARGETS.real) + outgoing(TARGETS, HIGHEST) @ weights


def main(levels: int, order: int, runs: int) -> None:
    for _ in range(runs):
        start = time.perf_counter()
        field = total_field(levels, order)
        sys.stdout.buffer.write(np.append(field.view(np.float64), time.perf_counter() - start).tobytes())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
