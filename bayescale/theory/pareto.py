"""The generalized Pareto law of excesses, smooth in its shape through 0."""

import numpy as np

from bayescale.theory.arrays import Array, as_float, namespace


def hazard(excess: Array, shape: Array, scale: Array) -> Array:
    """-ln P(X > excess); infinite past the end of the support."""
    xp = namespace(excess, shape, scale)
    z = as_float(xp, excess) / scale
    t = shape * z
    small = xp.abs(t) < 1e-4
    inside = t > -1
    safe = xp.where(small | ~inside, 1.0, t)
    return xp.where(inside, z * xp.where(small, 1 - t / 2 + t**2 / 3 - t**3 / 4, xp.log1p(safe) / safe), np.inf)


def log_density(excess: Array, shape: Array, scale: Array) -> Array:
    xp = namespace(excess, shape, scale)
    inside = (excess >= 0) & (shape * excess > -scale)
    return xp.where(inside, -xp.log(scale) - (1 + shape) * hazard(xp.where(inside, excess, 0.0), shape, scale), -np.inf)


def level(hazard: Array, shape: Array, scale: Array) -> Array:
    """The excess that is passed with probability exp(-hazard)."""
    xp = namespace(hazard, shape, scale)
    t = shape * hazard
    small = xp.abs(t) < 1e-4
    safe = xp.where(small, 1.0, t)
    return scale * hazard * xp.where(small, 1 + t / 2 + t**2 / 6 + t**3 / 24, xp.expm1(safe) / safe)
