"""A Gaussian field cut at a level."""

import math

import numpy as np

from bayescale.theory.arrays import Array, namespace

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def crossing_probability(level: Array, lag_over_width: Array) -> Array:
    """The chance that two points lie on opposite sides of `level`, for noise smoothed by a Gaussian kernel.

    The correlation is ρ = exp(-s²/4w²), and the chance is 4 T(level, √((1-ρ)/(1+ρ))), with Owen's T.
    """
    xp = namespace(level, lag_over_width)
    fall = -xp.expm1(-(lag_over_width**2) / 4)
    limit = xp.sqrt(fall / (2 - fall))
    t = 1 + (limit[..., None] * (_NODES + 1) / 2) ** 2
    return limit / math.pi * (_WEIGHTS * xp.exp(-(level**2) * t / 2) / t).sum(-1)
