"""The structure of a truncated power variogram: the modes between two cutoffs (Di Federico and Neuman, 1997)."""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from bayescale.theory.arrays import FAR, Array, as_float, namespace, switch
from bayescale.theory.integrals import mode_integral, power_integral
from bayescale.theory.modes import MODES, Modes
from bayescale.theory.structure import Pieces, kernel_nodes

#: At or below it, the shortest modes have infinite variance even when they are averaged.
LEAST_H = -0.5

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)  # in ln a; over six decades they leave an error near 1e-4
#: Modes this much shorter than the blur are white noise to it, and those this much longer than every lag are a tilt.
_LOG_MARGIN = math.log(30.0)
_LOG_SHORTEST_KERNEL = math.log(50.0)  # a mode has under 1/2,000 of its integral in kernels this much shorter


def log_length(length: Array) -> Array:
    """The logarithm of a cutoff that may be 0 or infinite."""
    xp = namespace(length)
    inside = (length > 0) & (length < np.inf)
    return xp.where(inside, xp.log(xp.where(inside, length, 1.0)), xp.where(length > 0, FAR, -FAR))


def _clipped(value: Array, low: Array, high: Array) -> Array:
    xp = namespace(value, low, high)
    return xp.where(value < low, low, xp.where(value > high, high, value))


def _kernels(shape: Modes, H: Array, log_lower: Array, log_upper: Array) -> tuple[Array, Array]:
    """The lengths a and the variances of the kernels that make up the modes between these two, for A = 1."""
    xp = namespace(H, log_lower, log_upper)
    H, log_lower, log_upper = (as_float(xp, part)[..., None] for part in (H, log_lower, log_upper))
    start, stop = shape.kernel_range(log_lower, log_upper)
    start = xp.maximum(start, log_lower - _LOG_SHORTEST_KERNEL)
    log_a = start + (stop - start) * (_NODES + 1) / 2
    return xp.exp(log_a), shape.kernel_density(log_a, H, log_lower, log_upper) * (stop - start) * _WEIGHTS / 2


class Band(NamedTuple):
    """γ(s) = A ∫ λ^(2H-1) [1 - exp(-c (s/λ)^p)] dλ between the cutoffs. With none, it is a power law."""

    A: Array
    H: Array
    log_lower: Array
    log_upper: Array
    p: Array
    c: Array

    def continuous(self, log_lag: Array) -> Array:
        xp = namespace(self, log_lag)
        nu = as_float(xp, 2 * self.H / self.p)
        log_x = xp.log(as_float(xp, self.c)) + self.p * log_lag
        integral = mode_integral(nu, log_x - self.p * self.log_upper, log_x - self.p * self.log_lower)
        return self.A / self.p * xp.exp(nu * log_x) * integral

    def _moment(self, power: Array) -> Array:
        """∫ λ^(power-1) dλ between the cutoffs."""
        return power_integral(power, self.log_lower, self.log_upper)

    @property
    def sill(self) -> Array:
        return self.A * self._moment(2 * self.H)

    @property
    def integral_scale(self) -> Array:
        return self._moment(1 + 2 * self.H) / self._moment(2 * self.H)

    @property
    def log_reach(self) -> Array:
        return self.log_upper

    def _blurred_kernels(self, log_blur: Array, log_longest: Array) -> tuple[Array, Array]:
        """b² and the variance of each, for A = 1 and the modes up to this length. The first holds the shortest."""
        xp = namespace(self, log_blur, log_longest)
        log_shortest = _clipped(log_blur - _LOG_MARGIN, self.log_lower, log_longest)
        shapes = list(MODES.values())
        index = sum(position * (self.p == shape.p) for position, shape in enumerate(shapes))
        a, variances = switch(index, [partial(_kernels, shape) for shape in shapes], self.H, log_shortest, log_longest)
        blur = xp.exp(as_float(xp, log_blur))[..., None]
        b_squared = a**2 + blur**2
        # A mode of any shape has the integral scale λ, and a kernel has a √π / 2.
        white = power_integral(2 * self.H + 1, self.log_lower, log_shortest)[..., None] * 2 / math.sqrt(math.pi)
        return (
            xp.concatenate([blur**2, b_squared], -1),
            xp.concatenate([white / blur, variances * a / xp.sqrt(b_squared)], -1),
        )

    def blurred(self, log_lag: Array, log_blur: Array) -> Array:
        xp = namespace(self, log_lag, log_blur)
        log_reach = xp.maximum(log_lag.max(), log_blur + _LOG_MARGIN) + _LOG_MARGIN
        log_longest = _clipped(log_reach, self.log_lower, self.log_upper)
        b_squared, variances = self._blurred_kernels(log_blur, log_longest)
        square = xp.exp(2 * log_lag)
        within_reach = -(xp.expm1(-square[..., None] / b_squared) * variances).sum(-1)
        # Longer modes rise as c (s/λ)^p. The blur rounds that off over its mean displacement, which is exact for p = 2.
        displacement = xp.exp(log_blur) / math.sqrt(math.pi)
        rise = displacement**self.p * xp.expm1(self.p / 2 * xp.log1p(square / displacement**2))
        beyond = self.c * rise * power_integral(2 * self.H - self.p, log_longest, self.log_upper)
        return self.A * (within_reach + beyond)

    def blurred_sill(self, log_blur: Array) -> Array:
        _, variances = self._blurred_kernels(log_blur, self.log_upper)
        return self.A * variances.sum()

    def pieces(self, shortest: float, longest: float) -> Pieces:
        modes = next(shape for shape in MODES.values() if (shape.p, shape.c) == (self.p, self.c))
        low, high = modes.kernel_range(float(self.log_lower), float(self.log_upper))
        log_ell, weights = kernel_nodes(low, high, shortest, longest)
        density = modes.kernel_density(log_ell, np.float64(self.H), self.log_lower, self.log_upper)
        return Pieces(np.exp(log_ell), float(self.A) * density * weights)

    def scaled(self, factor: Array) -> Self:
        return self._replace(A=self.A * factor)

    def nearby(self) -> list[Self]:
        toward_the_middle = 0.04 if self.p / 4 > self.H else -0.04
        return [
            self._replace(H=self.H + toward_the_middle * self.p),
            self._replace(log_lower=self.log_lower - 0.25),
            self._replace(log_upper=self.log_upper + 0.5),
        ]

    def conditions(self, is_blurred: bool) -> list[Array]:
        return [
            self.A > 0,
            self.H > LEAST_H,
            (self.H > 0) | (self.log_lower > -FAR) | np.array(is_blurred),
            self.p / 2 > self.H,
            self.log_lower < self.log_upper,
        ]
