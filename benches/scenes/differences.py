"""The main peer: a symmetric nine-point scheme with a perfectly matched layer, factored by MUMPS.

The phase of a wave is exact along the axes and the diagonals. Only the time within MUMPS counts. The medium, the
matrix, the order of nested dissection, the sources and the receivers are all free.
"""

import ctypes
import functools
import time
from collections.abc import Callable

import numpy as np
from problems import SUBSTRATE, Array, K, Problem, Run, compiled
from scipy import sparse
from scipy.special import j0, y0
from smoothing import filtered_beta, tensor_of_alpha

# The cells between the box and the absorber, and the nodes from which a point is interpolated along each axis.
MARGIN = 9
WIDTH = 8
# The sources that are solved for together. The time of any others is taken to be the same.
BATCH = 32
# What the absorber needs for the flattest orders of a long period.
GRAZING = 20
# The most nodes of a rectangle that is not cut.
LEAF = 4


class Axis:
    """The nodes lie midway between whole cells from `high`. Cell `c` lies just before node `c`.

    The absorber ends with a further stretch for `grazing` waves.
    """

    def __init__(self, low: float, high: float, h: float, absorber: int, end: str, grazing: float = 0) -> None:
        before, after = {"open": [MARGIN + absorber] * 2, "wall": [MARGIN + absorber, 0], "periodic": [0, 0]}[end]
        count = int(np.ceil((high - low) / h - 1e-9)) + before + after
        self.nodes = high + h * (np.arange(count) + 0.5 + after - count)
        self.cells = self.nodes[0] + h * (np.arange(count + (end != "periodic")) - 0.5)
        self.is_periodic = end == "periodic"
        later, earlier = (
            sparse.eye_array(len(self.cells), count),
            sparse.eye_array(len(self.cells), count, k=-1).tolil(),
        )
        # The parts of the cells that count.
        self.shares = np.ones(len(self.cells))
        if end == "periodic":
            earlier[0, -1] = 1
        if end == "wall":
            later, self.shares[-1] = later.tolil(), 0.5
            later[-1, -1] = -1
        self.difference, self.mean = sparse.csr_array(later - earlier), sparse.csr_array(later + earlier) / 2

        def stretch(x: Array) -> Array:
            depth = np.maximum(self.nodes[0] + absorber * h - x, 0) * (before > 0)
            depth += np.maximum(x - self.nodes[-1] + absorber * h, 0) * (after > 0)
            share = depth / (absorber * h)
            return 1 + 2j / (K * h) * share**2.5 + grazing * (1 + 1j) / (K * h) * share**6

        self.at_nodes, self.in_cells = stretch(self.nodes), stretch(self.cells)

    def interpolation(self, x: Array) -> tuple[Array, Array]:
        """The nodes around each of the places, and their weights."""
        places = (x - self.nodes[0]) / (self.nodes[1] - self.nodes[0])
        nodes = np.floor(places).astype(int)[:, None] + np.arange(WIDTH) + 1 - WIDTH // 2
        powers = np.linalg.inv(np.vander(np.arange(WIDTH) - (WIDTH - 1) / 2))
        return nodes % len(self.nodes), np.vander(places % 1 - 0.5, WIDTH) @ powers


def twist(phase: Array) -> Array:
    """The weight of the product of both second differences, for a wave that gains that phase in a cell."""
    along, slanted = 4 * np.sin(phase / 2) ** 2, 4 * np.sin(phase / np.sqrt(8)) ** 2
    return (2 * slanted - along) / slanted**2


def speed(phase: Array) -> Array:
    """The scheme's mean group velocity over the true one. A source is stronger by its inverse."""
    slanted = np.sinc(phase / np.sqrt(2) / np.pi) * (1 - 4 * twist(phase) * np.sin(phase / np.sqrt(8)) ** 2)
    return (np.sinc(phase / np.pi) + slanted) / 2


def matrix(x: Axis, y: Axis, tensor: Callable[[Array, Array], Array], beta: Array) -> tuple[sparse.csr_array, Array]:
    """Each part of the `tensor` is taken around the points at which it acts. Also returns the phase at each node."""

    def term(first: sparse.csr_array, weights: Array, second: sparse.csr_array | None = None) -> sparse.csr_array:
        return first.T @ sparse.diags_array(weights.ravel()) @ (first if second is None else second)

    def product(up: sparse.sparray, across: sparse.sparray) -> sparse.csr_array:
        return sparse.kron(up, across, format="csr")

    def mean(values: Array, weights: sparse.csr_array) -> Array:
        """Over the neighbours along the first axis that the `weights` join."""
        return abs(weights) @ values / abs(weights).sum(axis=1)[:, None]

    xx, xy, yy = tensor(x.cells, y.cells)
    alpha = (xx + yy) / 2
    at_nodes = 1 / mean(mean(1 / alpha, y.difference.T).T, x.difference.T).T
    phase = K * (x.nodes[1] - x.nodes[0]) * np.sqrt(beta / at_nodes)
    in_cells = mean(mean(phase, y.difference).T, x.difference).T
    same_x, same_y = sparse.eye_array(len(x.nodes)), sparse.eye_array(len(y.nodes))
    total = term(product(same_y, x.difference), tensor(x.cells, y.nodes)[0] * np.outer(y.at_nodes, 1 / x.in_cells))
    total += term(
        product(y.difference, same_x), tensor(x.nodes, y.cells)[2] * np.outer(y.shares / y.in_cells, x.at_nodes)
    )
    total -= term(
        product(y.difference, x.difference), alpha * twist(in_cells) * np.outer(y.shares / y.in_cells, 1 / x.in_cells)
    )
    if xy.any():
        mixed = term(product(y.mean, x.difference), xy, product(y.difference, x.mean))
        total += mixed + mixed.T
    masses = 4 * at_nodes * np.sin(phase / 2) ** 2 * np.outer(y.at_nodes, x.at_nodes)
    return total - sparse.diags_array(masses.ravel()), phase.ravel()


def dissection(nx: int, ny: int, known: dict[tuple[int, int], Array]) -> Array:
    """The place of each node of a rectangle in the order of elimination."""
    if nx * ny <= LEAF:
        return np.arange(nx * ny).reshape(ny, nx)
    if nx > ny:
        return dissection(ny, nx, known).T
    if (nx, ny) not in known:
        lower, upper = dissection(nx, ny // 2, known), dissection(nx, ny - ny // 2 - 1, known)
        known[nx, ny] = np.vstack([lower, nx * (ny - 1) + np.arange(nx), upper + lower.size])
    return known[nx, ny]


def solve_in_place(a: sparse.csr_array, x: Axis, y: Axis, rows: Array, count: int) -> float:
    """Each of the `rows` is a right-hand side. Returns the seconds for `count` of them."""
    mumps = compiled("mumps", "-lzmumps_seq", "-lopenblas")
    nx, ny = len(x.nodes), len(y.nodes)
    places = dissection(nx - x.is_periodic, ny, {})
    if x.is_periodic:
        places = np.column_stack([places, places.size + np.arange(ny)])
    lower = sparse.tril(a, format="coo")
    given = [lower.row.astype("i4") + 1, lower.col.astype("i4") + 1, lower.data, (places.ravel() + 1).astype("i4")]
    start = time.perf_counter()
    statuses = [mumps.factor(nx * ny, ctypes.c_int64(lower.nnz), *(array.ctypes for array in given))]
    factored = time.perf_counter()
    statuses.append(mumps.solve(len(rows), rows.ctypes))
    seconds = factored - start + (time.perf_counter() - factored) * count / len(rows)
    mumps.release()
    if min(statuses) < 0:
        raise MemoryError(f"MUMPS failed with the statuses {statuses}")
    return seconds


def probes(x: Axis, y: Axis, points: Array) -> sparse.csr_array:
    (columns, across), (rows, up) = x.interpolation(points[:, 0]), y.interpolation(points[:, 1])
    nodes, weights = rows[:, :, None] * len(x.nodes) + columns[:, None], up[:, :, None] * across[:, None]
    places = (np.arange(len(points)).repeat(WIDTH**2), nodes.ravel())
    return sparse.csr_array((weights.ravel(), places), (len(points), len(x.nodes) * len(y.nodes)))


def wave(x: Array, y: Array, port: Array) -> Array:
    """That of an angle or a point in vacuum, on a grid."""
    if port.ndim == 0:
        return np.outer(np.exp(1j * K * np.sin(port) * y), np.exp(1j * K * np.cos(port) * x)).ravel()
    phase = K * np.hypot(x - port[0], y[:, None] - port[1]).ravel()
    return (1j * j0(phase) - y0(phase)) / 4


def radiated(x: Array, y: Array, densities: Array, receivers: Array) -> Array:
    """What the rows of `densities` on a grid send through the vacuum."""
    if receivers.ndim == 2:
        return np.array([densities @ wave(x, y, point) for point in receivers])
    across, up = np.exp(-1j * K * np.outer(x, np.cos(receivers))), np.exp(-1j * K * np.outer(y, np.sin(receivers)))
    return np.sqrt(1j / (8 * np.pi * K)) * (densities.reshape(-1, len(y), len(x)) @ across * up).sum(axis=1).T


def solve(problem: Problem, points: float, absorber: int, count: int | None = None) -> Run:
    """With so many points per wavelength, and cells in the absorber. The time is for `count` sources, or for all."""
    left, right, bottom, top = problem.box
    is_periodic = problem.surroundings == "periodic on glass"
    h = (right - left) / np.ceil((right - left) * points)
    x = Axis(left, right, h, absorber, "periodic" if is_periodic else "open")
    top = max(top, problem.receivers[:, 1].max()) if is_periodic else top
    y = Axis(
        bottom, top, h, absorber, "wall" if problem.surroundings == "free surface" else "open", GRAZING * is_periodic
    )
    beta = filtered_beta(problem, x.nodes, y.nodes)
    a, phase = matrix(x, y, functools.partial(tensor_of_alpha, problem), beta)
    sources, count = problem.sources[:BATCH], count or len(problem.sources)
    if problem.surroundings == "vacuum":
        change = matrix(x, y, lambda x, y: np.multiply.outer([1, 0, 1], np.ones((len(y), len(x)))), 1 + 0 * beta)[0] - a
        first = np.array([change @ wave(x.nodes, y.nodes, source) for source in sources])
        fields = first.copy()
        seconds = solve_in_place(a, x, y, fields, count)
        for density, field in zip(first, fields, strict=True):
            density += change @ field
        return Run(radiated(x.nodes, y.nodes, first, problem.receivers) / speed(K * h), seconds, beta.size, 1 / h)
    if is_periodic:
        # A row of sources in the substrate raises the plane wave.
        row, k = absorber + 1, K * np.sqrt(SUBSTRATE)
        fields = np.zeros((1, beta.size), complex)
        fields.reshape(beta.shape)[row] = -2j * k * h * np.exp(1j * k * y.nodes[row])
    else:
        fields = probes(x, y, sources).astype(complex).toarray()
    fields *= np.sqrt(speed(phase))
    seconds = solve_in_place(a, x, y, fields, count)
    fields *= np.sqrt(speed(phase))
    return Run(probes(x, y, problem.receivers) @ fields.T, seconds, beta.size, 1 / h)
