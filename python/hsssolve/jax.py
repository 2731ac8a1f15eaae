"""A scene's response as a JAX function of its pixels. It needs the extra of that name: `pip install ".[jax]"`."""

import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array
from ._errors import ArgumentError, StateError
from ._scene import Scene, _Ports

try:
    import jax
    import jax.numpy as jnp
except ImportError as missing:
    raise ImportError('hsssolve.jax needs JAX: install the package with its extra "jax"') from missing

__all__ = ["response"]

_MEDIUM_CALLS = ("pixels", "material")
_SURROUNDINGS_CALLS = ("wavenumber", "layers", "periodic", "edge")
Images = tuple[jax.Array, ...]
Result = TypeVar("Result")


def response(
    scene: Scene,
    beta: jax.typing.ArrayLike,
    alpha: jax.typing.ArrayLike | None = None,
    *,
    plane_waves: ArrayLike | None = None,
    point_sources: ArrayLike | None = None,
    total_field: ArrayLike | None = None,
    scattered_field: ArrayLike | None = None,
    far_field: ArrayLike | None = None,
) -> jax.Array:
    """Gives the scene the images `beta` and `alpha`, and returns the field `u` of `Scene.response`.

    `jax.grad`, `jax.vjp`, `jax.jit` and `jax.vmap` pass through the images. The sources and receivers are constants.
    JAX runs the call later than it traces it, so the wavenumber and the surroundings must stay as they are. Give each
    wavenumber a scene of its own.
    """
    images = jnp.broadcast_arrays(*(jnp.asarray(image, complex) for image in (beta, alpha) if image is not None))
    if images[0].ndim != 2:
        raise ArgumentError(f"the medium has shape {images[0].shape}, but an image has (my, mx)")
    sources = _Ports(plane_waves=plane_waves, point_sources=point_sources)
    receivers = _Ports(total_field=total_field, scattered_field=scattered_field, far_field=far_field)
    ports: dict[str, Any] = {side.kind: side.data.copy() for side in (sources, receivers)}
    dtype, surroundings = images[0].dtype, _changes(scene, _SURROUNDINGS_CALLS)
    pixels = _PIXELS.setdefault(scene, _Pixels())

    def in_medium(images: Images, work: Callable[[], Result]) -> Result:
        with pixels.lock:
            if _changes(scene, _SURROUNDINGS_CALLS) != surroundings:
                raise StateError("the wavenumber or the surroundings have changed since JAX traced this response")
            pixels.set(scene, [np.array(image) for image in images])
            return work()

    def field_on_host(images: Images) -> Array:
        return in_medium(images, lambda: scene.response(**ports)).u.astype(dtype)

    def gradient_on_host(images: Images, weights: jax.Array) -> tuple[Array, ...]:
        found = in_medium(images, lambda: scene.gradient(weights, alpha=alpha is not None, **ports))
        return tuple(image.astype(dtype) for image in found if image is not None)

    @jax.custom_vjp
    def field(images: Images) -> jax.Array:
        result = jax.ShapeDtypeStruct(receivers.shape + sources.shape, dtype)  # type: ignore[no-untyped-call]
        return jax.pure_callback(field_on_host, result, images, vmap_method="sequential")

    def forward(images: Images) -> tuple[jax.Array, Images]:
        return field(images), images

    # JAX conjugates nothing in the cotangent of a holomorphic function, and neither does the scene.
    def backward(images: Images, weights: jax.Array) -> tuple[Images]:
        return (jax.pure_callback(gradient_on_host, images, images, weights, vmap_method="sequential"),)

    field.defvjp(forward, backward)
    return field(tuple(images))


class _Pixels:
    """The images that a scene was given last. It keeps its factor for the gradient unless it is given them again."""

    def __init__(self) -> None:
        # JAX may run its callbacks on several threads.
        self.lock = threading.Lock()
        self._images: list[Array] = []
        self._changes = 0

    def set(self, scene: Scene, images: list[Array]) -> None:
        if self._changes != _changes(scene, _MEDIUM_CALLS) or not np.array_equal(images, self._images):
            scene.set_material(*images)
            self._images, self._changes = images, _changes(scene, _MEDIUM_CALLS)


_PIXELS: weakref.WeakKeyDictionary[Scene, _Pixels] = weakref.WeakKeyDictionary()


def _changes(scene: Scene, settings: Sequence[str]) -> int:
    return sum(scene._handle.changes[f"hss_scene_set_{setting}"] for setting in settings)
