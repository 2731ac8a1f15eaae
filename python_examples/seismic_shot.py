"""A shot over a layered earth with a free surface, at one frequency. Lengths are in metres, and y points up.

Flat layers have a known answer, an integral over plane waves, which checks the records. The picture has folded layers.
"""

import hsssolve
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

# Water, two sediments and bedrock. The depths are those of their floors, and Q tells how little each absorbs.
DEPTHS = np.array([300.0, 750, 1200])
SPEED, DENSITY = np.array([1500.0, 2000, 2800, 4200]), np.array([1000.0, 1900, 2200, 2600])
Q = np.array([1000.0, 80, 120, 200])
FREQUENCY, SHOT_DEPTH, RECEIVER_DEPTH = 8, 40, 60

# The water is the reference medium, in which alpha and beta are 1.
K = 2 * np.pi * FREQUENCY / SPEED[0]
ALPHA = DENSITY[0] / DENSITY
BETA = ALPHA * (SPEED[0] / SPEED) ** 2 * (1 + 1j / Q)

scene = hsssolve.Scene(K, (-500, 3500, -1600, 0))
scene.set_edges(top="soft", left="continued", right="continued", bottom="continued")


def unfolded(x: Reals, y: Reals, fold: float) -> Reals:
    """The depth that a point had before the layers rose into a dome."""
    return -y * (1 + fold * np.exp(-(((x - 1600) / 600) ** 2)))


def set_earth(fold: float) -> None:
    def layer(x: Reals, y: Reals) -> NDArray[np.intp]:
        return np.searchsorted(DEPTHS, unfolded(x, y, fold))

    scene.set_material(beta=lambda x, y: BETA[layer(x, y)], alpha=lambda x, y: ALPHA[layer(x, y)])


def over_flat_layers(offsets: Reals) -> NDArray[np.complex128]:
    # The path of the horizontal wavenumber dips below the poles of the guided waves.
    t = np.arange(0.5, 40_000) / 1000
    kx, step = K * (t - 0.02j * np.tanh(10 * t)), K * (1 - 0.2j * (1 - np.tanh(10 * t) ** 2)) / 1000
    kz = np.sqrt(K**2 * (BETA / ALPHA)[:, None] - kx**2)
    # This is the wave that comes up over the one that goes down, at the top of each layer in turn.
    echo = np.zeros_like(kx)
    for i in reversed(range(len(DEPTHS))):
        above, below = ALPHA[i] * kz[i], ALPHA[i + 1] * kz[i + 1]
        fresnel = (above - below) / (above + below)
        at_floor = (fresnel + echo) / (1 + fresnel * echo)
        echo = at_floor * np.exp(2j * kz[i] * np.diff(DEPTHS, prepend=0)[i])
    down = np.exp(1j * kz[0] * RECEIVER_DEPTH) + at_floor * np.exp(1j * kz[0] * (2 * DEPTHS[0] - RECEIVER_DEPTH))
    spectrum = np.sin(kz[0] * SHOT_DEPTH) * down / (kz[0] * (1 + echo))
    return np.cos(np.outer(offsets, kx)) @ (spectrum * step) / np.pi


shot, offsets = (0, -SHOT_DEPTH), np.linspace(200, 3000, 57)
set_earth(fold=0)
records, estimate = scene.response(point_sources=shot, total_field=[(x, -RECEIVER_DEPTH) for x in offsets])
known = over_flat_layers(offsets)
error = np.linalg.norm(records - known) / np.linalg.norm(known)
print(f"the records are off by {error:.1e}, and the scene expected {estimate:.1e}")

set_earth(fold=0.6)
x, y = np.meshgrid(np.linspace(-500, 3500, 400), np.linspace(-1600, 0, 160))
pressure = scene.response(point_sources=shot, total_field=np.stack([x, y], -1)).u
axes = plt.figure(figsize=(6, 2.4)).add_axes((0, 0, 1, 1))
axes.pcolormesh(x, y, pressure.real, cmap="RdBu_r", vmin=-0.15, vmax=0.15)
axes.contour(x, y, unfolded(x, y, 0.6), DEPTHS, colors="k", linewidths=0.5)
axes.axis("off")
plt.savefig("seismic_shot.png")

if not error < 3e-3:
    raise SystemExit("the records are not those of the layers")
