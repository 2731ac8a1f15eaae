"""Each call against the true matrix."""

import copy
import pickle
import re
from pathlib import Path

import hsssolve
import numpy as np
import pytest
from numpy.typing import NDArray
from problem import GRID, MATRIX, NX, NY, POINTS, H, N, X, Y, assert_close, kernel, on_grid, with_unit_diagonal
from scipy.sparse.linalg import gmres
from scipy.spatial.distance import cdist
from scipy.special import hankel1

F = np.cos(7 * POINTS)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("op", ["N", "T", "H"])
def test_arrays_of_either_order(order: str, op: str) -> None:
    a, b, c = 2 + X, 1j + Y, np.exp(1j * X * Y)
    matrix = np.diag(a.ravel()) + b.reshape(N, 1) * (MATRIX - np.eye(N)) * c.ravel()
    matrix = {"N": matrix, "T": matrix.T, "H": matrix.conj().T}[op]
    solver = on_grid(complex)
    solver.set_coefficients(np.asarray(a, order=order), np.asarray(b, order=order), c.ravel())
    solver.factor()
    x = np.linalg.solve(matrix, F)
    for shape in [(N, 2), (NY, NX, 2)]:
        given, wanted = np.array(F.reshape(shape), complex, order=order), x.reshape(shape)
        assert_close(solver.solve(given, op=op), wanted)
        assert_close(solver.apply_inverse(given[..., 1], op=op), wanted[..., 1])
        assert_close(solver.apply(wanted[..., ::-1], op=op), given[..., ::-1])
        assert np.array_equal(given, F.reshape(shape))
    assert solver.solve(F[:, :0]).shape == (N, 0)


def test_settings_and_facts() -> None:
    solver = on_grid()
    solver.set_method("dense_block")
    solver.set_threads(2)
    solver.set_expected_solves(1e3)
    solver.set_memory_limit(4e9)
    solver.set_tolerance(1e-12)
    assert solver.estimate_memory() > 0
    solver.refactor(a=3)
    matrix = MATRIX + 2 * np.eye(N)
    x, residual = solver.solve([1] * N, return_residual=True)
    assert_close(matrix @ x, np.ones(N), 1e-12)
    assert 0 < residual <= 1e-12
    assert solver.log_determinant() == pytest.approx((np.linalg.slogdet(matrix)[1], 0), abs=1e-8)
    assert (solver.stat("attempts"), solver.stat("unknowns"), solver.dtype) == (1, N, float)
    assert "skeleton" in solver.report()
    solver.compress()
    assert solver.stat("compressed_bytes") > 0


def test_stencil() -> None:
    solver, weights, x = on_grid(), np.zeros((3, 3)), np.eye(N)[0]
    weights[1, 2] = 5
    solver.set_stencil(weights)
    assert_close(solver.apply(x), MATRIX @ x + 5 * np.eye(N)[1])
    solver.set_stencil(None)
    assert_close(solver.apply(x), MATRIX @ x)


@pytest.mark.parametrize("dim", [1, 3, 8])
def test_points(dim: int, tmp_path: Path) -> None:
    points, targets = np.split(np.random.default_rng(dim).random((N + 5, dim)), [N])
    solver = hsssolve.Solver(hsssolve.Points(np.asfortranarray(points.squeeze())))
    solver.set_kernel(kernel)
    solver.factor()
    assert_close(with_unit_diagonal(kernel(points, points)) @ solver.solve(F), F)
    solver.save(tmp_path / "points")
    loaded = hsssolve.Solver.load(tmp_path / "points")
    assert loaded.stat("dimension") == dim
    loaded.set_kernel(kernel)
    for each in [solver, loaded]:
        assert_close(each.evaluate(targets.squeeze(), F), kernel(targets, points) @ F)


def test_entries_with_proxy_and_product() -> None:
    asked = set()
    angles = np.linspace(0, 2 * np.pi, 1200, endpoint=False)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    matrix = with_unit_diagonal(kernel(points, points))

    def proxy(op: str, around: NDArray, unknowns: NDArray) -> NDArray:
        asked.add("proxy")
        return kernel(around, points[unknowns]) if op == "N" else kernel(points[unknowns], around).T

    def product(op: str, x: NDArray) -> NDArray:
        asked.add("product")
        return matrix @ x if op == "N" else matrix.T @ x

    solver = hsssolve.Solver(hsssolve.Points(points))
    solver.set_entries(lambda rows, cols: matrix[np.ix_(rows, cols)])
    solver.set_proxy(proxy)
    solver.set_product(product)
    solver.set_check("full")
    solver.factor()
    assert_close(matrix.T @ solver.solve(points, op="T"), points, 1e-10)
    assert asked == {"proxy", "product"} and solver.stat("fully_checked")
    asked.clear()
    solver.set_proxy(None)
    solver.set_product(None)
    solver.factor()
    assert not asked


def test_fields(tmp_path: Path) -> None:
    k, far, x = 5, 1e7, np.exp(3j * X) + Y
    solver = hsssolve.Solver(GRID, complex)
    solver.set_green_kernel("helmholtz", k, order=4)
    targets = np.array([[[2, 0.3], [-1, 4], [0, far]]])
    green = H**2 * 0.25j * hankel1(0, k * cdist(targets[0], POINTS))
    u = (green @ x.ravel())[None]
    assert_close(solver.evaluate(targets, x), u)
    assert_close(solver.field(targets, x), u)
    assert_close(solver.evaluate_transpose(targets, u), (u @ green).reshape(NY, NX))
    assert_close(solver.far_field(np.pi / 2, x) * np.exp(1j * k * far) / far**0.5, u[0, 2], 1e-5)
    assert_close(x + solver.evaluate_on_grid(x), solver.apply(x))

    solver.factor()
    solver.save(tmp_path / "a factor")
    with hsssolve.Solver.load(tmp_path / "a factor") as loaded:
        assert np.array_equal(loaded.solve(F), solver.solve(F))
        assert np.array_equal(loaded.solve(x), solver.solve(x))
        assert_close(loaded.evaluate(targets, x), u)
        assert_close(loaded.evaluate_transpose(targets, u), (u @ green).ravel())
        with pytest.raises(hsssolve.ArgumentError, match="b has shape"):
            loaded.refactor(b=x.T)
        loaded.refactor(b=x)


def test_a_factor_preconditions() -> None:
    solver, rough = on_grid(), on_grid()
    rough.set_tolerance(1e-3)
    rough.factor()
    solver.set_krylov("bicgstab")
    x, residual, iterations = solver.solve_preconditioned(F, rough)
    assert_close(MATRIX @ x, F, 1e-10)
    assert residual <= 1e-10 and 0 < iterations < solver.solve_preconditioned(F).iterations

    f, steps = F @ [1, 1j], []
    x, failed = gmres(solver.matrix, f, M=rough.inverse, rtol=1e-10, callback=steps.append, callback_type="pr_norm")
    assert not failed and len(steps) < 5
    assert_close(MATRIX @ x, f)
    assert_close(solver.matrix.H @ F, MATRIX.T @ F)


@pytest.mark.parametrize("batch", [(), (1,), (3,), (N,), (2, 3), (0,)])
def test_both_of_scipys_protocols(batch: tuple[int, ...]) -> None:
    """SciPy before 1.18 refuses batches, so they go to the methods that its later releases call."""
    operator = on_grid().matrix
    x = np.random.default_rng(0).random((*batch, N, 2)) * (1 + 2j)
    assert_close(operator._matvec(x[..., 0]), x[..., 0] @ MATRIX.T)
    assert_close(operator._rmatvec(x[..., 0]), x[..., 0] @ MATRIX)
    assert_close(operator._matmat(x), MATRIX @ x)
    assert_close(operator._rmatmat(x), MATRIX.T @ x)
    assert_close(operator._matvec(F[:, :1]), MATRIX @ F[:, :1])


def test_a_masked_array_with_nothing_masked() -> None:
    assert_close(on_grid().apply(np.ma.masked_invalid(F)), MATRIX @ F)


def test_trees_can_be_copied_and_pickled() -> None:
    points = POINTS.copy()
    trees = [GRID, hsssolve.Points(points)]
    points[:] = 0
    for tree in trees:
        for twin in [copy.copy(tree), copy.deepcopy(tree), pickle.loads(pickle.dumps(tree))]:
            assert (type(twin), twin.shape, twin.dim) == (type(tree), tree.shape, 2)
            solver = hsssolve.Solver(twin)
            solver.set_kernel(kernel)
            assert_close(solver.evaluate([[5, 5]], F), kernel(np.array([[5, 5]]), POINTS) @ F)


def test_the_package_uses_every_c_function() -> None:
    folder = Path(hsssolve.__file__).parent
    declared = set(re.findall(r"^\w[\w *]*\b(hss_\w+)\(", (folder / "hsssolve.h").read_text(), re.MULTILINE))
    used = {name for file in folder.glob("*.py") for name in re.findall(r"hss_\w+", file.read_text())}
    named_by_kind = {f"hss_set_{kind}" for kind in ["kernel", "image_kernel", "entries", "proxy", "product"]}
    served_by_wider_calls = {"hss_load", "hss_set_progress", "hss_solver_create"}
    assert declared - used == named_by_kind | served_by_wider_calls
