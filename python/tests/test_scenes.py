"""The scene's arrays, materials and exceptions. The Rust tests hold its fields to known answers."""

from collections.abc import Callable
from typing import Any

import hsssolve
import numba
import numpy as np
import pytest
from hsssolve import ArgumentError, Scene, StateError
from problem import assert_close
from scipy.special import hankel1

K, BOX = 4, (-0.75, 0.75, -0.5, 0.5)
IMAGE = np.array([[1.2, 1.2, 2], [1.2, 1.2, 1.2]])
ANGLES = np.array([0.3, 2.0])
POINTS = np.array([[1, 0.5], [-2, 0], [0.1, 0.2]])


def corner(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The medium of `IMAGE`. A transposed or flipped image would differ."""
    return np.where((x > 0.25) & (y < 0), 2, 1.2)


def scene_of(*medium: Any, **named: Any) -> Scene:
    scene = Scene(K, BOX)
    scene.set_material(*medium, **named)
    return scene


def test_a_function_an_image_and_a_compiled_material_agree() -> None:
    @numba.cfunc("int32(int64, voidptr, voidptr, voidptr, voidptr)")
    def compiled(n: int, points: Any, alpha: Any, beta: Any, user_data: Any) -> int:
        places, values = numba.carray(points, (n, 2), np.float64), numba.carray(beta, n, np.complex128)
        for i in range(n):
            values[i] = 2 if places[i, 0] > 0.25 and places[i, 1] < 0 else 1.2
        return 0

    def pattern(*medium: Any, **named: Any) -> np.ndarray:
        return scene_of(*medium, **named).response(plane_waves=ANGLES, far_field=[0, 1, 4]).u

    assert_close(pattern(IMAGE), pattern(corner), 6e-3)
    assert_close(pattern(alpha=IMAGE), pattern(alpha=corner), 6e-3)
    assert_close(pattern(compiled, thread_safe=True), pattern(corner), 1e-6)


def test_the_field_has_the_axes_of_the_receivers_and_then_of_the_sources() -> None:
    vacuum, receivers = scene_of(1), np.random.default_rng(0).uniform(-1, 1, (4, 5, 2))
    u, error = vacuum.response(point_sources=POINTS, total_field=receivers)
    assert_close(u, 0.25j * hankel1(0, K * np.linalg.norm(receivers[:, :, None] - POINTS, axis=-1)), 3e-3)
    assert error <= 1e-3
    assert vacuum.response(plane_waves=0, total_field=(1, 2)).u.shape == ()
    assert vacuum.response(plane_waves=ANGLES, total_field=np.empty((0, 2))).u.shape == (0, 2)


def test_gradients_have_the_shape_of_the_image() -> None:
    scene, weights, ports = scene_of(), np.arange(6).reshape(3, 2) + 1j, {"plane_waves": ANGLES, "total_field": POINTS}
    scene.set_spacing(0.1)
    scene.set_accuracy(1e-8)

    def total(beta: np.ndarray, alpha: np.ndarray) -> complex:
        scene.set_material(beta, alpha)
        u, error = scene.response(**ports)
        assert error is None
        return np.sum(weights * u)

    step = 1e-3 * (np.arange(6) == 1).reshape(2, 3)
    differences = [total(IMAGE + sign * step, 1 / IMAGE) * sign / 2e-3 for sign in (1, -1)]
    in_alpha = [total(IMAGE, 1 / IMAGE + sign * step) * sign / 2e-3 for sign in (1, -1)]
    total(IMAGE, 1 / IMAGE)
    gradient = scene.gradient(weights, alpha=True, **ports)
    assert_close(np.array([gradient.beta[0, 1], gradient.alpha[0, 1]]), np.sum([differences, in_alpha], 1), 1e-3)
    assert scene.gradient(1, **ports).alpha is None
    assert scene.stat("spacing") == pytest.approx(0.1)


def test_surroundings() -> None:
    with scene_of(1) as scene:
        scene.set_periodic(0)
        scene.set_layers([-0.5], beta=[2.25, 1])
        assert scene.orders(-np.pi / 2, range(-1, 2)).efficiencies[:, 1] == pytest.approx([0.04, 0.96], abs=3e-3)
        scene.set_edges(bottom="hard")
        assert scene.orders(-np.pi / 2).efficiencies[:, 0] == pytest.approx([1, 0], abs=3e-3)
    with pytest.raises(StateError, match="closed"):
        scene.set_periodic(1)


def test_the_contrast_keeps_the_integral_and_the_centre_of_the_medium() -> None:
    q, order = scene_of(corner).contrast(60, 50, spacing=0.05, origin=(-1.5, -1.2))
    x, y = hsssolve.Grid(60, 50, spacing=0.05, origin=(-1.5, -1.2)).coordinates()
    assert order == 10
    assert 0.05**2 * np.array([q.sum(), (q * x).sum(), (q * y).sum()]) == pytest.approx([0.5, 0.1, -0.05], abs=2e-3)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda s: Scene(K, BOX[:3]), ArgumentError, "must have four"),
        (lambda s: Scene(K + 1j, BOX), TypeError, "k is complex"),
        (lambda s: s.set_material(IMAGE[0]), ArgumentError, "an image has"),
        (lambda s: s.set_material(corner, IMAGE), TypeError, "both alike"),
        (lambda s: s.set_layers([0], beta=[1, 2, 3]), ArgumentError, "for each layer"),
        (lambda s: s.set_edges(top="wall"), ArgumentError, "top"),
        (lambda s: s.response(plane_waves=0), TypeError, "exactly one"),
        (lambda s: s.response(plane_waves=0, total_field=POINTS.T), ArgumentError, r"\(\.\.\., 2\)"),
        (lambda s: s.response(point_sources=POINTS, total_field=POINTS), ArgumentError, "infinite"),
        (lambda s: s.response(plane_waves=0, far_field=0, progress=lambda _: True), hsssolve.CancelledError, "cancel"),
        (lambda s: s.gradient(1, plane_waves=0, far_field=0), StateError, "pixels"),
        (lambda s: s.gradient([1, 2], plane_waves=0, far_field=0), ArgumentError, "weights has shape"),
        (lambda s: s.orders(1), StateError, "periodic"),
    ],
)
def test_bad_input_loses_nothing(call: Callable, error: type[Exception], cause: str) -> None:
    scene = scene_of(corner)
    with pytest.raises(error, match=cause):
        call(scene)
    scattering, absorption, extinction, _ = scene.cross_sections(ANGLES)
    assert_close(scattering, extinction, 6e-3)


@pytest.mark.parametrize(
    ("material", "error", "cause"),
    [
        (lambda x, y: 1 / 0, ZeroDivisionError, "division"),
        (lambda x, y: np.where(x > 0, np.nan, 2), hsssolve.NotFiniteError, "NaN"),
        (lambda x, y: np.ones((len(x), 2)), ArgumentError, "shape"),
    ],
)
def test_a_material_that_fails(material: Callable, error: type[Exception], cause: str) -> None:
    with pytest.raises(error, match=cause):
        scene_of(material).cross_sections(0)


def test_an_accuracy_out_of_reach_leaves_the_best_result() -> None:
    scene = scene_of(alpha=corner)
    known = scene.response(plane_waves=ANGLES, far_field=ANGLES).u
    scene.set_accuracy(1e-10)
    scene.set_memory_limit(1e8)
    with pytest.raises((hsssolve.AccuracyError, hsssolve.OutOfMemoryError)) as failure:
        scene.response(plane_waves=ANGLES, far_field=ANGLES)
    assert_close(failure.value.best.u, known, 6e-3)
    assert 1e-10 < failure.value.best.error < 1e-2
