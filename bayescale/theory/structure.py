"""A structure: the continuous part of a variogram along one axis. A variogram has one, or the sum of several.

A *blur* of length w turns the kernel exp(-(s/a)²) into (a/b) exp(-(s/b)²), with b² = a² + w². That is what a Gaussian
response does, and w is twice its standard deviation.
"""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from bayescale.theory.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_NUGGET_BELOW = 5.0  # a kernel this much shorter than every lag acts as a nugget
_TILT_BEYOND = 300.0  # and one this much longer as a tilt


class Pieces(NamedTuple):
    """A structure as the generator takes it: Gaussian kernels exp(-(s/ℓ)²), and spherical parts, which have none."""

    lengths: np.ndarray = np.zeros(0)
    variances: np.ndarray = np.zeros(0)
    sphericals: tuple[Any, ...] = ()


class Structure(Protocol):
    """A named tuple of numbers. Only NumPy's serve for `is_bounded`, `pieces` and `nearby`."""

    def continuous(self, log_lag: Array) -> Array:
        """γ."""

    @property
    def sill(self) -> Array: ...

    @property
    def integral_scale(self) -> Array: ...

    @property
    def log_reach(self) -> Array:
        """Of about the length beyond which γ grows no more."""

    def blurred(self, log_lag: Array, log_blur: Array) -> Array:
        """γ along a line, behind a blur."""

    def blurred_sill(self, log_blur: Array) -> Array: ...

    def pieces(self, shortest: float, longest: float) -> Pieces:
        """For lags between these. Kernels that would only act as a nugget or as a tilt may be left out."""

    def scaled(self, factor: Array) -> Self: ...

    def nearby(self) -> list[Self]:
        """With each parameter of its shape changed a little, in turn."""

    def conditions(self, is_blurred: bool) -> list[Array]:
        """All of which hold if its parameters are valid."""


def kernel_nodes(
    low: float, high: float, shortest: float, longest: float, panels_per_e: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights in ln ℓ, from `low` to `high`, for the kernels that matter between these lags."""
    low = max(low, np.log(shortest / _NUGGET_BELOW))
    high = min(high, np.log(_TILT_BEYOND * longest))
    if high <= low:
        return np.zeros(0), np.zeros(0)
    edges = np.linspace(low, high, int(np.ceil((high - low) * panels_per_e)) + 1)
    half = (edges[1] - edges[0]) / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), np.tile(half * _WEIGHTS, len(edges) - 1)
