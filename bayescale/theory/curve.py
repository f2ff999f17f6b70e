"""The numerical core of every variogram: the integral over modes."""

import math
from typing import NamedTuple

import numpy as np

from bayescale.theory.arrays import FAR, Array, as_float, namespace

# Fourteen terms and fourteen nodes each leave a relative error under 1e-9.
_TERMS = np.arange(2.0, 15.0)
_SERIES = np.array([(-1) ** (k + 1) / math.factorial(k) for k in range(2, 15)])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_LAST = math.log(30.0)  # exp(-x) no longer counts


def _below_one(nu: Array, start: Array, stop: Array) -> Array:
    """By the series of 1 - exp(-x). Its first term is taken apart, since it nears 0/0 as ν nears 1."""
    xp = namespace(nu, start, stop)
    first = -xp.exp((1 - nu) * stop) * xp.expm1((1 - nu) * (start - stop)) / (1 - nu)
    powers = _TERMS - nu[..., None]
    changes = xp.exp(powers * stop[..., None]) - xp.exp(powers * start[..., None])
    return (_SERIES / powers * changes).sum(-1) + first


def _above_one(nu: Array, start: Array, stop: Array) -> Array:
    """The power law in closed form, less the part with exp(-x), by Gauss-Legendre in ln x."""
    xp = namespace(nu, start, stop)
    power_law = -xp.exp(-nu * start) * xp.expm1(nu * (start - stop)) / nu
    start = xp.where(start < _LAST, start, _LAST)
    stop = xp.where(stop < _LAST, stop, _LAST)
    log_x = start[..., None] + (stop - start)[..., None] * (_NODES + 1) / 2
    integrand = xp.exp(-nu[..., None] * log_x - xp.exp(log_x))
    return power_law - (stop - start) / 2 * (_WEIGHTS * integrand).sum(-1)


def _mode_integral(nu: Array, start: Array, stop: Array) -> Array:
    """∫ x^(-ν-1) (1 - exp(-x)) dx from exp(start) to exp(stop), for 0 < ν < 1.

    The closed form needs the incomplete gamma function, which JAX cannot differentiate twice in its order.
    """
    xp = namespace(nu, start, stop)
    # `where`, not `minimum`: a limit at exactly x = 1 must give its whole derivative to one side.
    below = _below_one(nu, xp.where(start < 0, start, 0.0), xp.where(stop < 0, stop, 0.0))
    above = _above_one(nu, xp.where(start < 0, 0.0, start), xp.where(stop < 0, 0.0, stop))
    return below + above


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
