"""Designs a flat lens by gradients: a slab of pixels, each between air and glass, that focuses a plane wave.

Lengths are in wavelengths. The design runs on a fixed coarse grid, and the scene's own grids then judge it.
"""

import hsssolve
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

BOX, PIXELS, FOCUS = (0.0, 1.5, -4.0, 4.0), (64, 12), (4.5, 0.0)
AIR, GLASS = 1.0, 2.25

scene = hsssolve.Scene(2 * np.pi, BOX)


def darkness(permittivity: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
    """Minus the intensity at the focus, and its gradient."""
    scene.set_material(permittivity.reshape(PIXELS))
    u = scene.response(plane_waves=0, total_field=FOCUS).u
    # A change du changes the intensity by 2 Re(conj(u) du).
    gradient = scene.gradient(2 * u.conj(), plane_waves=0, total_field=FOCUS).beta.real
    return -float(abs(u) ** 2), -gradient.ravel()


scene.set_spacing(1 / 12)
start = np.full(PIXELS, (AIR + GLASS) / 2).ravel()
best = minimize(darkness, start, jac=True, method="L-BFGS-B", bounds=[(AIR, GLASS)], options={"maxiter": 40})
lens = best.x.reshape(PIXELS)

scene.set_spacing(None)
scene.set_material(lens)
u, error = scene.response(plane_waves=0, total_field=FOCUS)
intensity = float(abs(u) ** 2)
print(f"the intensity at the focus is {intensity:.2f} times that of the wave, with an error of {error:.0e}")

x, y = np.meshgrid(np.linspace(-2, 8, 250), np.linspace(-5, 5, 250))
field = scene.response(plane_waves=0, total_field=np.stack([x, y], -1)).u
axes = plt.figure(figsize=(3, 3)).add_axes((0, 0, 1, 1))
axes.pcolormesh(x, y, abs(field), cmap="magma")
axes.imshow(lens, extent=BOX, origin="lower", cmap="Blues", zorder=2)
axes.set(xlim=(-2, 8), ylim=(-5, 5), xticks=[], yticks=[])
plt.savefig("lens_design.png")

# A thin lens that delays each ray just enough gives this intensity, by Kirchhoff's integral over its face.
depth, heights = FOCUS[0] - BOX[1], np.linspace(*BOX[2:], 1000)
distances = np.hypot(depth, heights)
ideal = ((BOX[3] - BOX[2]) * np.mean((1 + depth / distances) / 2 / np.sqrt(distances))) ** 2
print(f"an ideal thin lens gives {ideal:.2f}")
if intensity < ideal or abs(intensity + best.fun) > 0.01 * intensity:
    raise SystemExit("the design is worse than a thin lens, or than the coarse grid promised")
