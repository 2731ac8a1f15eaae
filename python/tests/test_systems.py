"""Several components, periods and images, against the true matrix."""

from collections.abc import Callable
from pathlib import Path

import hsssolve
import numpy as np
import pytest
from problem import GRID, MATRIX, NX, NY, POINTS, H, N, X, Y, assert_close, kernel, on_grid
from scipy.linalg import block_diag

MIXING = np.array([[1.0, 0.5], [-0.25, 2.0]])
BLOCKS = np.eye(2) + np.stack([X, Y, X * Y, 0 * X], -1).reshape(NY, NX, 2, 2)
K = np.kron(MATRIX - np.eye(N), MIXING)
F = np.cos(7 * POINTS).reshape(NY, NX, 2)


def blocks(targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    return kernel(targets, sources)[..., None, None] * MIXING


def vector_solver(tree: hsssolve.Grid | hsssolve.Points = GRID, function: Callable = blocks) -> hsssolve.Solver:
    solver = hsssolve.Solver(tree, components=2)
    solver.set_kernel(function, translation_invariant=True)
    return solver


@pytest.mark.parametrize("function", [blocks, lambda *points: np.kron(kernel(*points), MIXING)])
@pytest.mark.parametrize("tree", [GRID, hsssolve.Points(POINTS)])
def test_blocks_and_the_axis_of_components(
    tree: hsssolve.Grid | hsssolve.Points, function: Callable, tmp_path: Path
) -> None:
    solver, b = vector_solver(tree, function), block_diag(*BLOCKS.reshape(N, 2, 2))
    solver.refactor_blocks(a=MIXING, b=BLOCKS.reshape(*tree.shape, 2, 2))
    x = np.linalg.solve(np.kron(np.eye(N), MIXING) + b @ K, F.ravel())
    solver.save(tmp_path / "factor")
    for each in solver, hsssolve.Solver.load(tmp_path / "factor"):
        assert (each.components, each.unknowns) == (2, 2 * N)
        for shape in [(2 * N,), (N, 2), (*tree.shape, 2), (N, 2, 1)]:
            assert_close(each.solve(F.reshape(shape)), x.reshape(shape))


def test_diagonal_coefficients_stencils_and_fields() -> None:
    solver, weights = vector_solver(), np.zeros((3, 3, 2, 2))
    weights[1, 1] = MIXING
    solver.set_stencil(weights)
    solver.set_coefficients(c=[1, 3])
    charges = (F * [1, 3]).ravel()
    assert_close(solver.evaluate_on_grid(F), ((K + np.kron(np.eye(N), MIXING)) @ charges).reshape(F.shape))
    targets = np.array([[3.0, 1], [4, 2], [5, 0]])
    matrix = np.kron(kernel(targets, POINTS), MIXING)
    assert_close(solver.evaluate(targets, F), (matrix @ charges).reshape(3, 2))
    assert_close(solver.evaluate_transpose(targets, targets), (targets.ravel() @ matrix).reshape(F.shape) * [1, 3])


def test_a_proxy_has_every_component() -> None:
    def proxy(op: str, points: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        asked.append(op)
        own = POINTS[unknowns // 2]
        values = blocks(points, own) if op == "N" else blocks(own, points).transpose(1, 0, 3, 2)
        return values[:, np.arange(len(own)), :, unknowns % 2].swapaxes(0, 1)

    solver, asked = vector_solver(hsssolve.Points(POINTS)), []
    solver.set_proxy(proxy)
    solver.factor()
    assert_close(solver.solve(F.ravel()), np.linalg.solve(np.eye(2 * N) + K, F.ravel()))
    assert asked


def test_an_image_and_a_period() -> None:
    def image(targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        return kernel(targets, sources * [1, -1])

    solver = on_grid()
    solver.set_image_kernel(image)
    assert_close(solver.apply(X.ravel()), (MATRIX + image(POINTS, POINTS)) @ X.ravel())
    solver.set_image_kernel(None)
    assert_close(solver.apply(X.ravel()), MATRIX @ X.ravel())

    # A plane wave is an eigenfunction of the operator that repeats both ways.
    solver, wave = hsssolve.Solver(GRID, complex), np.exp(2j * X - 1j * Y)
    solver.set_periodic("x", 2 * NX * H)
    solver.set_periodic("y", -NY * H)
    solver.set_green_kernel("helmholtz", 3, order=10)
    assert_close(solver.evaluate_on_grid(wave), wave / (5 - 9))


def test_wrong_shapes_are_refused() -> None:
    solver = vector_solver()
    for call, words in [
        (lambda: hsssolve.Solver(GRID, components=0), "components is 0"),
        (lambda: solver.set_block_coefficients(b=np.ones((N, 2))), "b has shape"),
        (lambda: solver.set_coefficients(b=X), "b has shape"),
        (lambda: solver.set_stencil(np.ones((3, 3))), "blocks of shape"),
        (lambda: solver.apply(np.ones((NY, NX + 1, 2))), "x has shape"),
        (lambda: solver.set_periodic(0), "axis is 0"),
        (lambda: vector_solver(function=kernel).factor(), "result of the kernel has shape"),
    ]:
        with pytest.raises(hsssolve.ArgumentError, match=words):
            call()
