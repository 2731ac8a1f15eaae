"""The cross-sections of a gold wire in green light, in both polarizations, against Mie's series. Lengths are in nm."""

import hsssolve
import numpy as np
from numpy.typing import NDArray
from scipy.special import h1vp, hankel1, jv, jvp

K, RADIUS, GOLD = 2 * np.pi / 530, 50, -4.5 + 2.4j


def permittivity(x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.complex128]:
    return np.where(np.hypot(x, y) < RADIUS, GOLD, 1)


def mie_series(alpha: complex) -> NDArray[np.float64]:
    """Scattering, absorption and extinction. Each partial wave is continuous at the rim, and so is alpha du/dr."""
    n, index, z = np.arange(-12, 13), np.sqrt(GOLD), K * RADIUS
    inside = alpha * index * jvp(n, index * z) / jv(n, index * z)
    amplitudes = (inside * jv(n, z) - jvp(n, z)) / (inside * hankel1(n, z) - h1vp(n, z))
    scattering, extinction = 4 / K * np.sum(abs(amplitudes) ** 2), 4 / K * np.sum(amplitudes.real)
    return np.array([scattering, extinction - scattering, extinction])


def compare(polarization: str, known: NDArray[np.float64]) -> None:
    scattering, absorption, extinction, estimate = scene.cross_sections(0)
    error = np.linalg.norm(np.array([scattering, absorption, extinction]) - known) / np.linalg.norm(known)
    print(f"{polarization}: it scatters {scattering:.2f} nm and absorbs {absorption:.2f} nm")
    print(f"that is off by {error:.1e}, and the scene expected {estimate:.1e}")
    if estimate is None or error > 3 * estimate:
        raise SystemExit("the cross-sections are not those of the series")


scene = hsssolve.Scene(K, (-RADIUS, RADIUS, -RADIUS, RADIUS))
scene.set_material(beta=permittivity)
compare("the electric field along the wire", mie_series(alpha=1))
scene.set_material(alpha=lambda x, y: 1 / permittivity(x, y))
compare("the magnetic field along the wire", mie_series(alpha=1 / GOLD))
