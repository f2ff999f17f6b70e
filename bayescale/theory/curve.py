"""The numerical core of every variogram: the integral over modes."""

from typing import NamedTuple, Self

import numpy as np

from bayescale.data.frame import Frame
from bayescale.theory.arrays import FAR, Array, as_float, namespace
from bayescale.theory.integrals import mode_integral, power_integral

#: At or below it, the shortest modes have infinite variance even when they are averaged.
LEAST_H = -0.5


def log_length(length: Array) -> Array:
    """The logarithm of a cutoff that may be 0 or infinite."""
    xp = namespace(length)
    inside = (length > 0) & (length < np.inf)
    return xp.where(inside, xp.log(xp.where(inside, length, 1.0)), xp.where(length > 0, FAR, -FAR))


class Curve(NamedTuple):
    """A variogram as plain numbers, so that one compiled program serves every kind.

    γ(s) = nugget + A ∫ λ^(2H-1) [1 - exp(-c (s/λ)^p)] dλ between the cutoffs. `ratios` and `rotation` are
    those of its `Frame`.
    """

    A: Array
    H: Array
    log_lower: Array
    log_upper: Array
    p: Array
    c: Array
    nugget: Array
    ratios: Array
    rotation: Array = None

    @property
    def frame(self) -> Frame:
        return Frame(self.ratios, self.rotation)

    def continuous(self, log_lag: Array) -> Array:
        """γ without the nugget."""
        xp = namespace(self, log_lag)
        nu = as_float(xp, 2 * self.H / self.p)
        log_x = xp.log(as_float(xp, self.c)) + self.p * log_lag
        integral = mode_integral(nu, log_x - self.p * self.log_upper, log_x - self.p * self.log_lower)
        return self.A / self.p * xp.exp(nu * log_x) * integral

    def __call__(self, lag: Array) -> Array:
        xp = namespace(self, lag)
        lag = xp.abs(as_float(xp, lag))
        zero = lag <= 0
        return xp.where(zero, 0.0, self.nugget + self.continuous(xp.log(xp.where(zero, 1.0, lag))))

    def along(self, vectors: Array) -> Array:
        """γ at non-zero lag vectors, shaped (..., dim)."""
        xp = namespace(self, vectors)
        scaled = self.frame.isotropic(xp.asarray(vectors))
        return self.nugget + self.continuous(xp.log((scaled**2).sum(-1)) / 2)

    def moment(self, power: Array) -> Array:
        """∫ λ^(power-1) dλ between the cutoffs. Times A, and with power = 2H, it is the sill."""
        return power_integral(power, self.log_lower, self.log_upper)

    @property
    def variance(self) -> Array:
        """The sill with the nugget."""
        return self.A * self.moment(2 * self.H) + self.nugget

    def scaled(self, factor: Array) -> Self:
        return self._replace(A=self.A * factor, nugget=self.nugget * factor)
