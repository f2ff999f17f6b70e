"""Incomplete gamma integrals that JAX can differentiate twice in their order, which its own cannot be."""

import math

import numpy as np

from bayescale.theory.arrays import Array, namespace

#: Of terms, and of nodes. Fourteen would leave a relative error under 1e-9, but XLA vectorises no loop under sixteen.
_COUNT = 16
_TERMS = np.arange(2.0, 2 + _COUNT)
_SERIES = np.array([(-1) ** (k + 1) / math.factorial(k) for k in range(2, 2 + _COUNT)])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_COUNT)
_LAST = math.log(30.0)  # exp(-x) no longer counts
_NEARLY_FLAT = 1e-4  # of an exponent; below it, three terms of the series are exact to rounding


def decay_integral(rate: Array, width: Array) -> Array:
    """∫ exp(-rate t) dt from 0 to `width`, smooth through a rate of 0."""
    xp = namespace(rate, width)
    exponent = rate * width
    flat = xp.abs(exponent) < _NEARLY_FLAT
    small = xp.where(flat, exponent, 0.0)
    closed_form = -xp.expm1(-exponent) / xp.where(flat, 1.0, rate)
    return xp.where(flat, width * (1 - small / 2 + small**2 / 6), closed_form)


def power_integral(power: Array, start: Array, stop: Array) -> Array:
    """∫ x^(power-1) dx from exp(start) to exp(stop). It is taken from the end that counts, so the other may be far."""
    xp = namespace(power, start, stop)
    rising = power > 0
    return xp.exp(power * xp.where(rising, stop, start)) * decay_integral(xp.where(rising, power, -power), stop - start)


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
    power_law = xp.exp(-nu * start) * decay_integral(nu, stop - start)
    start = xp.where(start < _LAST, start, _LAST)
    stop = xp.where(stop < _LAST, stop, _LAST)
    log_x = start[..., None] + (stop - start)[..., None] * (_NODES + 1) / 2
    integrand = xp.exp(-nu[..., None] * log_x - xp.exp(log_x))
    return power_law - (stop - start) / 2 * (_WEIGHTS * integrand).sum(-1)


def mode_integral(nu: Array, start: Array, stop: Array) -> Array:
    """∫ x^(-ν-1) (1 - exp(-x)) dx from exp(start) to exp(stop), for -1 < ν < 1."""
    xp = namespace(nu, start, stop)
    # `where`, not `minimum`: a limit at exactly x = 1 must give its whole derivative to one side.
    below = _below_one(nu, xp.where(start < 0, start, 0.0), xp.where(stop < 0, stop, 0.0))
    above = _above_one(nu, xp.where(start < 0, 0.0, start), xp.where(stop < 0, 0.0, stop))
    return below + above


def gamma_integral(order: Array, start: Array, stop: Array) -> Array:
    """∫ x^(order-1) exp(-x) dx from exp(start) to exp(stop), for -1 < order < 1."""
    xp = namespace(order, start, stop)
    start = xp.where(start < _LAST, start, _LAST)
    stop = xp.where(stop < _LAST, stop, _LAST)
    return xp.maximum(power_integral(order, start, stop) - mode_integral(-order, start, stop), 0.0)
