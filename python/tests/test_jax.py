"""JAX's transformations of a response, against finite differences and the scene's own calls."""

import subprocess
import sys
from collections.abc import Callable

import hsssolve
import hsssolve.jax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

jax.config.update("jax_enable_x64", True)

RANDOM = np.random.default_rng(0)
IMAGE, DIRECTION = 1.3 + 0.5 * RANDOM.random((5, 6)), RANDOM.standard_normal((5, 6))
PORTS = {"plane_waves": [0.2, 2.0], "total_field": [[1.5, 0.3], [0.1, 0.2], [-2.0, 1.0]]}


def make_scene(k: float = 4) -> hsssolve.Scene:
    scene = hsssolve.Scene(k, (-1, 1, -0.8, 0.8))
    scene.set_spacing(0.08)
    scene.set_accuracy(1e-9)
    return scene


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["eager", "jit"])
@pytest.mark.parametrize("has_alpha", [False, True])
def test_gradients_agree_with_differences(transform: Callable, has_alpha: bool) -> None:
    scenes = [make_scene(), make_scene(3)]

    # The first scene has two media in turn, so its gradients must each bring back their own.
    def loss(image: jax.Array) -> jax.Array:
        alpha = 1 / image if has_alpha else None
        pairs = [(scenes[0], image * (1 + 0.1j)), (scenes[0], image**2), (scenes[1], image)]
        return sum(jnp.sum(abs(hsssolve.jax.response(*pair, alpha, **PORTS) - 1j) ** 2) for pair in pairs)

    difference = (loss(IMAGE + 1e-4 * DIRECTION) - loss(IMAGE - 1e-4 * DIRECTION)) / 2e-4
    gradient = np.asarray(transform(jax.grad(loss))(IMAGE))
    assert gradient.dtype == float
    assert np.sum(gradient * DIRECTION) == pytest.approx(float(difference), rel=1e-4)


def test_batches_and_a_medium_that_was_set_meanwhile() -> None:
    scene, images = make_scene(), np.stack([IMAGE, 2 * IMAGE])
    field = jax.jit(jax.vmap(lambda image: hsssolve.jax.response(scene, image, **PORTS)))
    batch = np.asarray(field(images))
    scene.set_material(IMAGE)
    np.testing.assert_allclose(batch[0], scene.response(**PORTS).u, rtol=1e-7)
    np.testing.assert_allclose(field(images[1:])[0], batch[1], rtol=1e-7)


def test_single_precision() -> None:
    scene = make_scene()

    def loss(image: jax.Array) -> jax.Array:
        return hsssolve.jax.response(scene, image, point_sources=[2, 0], far_field=0.5).real

    with jax.enable_x64(False):
        single = np.asarray(jax.grad(loss)(IMAGE))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, jax.grad(loss)(IMAGE), atol=1e-5 * abs(single).max())


def test_faults_name_their_cause() -> None:
    scene = make_scene()
    field = jax.jit(lambda image: hsssolve.jax.response(scene, image, **PORTS))
    with pytest.raises(hsssolve.ArgumentError, match="an image has"):
        field(IMAGE[0])
    with pytest.raises(Exception, match="NaN"):
        field(IMAGE * np.nan).block_until_ready()
    scene.set_wavenumber(5)
    with pytest.raises(Exception, match="changed since"):
        field(IMAGE).block_until_ready()


def test_the_base_package_needs_no_jax() -> None:
    program = "import sys; sys.modules['jax'] = None; import hsssolve; print('imported'); import hsssolve.jax"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ended.stdout == "imported\n"
    assert "needs JAX" in ended.stderr
