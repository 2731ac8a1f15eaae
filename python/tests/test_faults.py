"""Bad input, exceptions, signals and threads."""

import copy
import ctypes
import errno
import pickle
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import hsssolve
import numpy as np
import pytest
from hsssolve import ArgumentError, Solver, StateError
from problem import GRID, MATRIX, NX, NY, POINTS, N, assert_close, kernel, on_grid

ONES = np.ones(N)
MASKED = np.ma.masked_equal(np.arange(N), 7)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda s: s.solve(ONES[1:]), ArgumentError, r"f has shape \(390,\)"),
        (lambda s: s.solve(np.ones((NX, NY))), ArgumentError, r"must have \(391,\) or \(17, 23\)"),
        (lambda s: s.solve(1j * ONES), TypeError, "f is complex128"),
        (lambda s: s.solve(ONES.astype(str)), TypeError, "does not convert"),
        (lambda s: s.solve(np.nan * ONES), hsssolve.NotFiniteError, "row 0"),
        (lambda s: s.solve(MASKED), ArgumentError, "f has masked values"),
        (lambda s: s.solve([[row] for row in MASKED]), ArgumentError, "f has masked values"),
        (lambda s: s.matrix.matvec(MASKED), ArgumentError, "x has masked values"),
        (lambda s: s.refactor(b=np.ma.masked), ArgumentError, "b has masked values"),
        (lambda s: hsssolve.Points([MASKED, MASKED]), ArgumentError, "points has masked values"),
        (lambda s: s.set_memory_limit(np.nan), ArgumentError, "bytes is nan"),
        (lambda s: s.solve(ONES, op="C"), ValueError, "op is 'C'"),
        (lambda s: s.set_coefficients(b=np.ones((N, 1))), ArgumentError, "b has shape"),
        (lambda s: s.refactor(c=1j), TypeError, "c is complex128"),
        (lambda s: s.evaluate(np.ones((2, 3)), ONES), ArgumentError, "targets has shape"),
        (lambda s: s.evaluate_transpose(np.ones((3, 2)), ONES), ArgumentError, "u has shape"),
        (lambda s: s.set_stencil(np.ones((2, 2))), ArgumentError, "odd side"),
        (lambda s: s.set_tolerance(1), ArgumentError, "tolerance is 1"),
        (lambda s: s.set_threads(2**32), ArgumentError, "threads is 4294967296"),
        (lambda s: s.set_threads(1.5), TypeError, "integer"),
        (lambda s: s.set_method("fast"), ArgumentError, "'dense_block'"),
        (lambda s: s.set_kernel(None), ArgumentError, "NULL"),
        (lambda s: s.set_kernel(3), TypeError, "must be a function"),
        (lambda s: s.set_kernel(ctypes.CFUNCTYPE(ctypes.c_int)(int)), TypeError, "6 arguments"),
        (lambda s: s.solve_preconditioned(ONES, max_iterations=1), hsssolve.AccuracyError, "residual"),
        (lambda s: s.solve_preconditioned(ONES, on_grid()), StateError, "no factor"),
        (lambda s: s.save("a\0b"), ArgumentError, "null"),
        (lambda s: s.load("no such file"), OSError, "no such file"),
        (lambda s: s.load(__file__), hsssolve.FormatError, "."),
        (lambda s: Solver(GRID, np.float32), TypeError, "float32"),
        (lambda s: hsssolve.Points(np.ones((2, N))), ArgumentError, "dim is 391"),
        (copy.copy, TypeError, "use save"),
    ],
)
def test_a_refusal_names_its_cause_and_loses_nothing(call: Callable, error: type[Exception], cause: str) -> None:
    solver = on_grid()
    solver.factor()
    with pytest.raises(error, match=cause):
        call(solver)
    assert_close(MATRIX @ solver.solve(ONES), ONES)


def test_failed_factors() -> None:
    solver = on_grid()
    with pytest.raises(np.linalg.LinAlgError):
        solver.refactor(a=0, b=0)
    solver.set_memory_limit(1000.5)
    with pytest.raises(MemoryError):
        solver.refactor()
    solver.set_memory_limit(np.inf)
    for result, error in [(np.ones(1), ArgumentError), (1j, TypeError), (None, TypeError)]:
        solver.set_kernel(lambda targets, sources: result)
        with pytest.raises(error, match="the result of the kernel"):
            solver.factor()


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, SystemExit])
def test_an_exception_comes_back_as_itself(kind: type[BaseException]) -> None:
    exception, solver = kind("mine"), on_grid()

    def failing(*arguments: object) -> None:
        raise exception

    with pytest.raises(kind) as in_progress:
        solver.factor(progress=failing)
    solver.set_kernel(failing, thread_safe=True)
    with pytest.raises(kind) as in_kernel:
        solver.factor()
    assert in_progress.value is in_kernel.value is exception
    assert in_kernel.traceback[-1].name == "failing"
    solver.set_kernel(kernel)
    solver.factor()
    assert_close(MATRIX @ solver.solve(ONES), ONES)


def test_a_failed_solve_has_its_best_iterate() -> None:
    """The constant vector has the eigenvalue 1e-6, so rounding alone leaves more than the tolerance."""
    solver = Solver(GRID)
    solver.set_kernel(lambda targets, sources: np.ones((len(targets), len(sources))), translation_invariant=True)
    solver.refactor(a=1e-6 + 1 - N)
    f = 2 + np.sin(np.arange(N)).reshape(NY, NX)
    for solve in [solver.solve, solver.solve_preconditioned]:
        with pytest.raises(hsssolve.AccuracyError, match="rounding") as caught:
            solve(f)
        error = pickle.loads(pickle.dumps(caught.value))
        assert 1e-10 < error.residual < 1e-6
        assert_close(solver.apply(error.x), f, 1e-6)


def test_a_file_error_has_its_number(tmp_path: Path) -> None:
    solver = on_grid()
    solver.factor()
    (tmp_path / "kept").touch(0o444)
    for call, name, number in [
        (Solver.load, "none", errno.ENOENT),
        (Solver.load, ".", errno.EISDIR),
        (solver.save, "none/factor", errno.ENOENT),
        (solver.save, "kept/factor", errno.ENOTDIR),
        (solver.save, "kept", errno.EACCES),
        (solver.save, ".", errno.EISDIR),
    ]:
        with pytest.raises(hsssolve.FileError, match="^could not") as caught:
            call(tmp_path / name)
        assert caught.value.errno == pickle.loads(pickle.dumps(caught.value)).errno == number


def test_threads_share_a_solver_but_do_not_change_it_under_a_call() -> None:
    solver = on_grid()
    solver.factor()
    with ThreadPoolExecutor(3) as pool:
        for i, x in enumerate(pool.map(solver.solve, MATRIX.T[:6])):
            assert_close(x, np.eye(N)[i])
        with pytest.raises(StateError, match="in use"):
            solver.factor(progress=lambda fraction: pool.submit(solver.close).result())
    solver.close()
    solver.close()
    with pytest.raises(StateError, match="closed"):
        solver.factor()


def test_a_solver_is_freed_without_the_cycle_collector() -> None:
    solver = on_grid()
    solver.factor()
    free = solver._handle.free
    del solver
    assert not free.alive


C_KERNEL = """
#include <stdint.h>
int32_t kernel(int64_t m, const double *t, int64_t n, const double *s, double *out, const double *scale) {
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < m; i++) {
            double dx = t[2 * i] - s[2 * j], dy = t[2 * i + 1] - s[2 * j + 1];
            out[i + m * j] = *scale * (2 + dx) / (1 + dx * dx + dy * dy);
        }
    return *scale < 0;
}
"""


def test_a_compiled_kernel(tmp_path: Path) -> None:
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "k.so"], input=C_KERNEL.encode(), check=True)
    function = ctypes.CDLL(str(tmp_path / "k.so")).kernel
    solver = Solver(hsssolve.Points(POINTS))
    solver.set_kernel(function, thread_safe=True, user_data=np.array([1 / N]))
    solver.factor()
    assert_close(MATRIX @ solver.solve(ONES), ONES)
    solver.set_kernel(function, user_data=ctypes.pointer(ctypes.c_double(-1)))
    with pytest.raises(hsssolve.CallbackError):
        solver.factor()
