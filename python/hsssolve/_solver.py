"""The solver. Each method is one function of the C interface, whose header has the full contract."""

import ctypes
import math
import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, get_args, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arrays import Array, Columns, Shape, packed, typed
from ._callbacks import OPS, Op, check_user_data, compiled, wrap
from ._errors import AccuracyError, ArgumentError
from ._handle import Handle
from ._library import CONSTANTS, library, option, whole_bytes
from ._progress import Progress
from ._running import PROGRESS_CALLBACK
from ._trees import Tree

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Family = Literal["laplace", "helmholtz", "yukawa", "laplace_3d", "yukawa_3d"]
Method = Literal["auto", "dense_block", "compressed_block"]
Check = Literal["auto", "sampled", "full"]
Krylov = Literal["gmres", "bicgstab"]
Axis = Literal["x", "y"]
Function = Callable[..., Any]
Coefficient = ArrayLike | None
Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]

_STATS = tuple(name.removeprefix("STAT_").lower() for name in CONSTANTS if name.startswith("STAT_"))


class Convergence(NamedTuple):
    """A solution, with the largest relative residual and the most steps over its columns."""

    x: Array
    residual: float
    iterations: int


class Solver:
    """The matrix `a + b K c` on a grid or on points, its settings and its factor.

    A vector has shape `(n,)`, or the tree's shape. With several `components` at a point, that shape and each field
    gain an axis for the component. Several vectors lie along one more axis, the last. `op` chooses the
    matrix ("N"), its transpose ("T") or its adjoint ("H"). `progress` is True for a bar, or a tqdm bar, or a function
    that is told the fraction done and returns true to cancel.
    """

    def __init__(self, tree: Tree, dtype: DTypeLike = float, *, components: int = 1) -> None:
        if not isinstance(tree, Tree):
            raise TypeError(f"tree must be a Grid or Points, not {type(tree).__name__}")
        if np.dtype(dtype) not in (np.float64, np.complex128):
            raise TypeError(f"dtype is {np.dtype(dtype)}, but must be float64 or complex128")
        scalar = CONSTANTS["COMPLEX" if np.dtype(dtype).kind == "c" else "REAL"]
        self._create("hss_solver_create_vector", tree._handle, scalar, components)
        self._transposed_shape = tree.shape + self._component_axis

    @classmethod
    def load(cls, path: Path, *, progress: Progress = False) -> Self:
        """A solver from a saved factor."""
        self = cls.__new__(cls)
        self._create("hss_load_with_progress", _encoded(path), PROGRESS_CALLBACK, None, progress=progress)
        self._transposed_shape = (self.unknowns,)
        return self

    def _create(self, function: str, *arguments: Any, progress: Progress = False) -> None:
        self._handle = Handle("solver", library.hss_solver_free)
        self._handle.create(function, *arguments, progress=progress)
        self._handle.change("hss_set_progress_all", PROGRESS_CALLBACK, None)
        self._dtype: np.dtype[Any] = np.dtype(complex if self.stat("scalar") == CONSTANTS["COMPLEX"] else float)
        unknowns, self._components = int(self.stat("unknowns")), int(self.stat("components"))
        self._component_axis: Shape = (self.components,) if self.components > 1 else ()
        self._tree_shapes: list[Shape] = [(unknowns // self.components,)]
        if nx := int(self.stat("grid_nx")):
            self._tree_shapes.append((int(self.stat("grid_ny")), nx))
        self._shapes: list[Shape] = [(unknowns,), *(shape + self._component_axis for shape in self._tree_shapes)]
        self._dim = int(self.stat("dimension"))

    def save(self, path: Path, *, progress: Progress = False) -> None:
        """Saves the factor. If that fails or is cancelled, a file that was there stays whole."""
        self._handle.read("hss_save", _encoded(path), progress=progress)

    def close(self) -> None:
        """Frees the memory and the threads now, and not when the solver is collected."""
        self._handle.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> Any:
        raise TypeError("a solver cannot be copied or pickled: use save and load")

    @property
    def unknowns(self) -> int:
        return self._shapes[0][0]

    @property
    def components(self) -> int:
        return self._components

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._dtype

    # The matrix.

    def set_periodic(self, axis: Axis, phase: float = 0.0) -> None:
        """Lets the grid repeat along "x" or "y". A field gains `exp(i phase)` each time. Call it before the kernel."""
        if axis not in get_args(Axis):
            raise ArgumentError(f"axis is {axis!r}, but must be 'x' or 'y'")
        self._handle.change("hss_set_periodic", get_args(Axis).index(axis), phase)

    def set_green_kernel(self, family: Family, k: complex = 0, *, order: int) -> None:
        """Sets a built-in Green's function, with its weights and the corrected trapezoidal rule of that order."""
        self._handle.change("hss_set_green_kernel", option("family", family, get_args(Family)), k.real, k.imag, order)

    def set_kernel(
        self,
        kernel: Function,
        *,
        symmetric: bool = False,
        translation_invariant: bool = False,
        thread_safe: bool = False,
        user_data: object = None,
    ) -> None:
        """Sets `kernel(targets, sources)`, which maps shapes `(m, dim)` and `(n, dim)` to `(m, n)`.

        With `k` components the result is `(m, n, k, k)`, or those blocks put together as `(k m, k n)`.
        This and the next four also take a compiled function. `thread_safe` and `user_data` are for those.
        """
        flags = _flags(symmetric=symmetric, translation_invariant=translation_invariant)
        self._set_callback("kernel", kernel, self._dim, flags, thread_safe, user_data)

    def set_image_kernel(
        self, kernel: Function | None, *, symmetric: bool = False, thread_safe: bool = False, user_data: object = None
    ) -> None:
        """Adds a `kernel` that depends only on the difference of x and the sum of y, as a mirror gives it."""
        self._set_callback("image_kernel", kernel, self._dim, _flags(symmetric=symmetric), thread_safe, user_data)

    def set_entries(
        self, entries: Function, *, symmetric: bool = False, thread_safe: bool = False, user_data: object = None
    ) -> None:
        """Sets `entries(rows, cols)`, which gives that block of the whole matrix, diagonal included."""
        self._set_callback("entries", entries, 1, _flags(symmetric=symmetric), thread_safe, user_data)

    def set_proxy(self, proxy: Function | None, *, thread_safe: bool = False, user_data: object = None) -> None:
        """Sets `proxy(op, points, unknowns)`, whose fields at proxy points stand for far entries."""
        self._set_callback("proxy", proxy, self._dim, 0, thread_safe, user_data)

    def set_product(
        self, product: Function | None, *, symmetric: bool = False, thread_safe: bool = False, user_data: object = None
    ) -> None:
        """Sets `product(op, x)`, your own exact product with the whole matrix, for `x` of shape `(n, columns)`."""
        flags = _flags(symmetric=symmetric)
        self._set_callback("product", product, self.unknowns, flags, thread_safe, user_data)

    def set_stencil(self, weights: ArrayLike | None) -> None:
        """Adds `weights[r + dy, r + dx]` to your kernel where the target is `(dx, dy)` cells from the source.

        With several components, each weight is a block in two more axes.
        """
        if weights is None:
            return self._handle.change("hss_set_stencil", 0, None)
        array, block = typed("weights", weights, self.dtype), self._component_axis * 2
        if array.shape != array.shape[:1] * 2 + block or array.ndim < 2 or len(array) % 2 == 0:
            blocks = f" and blocks of shape {block}" if block else ""
            raise ArgumentError(f"weights has shape {array.shape}, but must be square, with an odd side{blocks}")
        self._handle.change("hss_set_stencil", len(array) // 2, packed(array.swapaxes(2, 3) if block else array))

    def set_coefficients(self, a: Coefficient = None, b: Coefficient = None, c: Coefficient = None) -> None:
        """Each is a vector, or one number, or one for each component. One that is left out is 1."""
        self._handle.change("hss_set_coefficients", *self._coefficients(a=a, b=b, c=c))

    def set_block_coefficients(self, a: Coefficient = None, b: Coefficient = None, c: Coefficient = None) -> None:
        """Each is one square block, or has one for each point in its last two axes. The default is the identity."""
        self._handle.change("hss_set_block_coefficients", *self._blocks(a=a, b=b, c=c))

    # Settings.

    def set_tolerance(self, tolerance: float) -> None:
        """From 1e-13 to 1e-1. The default is 1e-10."""
        self._handle.change("hss_set_tolerance", tolerance)

    def set_method(self, method: Method) -> None:
        """Sets the method of the grid path."""
        self._handle.change("hss_set_method", option("method", method, get_args(Method), "METHOD_"))

    def set_check(self, check: Check) -> None:
        """Sets how much of the matrix the general path checks its results against."""
        self._handle.change("hss_set_check", option("check", check, get_args(Check), "CHECK_"))

    def set_expected_solves(self, count: int) -> None:
        """Says how many right-hand sides the next factor will serve. 0 stands for a few dozen."""
        self._handle.change("hss_set_expected_solves", count)

    def set_krylov(self, method: Krylov, restart: int = 0) -> None:
        """Sets the method of `solve_preconditioned`. A `restart` of 0 stands for 100."""
        self._handle.change("hss_set_krylov", option("method", method, get_args(Krylov)), restart)

    def set_threads(self, threads: int) -> None:
        """0 stands for `OMP_NUM_THREADS`, or else all cores."""
        self._handle.change("hss_set_threads", threads)

    def set_memory_limit(self, bytes: float) -> None:
        """0 stands for what the machine has free."""
        self._handle.change("hss_set_memory_limit", whole_bytes(bytes))

    # Factors and products.

    def factor(self, *, progress: Progress = False) -> None:
        """Factors the matrix, and checks the factor against it."""
        self._handle.change("hss_factor", progress=progress)

    def refactor(
        self, a: Coefficient = None, b: Coefficient = None, c: Coefficient = None, *, progress: Progress = False
    ) -> None:
        """`set_coefficients` and `factor` in one. It keeps all that does not depend on the coefficients."""
        self._handle.change("hss_refactor", *self._coefficients(a=a, b=b, c=c), progress=progress)

    def refactor_blocks(
        self, a: Coefficient = None, b: Coefficient = None, c: Coefficient = None, *, progress: Progress = False
    ) -> None:
        """As `refactor`, with the arguments of `set_block_coefficients`."""
        self._handle.change("hss_refactor_blocks", *self._blocks(a=a, b=b, c=c), progress=progress)

    def compress(self, *, progress: Progress = False) -> None:
        """Builds the HSS form of the matrix, for `apply`."""
        self._handle.change("hss_compress", progress=progress)

    @overload
    def solve(
        self, f: ArrayLike, *, op: Op = "N", return_residual: Literal[False] = False, progress: Progress = False
    ) -> Array: ...
    @overload
    def solve(
        self, f: ArrayLike, *, op: Op = "N", return_residual: Literal[True], progress: Progress = False
    ) -> tuple[Array, float]: ...
    def solve(
        self, f: ArrayLike, *, op: Op = "N", return_residual: bool = False, progress: Progress = False
    ) -> Array | tuple[Array, float]:
        """Solves to the tolerance. The residual is relative, and the largest over the columns.

        If that is out of reach, the `AccuracyError` has the best iterate as its `x`.
        """
        x, residual = self._solve("hss_solve", [_op(op)], f, [], progress)
        return (x, residual) if return_residual else x

    def solve_preconditioned(
        self,
        f: ArrayLike,
        preconditioner: "Solver | None" = None,
        *,
        max_iterations: int = 1000,
        op: Op = "N",
        progress: Progress = False,
    ) -> Convergence:
        """Solves by a Krylov method, with another solver's factor or none. This solver needs no factor."""
        if not isinstance(preconditioner, Solver | None):
            raise TypeError(f"the preconditioner must be a Solver, not {type(preconditioner).__name__}")
        steps = ctypes.c_int32()
        with preconditioner._handle.borrow() if preconditioner else nullcontext() as other:
            after = [max_iterations, ctypes.byref(steps)]
            x, residual = self._solve("hss_solve_preconditioned", [other, _op(op)], f, after, progress)
        return Convergence(x, residual, steps.value)

    def apply(self, x: ArrayLike, *, op: Op = "N", progress: Progress = False) -> Array:
        """The product with the matrix. It needs no factor."""
        return self._map("hss_apply", [_op(op)], self._vectors("x", x), progress)

    def apply_inverse(self, f: ArrayLike, *, op: Op = "N", progress: Progress = False) -> Array:
        """Applies the factor, which is a fixed linear map."""
        return self._map("hss_apply_inverse", [_op(op)], self._vectors("f", f), progress)

    @property
    def matrix(self) -> "LinearOperator":
        """`apply` as a SciPy `LinearOperator`."""
        return self._operator(self.apply)

    @property
    def inverse(self) -> "LinearOperator":
        """`apply_inverse` as a SciPy `LinearOperator`, for use as `M` in SciPy's iterations."""
        return self._operator(self.apply_inverse)

    # Fields. Targets have shape `(..., dim)`, and their field has shape `(...)` or `(..., components)`.

    def evaluate(self, targets: ArrayLike, x: ArrayLike, *, progress: Progress = False) -> Array:
        """The sum over j of `K(target, x_j) c[j] x[j]`, at targets off the unknowns."""
        points, shape = self._targets(targets)
        return self._sum("hss_evaluate", points, self._vectors("x", x), shape, progress)

    def evaluate_transpose(self, targets: ArrayLike, u: ArrayLike, *, progress: Progress = False) -> Array:
        """The transpose of `evaluate`. On a grid the result has the grid's shape, but a loaded solver's is flat."""
        points, shape = self._targets(targets)
        strengths = Columns("u", u, self.dtype, [shape])
        return self._sum("hss_evaluate_transpose", points, strengths, self._transposed_shape, progress)

    def evaluate_on_grid(self, x: ArrayLike, *, progress: Progress = False) -> Array:
        """The field at every grid point by FFT, with the diagonal and the corrections of the quadrature."""
        return self._map("hss_evaluate_on_grid", [], self._vectors("x", x), progress)

    def field(self, targets: ArrayLike, x: ArrayLike, *, progress: Progress = False) -> Array:
        """The volume potential of `c x` for a built-in kernel, to the order of its rule, at targets anywhere."""
        points, shape = self._targets(targets)
        return self._sum("hss_field", points, self._vectors("x", x), shape, progress)

    def far_field(self, angles: ArrayLike, x: ArrayLike, *, progress: Progress = False) -> Array:
        """For the built-in Helmholtz kernel: the field at distance `r` tends to this times `exp(ikr) / sqrt(r)`."""
        array = typed("angles", angles, float)
        shape = array.shape + self._component_axis
        return self._sum("hss_far_field", packed(array.ravel()), self._vectors("x", x), shape, progress)

    # Facts about the solver.

    def log_determinant(self, *, progress: Progress = False) -> tuple[float, float]:
        """The logarithm of the determinant's modulus, and its argument in radians."""
        log_abs, phase = ctypes.c_double(), ctypes.c_double()
        self._handle.read("hss_log_determinant", ctypes.byref(log_abs), ctypes.byref(phase), progress=progress)
        return log_abs.value, phase.value

    def estimate_memory(self, *, progress: Progress = False) -> int:
        """The most bytes that `factor` is expected to hold. It finds the skeletons, but factors nothing."""
        peak = ctypes.c_int64()
        self._handle.read("hss_estimate_memory", ctypes.byref(peak), progress=progress)
        return peak.value

    def stat(self, name: str) -> float:
        """A statistic by its name in the header: "factor_bytes" is `HSS_STAT_FACTOR_BYTES`."""
        value = ctypes.c_double()
        self._handle.read("hss_get_stat", option("name", name, _STATS, "STAT_"), ctypes.byref(value))
        return value.value

    def report(self) -> str:
        """A table of the factor's sizes, ranks and times by level, or else the reason why there is none."""
        with self._handle.borrow() as pointer:
            return str(library.hss_report(pointer), "utf-8")

    # The way to the C functions.

    def _map(self, function: str, before: list[Any], given: Columns, progress: Progress) -> Array:
        """Calls a function from vectors to like vectors."""
        room, result = given.room(given.shape)
        self._handle.read(function, *before, *given.arguments(room), progress=progress)
        return result

    def _solve(
        self, function: str, before: list[Any], f: ArrayLike, after: list[Any], progress: Progress
    ) -> tuple[Array, float]:
        """Calls a function that solves, and gives the residual in its last argument."""
        given = self._vectors("f", f)
        room, x = given.room(given.shape)
        residual = ctypes.c_double(math.nan)
        arguments = [*before, *given.arguments(room), *after, ctypes.byref(residual)]
        try:
            self._handle.read(function, *arguments, progress=progress)
        except AccuracyError as error:
            if not math.isnan(residual.value):
                error.x, error.residual = x, residual.value
            raise
        return x, residual.value

    def _sum(self, function: str, places: Array, given: Columns, shape: Shape, progress: Progress) -> Array:
        """Calls a function of targets or angles, whose results have that shape. The vectors share its set-up."""
        room, result = given.room(shape)
        self._handle.read(function, len(places), places, *given.arguments(room), progress=progress)
        return result

    def _set_callback(
        self, name: str, function: Function | None, width: int, flags: int, thread_safe: bool, user_data: object
    ) -> None:
        kind = name.removeprefix("image_")
        pointer = compiled(kind, function)
        check_user_data(user_data, pointer)
        if pointer is not None:
            flags += _flags(thread_safe=thread_safe)
        elif function is not None:
            pointer = wrap(kind, function, self.dtype, width, self.components)
        self._handle.set_callback(f"hss_set_{name}", pointer, user_data, flags, keep=function)

    def _vectors(self, name: str, given: ArrayLike) -> Columns:
        return Columns(name, given, self.dtype, self._shapes)

    def _coefficients(self, **given: Coefficient) -> list[Array | None]:
        def vector(name: str, value: ArrayLike) -> Array:
            array = typed(name, value, self.dtype)
            if array.shape not in [(), self._component_axis, *self._shapes]:
                wanted = " or ".join(map(str, dict.fromkeys(self._shapes)))
                raise ArgumentError(f"{name} has shape {array.shape}, but must be one number or have {wanted}")
            return packed(array if array.size == self.unknowns else np.tile(array, self.unknowns // array.size))

        return [None if value is None else vector(name, value) for name, value in given.items()]

    def _blocks(self, **given: Coefficient) -> list[Array | None]:
        block = (self.components, self.components)
        shapes = [shape + block for shape in [(), *self._tree_shapes]]

        def by_columns(name: str, value: ArrayLike) -> Array:
            array = typed(name, value, self.dtype)
            if array.shape not in shapes:
                raise ArgumentError(f"{name} has shape {array.shape}, but must have {' or '.join(map(str, shapes))}")
            return packed(np.broadcast_to(array.reshape(-1, *block), shapes[1]).swapaxes(1, 2))

        return [None if value is None else by_columns(name, value) for name, value in given.items()]

    def _targets(self, targets: ArrayLike) -> tuple[Array, Shape]:
        array, dim = typed("targets", targets, float), self._dim
        if dim == 1 and array.ndim < 2:
            array = array[..., None]
        if array.shape[-1:] != (dim,):
            raise ArgumentError(f"targets has shape {array.shape}, but must have (..., {dim})")
        return packed(array.reshape(-1, dim)), array.shape[:-1] + self._component_axis

    def _operator(self, apply: Callable[..., Array]) -> "LinearOperator":
        from ._operators import linear_operator

        return linear_operator(apply, self.unknowns, self.dtype)


def _flags(**claims: bool) -> int:
    return sum(CONSTANTS[name.upper()] for name, claimed in claims.items() if claimed)


def _op(op: Op) -> int:
    if op not in OPS:
        raise ArgumentError(f"op is {op!r}, but must be 'N', 'T' or 'H'")
    return OPS.index(op)


def _encoded(path: Path) -> bytes:
    if b"\0" in (encoded := os.fsencode(path)):
        raise ArgumentError("the path has a null character")
    return encoded
