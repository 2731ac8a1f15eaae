"""Finds a resonance of a silicon ring and its Q, and checks both against Bessel's series.

A resonance is a pole of the response at a complex wavenumber. A rational function through a few real wavenumbers finds
it, although none of them lies on the narrow peak. Lengths are in micrometres.
"""

import hsssolve
import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial.polynomial import polyroots, polyvander
from numpy.typing import NDArray
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp, yv, yvp

INDEX, INNER, OUTER = 2.8, 0.75, 1.0
SOURCE, RECEIVER = (0.9, 0.0), (-0.88, 0.0)


def permittivity(x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where((INNER < np.hypot(x, y)) & (np.hypot(x, y) < OUTER), INDEX**2, 1.0)


scene = hsssolve.Scene(1, (-OUTER, OUTER, -OUTER, OUTER))
scene.set_material(permittivity)
scene.set_accuracy(1e-4)


def response(k: float) -> complex:
    scene.set_wavenumber(k)
    return complex(scene.response(point_sources=SOURCE, total_field=RECEIVER).u)


def nearest_pole(middle: float, reach: float) -> complex:
    """It fits `u = p / q` to eight wavenumbers, where `p` has the degree 3 and `q` the degree 2."""
    steps = np.linspace(-1, 1, 8)
    u = np.array([response(middle + reach * step) for step in steps])
    equations = np.hstack([u[:, None] * polyvander(steps, 2), polyvander(steps, 3)])
    q = np.linalg.svd(equations)[2][-1, :3].conj()
    return complex(middle + reach * min(polyroots(q), key=abs))


def mismatch(k: complex, order: int) -> complex:
    """It vanishes where an outgoing wave of that angular order needs no source."""
    rows = []
    for radius, air, slope in [(INNER, jv, jvp), (OUTER, hankel1, h1vp)]:
        ratio, z = slope(order, k * radius) / air(order, k * radius), INDEX * k * radius
        rows.append([INDEX * derivative(order, z) - ratio * f(order, z) for f, derivative in [(jv, jvp), (yv, yvp)]])
    return complex(np.linalg.det(rows))


# The first fit looks for the resonance around a wavelength of 1.55, and the second closes in.
pole = nearest_pole(2 * np.pi / 1.55, 0.2)
pole = nearest_pole(pole.real, 0.03)

# The field at the resonance is the mode, whose waves around the ring give its order.
scene.set_wavenumber(pole.real)
scene.set_accuracy(1e-2)
circle = 0.9 * np.exp(1j * np.linspace(0.1, 2 * np.pi + 0.1, 64, endpoint=False))
around = scene.response(point_sources=SOURCE, total_field=np.stack([circle.real, circle.imag], -1)).u
order = int(np.argmax(abs(np.fft.fft(around))[:32]))
known = newton(mismatch, pole, args=(order,))
for name, k in [("the scene", pole), (f"the series of order {order}", known)]:
    print(f"{name} gives the wavelength {2 * np.pi / k.real:.6f} and Q = {-k.real / (2 * k.imag):.1f}")

x, y = np.meshgrid(*[np.linspace(-1.5, 1.5, 200)] * 2)
mode = scene.response(point_sources=SOURCE, total_field=np.stack([x, y], -1)).u.imag
axes = plt.figure(figsize=(3, 3)).add_axes((0, 0, 1, 1))
axes.pcolormesh(x, y, mode, cmap="RdBu_r")
axes.contour(x, y, np.hypot(x, y), [INNER, OUTER], colors="k", linewidths=0.5)
axes.axis("off")
plt.savefig("ring_resonance.png")

if abs(pole - known) > 0.02 * abs(known.imag):
    raise SystemExit("the resonance is not that of the series")
