"""The numerical core of every variogram: the integral over modes."""

import math
from typing import NamedTuple

import numpy as np

from bayescale.theory.arrays import FAR, Array, as_float, namespace

_TERMS = np.arange(2.0, 15.0)
_SERIES = np.array([(-1) ** (k + 1) / math.factorial(k) for k in range(2, 15)])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_LAST = math.log(30.0)  # exp(-x) no longer counts


def _mode_integral(nu: Array, start: Array, stop: Array) -> Array:
    """∫ x^(-ν-1) (1 - exp(-x)) dx from exp(start) to exp(stop), for 0 < ν < 1.

    A series below x = 1 and Gauss-Legendre above it. The closed form needs the incomplete gamma function,
    which JAX cannot differentiate twice in its order.
    """
    xp = namespace(nu, start, stop)
    # `where`, not `minimum`: a limit at exactly x = 1 must give its whole derivative to one side.
    a = xp.where(start < 0, start, 0.0)
    b = xp.where(stop < 0, stop, 0.0)
    powers = _TERMS - nu[..., None]
    series = (_SERIES / powers * (xp.exp(powers * b[..., None]) - xp.exp(powers * a[..., None]))).sum(-1)
    below = series - xp.exp((1 - nu) * b) * xp.expm1((1 - nu) * (a - b)) / (1 - nu)

    a = xp.where(start < 0, 0.0, start)
    b = xp.where(stop < 0, 0.0, stop)
    above = -xp.exp(-nu * a) * xp.expm1(nu * (a - b)) / nu
    a = xp.where(a < _LAST, a, _LAST)
    b = xp.where(b < _LAST, b, _LAST)
    t = a[..., None] + (b - a)[..., None] * (_NODES + 1) / 2
    return below + above - (b - a) / 2 * (_WEIGHTS * xp.exp(-nu[..., None] * t - xp.exp(t))).sum(-1)


def log_length(length: Array) -> Array:
    """The logarithm of a cutoff that may be 0 or infinite."""
    xp = namespace(length)
    inside = (length > 0) & (length < np.inf)
    return xp.where(inside, xp.log(xp.where(inside, length, 1.0)), xp.where(length > 0, FAR, -FAR))


class Curve(NamedTuple):
    """A variogram as plain numbers, so that one compiled program serves every kind.

    γ(s) = nugget + A ∫ λ^(2H-1) [1 - exp(-c (s/λ)^p)] dλ between the cutoffs. `ratios` are the lengths
    along each axis, relative to those along the first.
    """

    A: Array
    H: Array
    log_lower: Array
    log_upper: Array
    p: Array
    c: Array
    nugget: Array
    ratios: Array

    def continuous(self, log_lag: Array) -> Array:
        """γ without the nugget."""
        xp = namespace(self, log_lag)
        nu = as_float(xp, 2 * self.H / self.p)
        log_x = xp.log(as_float(xp, self.c)) + self.p * log_lag
        integral = _mode_integral(nu, log_x - self.p * self.log_upper, log_x - self.p * self.log_lower)
        return self.A / self.p * xp.exp(nu * log_x) * integral

    def __call__(self, lag: Array) -> Array:
        xp = namespace(self, lag)
        lag = xp.abs(as_float(xp, lag))
        zero = lag <= 0
        return xp.where(zero, 0.0, self.nugget + self.continuous(xp.log(xp.where(zero, 1.0, lag))))

    def along(self, vectors: Array) -> Array:
        """γ at non-zero lag vectors, shaped (..., dim)."""
        xp = namespace(self, vectors)
        scaled = xp.asarray(vectors) / self.ratios[: vectors.shape[-1]]
        return self.nugget + self.continuous(xp.log((scaled**2).sum(-1)) / 2)

    def moment(self, power: Array) -> Array:
        """∫ λ^(power-1) dλ between the cutoffs. Times A, and with power = 2H, it is the sill."""
        xp = namespace(self, power)
        return -xp.exp(power * self.log_upper) * xp.expm1(power * (self.log_lower - self.log_upper)) / power
