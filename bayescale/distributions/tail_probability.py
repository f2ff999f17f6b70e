"""The distribution functions of the two symmetric mixtures, as PyTensor graphs that stay exact far into the tails."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayescale.theory.subordinators import FAMILIES

_ASYMPTOTIC = 25.0  # standard deviations, beyond which four terms of the normal tail's series are good to 1e-9
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2

# The trapezoidal rule for the lognormal mixture, in widths of the integrand about its mode. Its right flank is longer.
_STEP = 0.1
_NODES = np.arange(-8, 13, _STEP)

# A double-exponential rule on (0, ∞) for the stable one. It reaches from 1e-12 to 130, since the integrand may fall
# off as fast as a normal tail, or as slowly as exp(-x/4).
_GRID = np.arange(-3.25, 4.9, _STEP)
_OFFSETS = np.exp(_GRID - np.exp(-_GRID))
_LOG_WEIGHTS = np.log(_STEP * _OFFSETS * (1 + np.exp(-_GRID)))


def _log_normal_tail(u: Any) -> Any:
    near = pt.minimum(u, _ASYMPTOTIC)
    far = pt.maximum(u, _ASYMPTOTIC)
    series = pt.log1p(-(far**-2) + 3 * far**-4 - 15 * far**-6) - far**2 / 2 - pt.log(far) - _LOG_ROOT_TWO_PI
    return pt.switch(u < _ASYMPTOTIC, pt.log(pt.erfc(near / math.sqrt(2)) / 2), series)


def _lognormal_tail(distance: Any, alpha: Any) -> Any:
    """ln E[Φ(-distance exp(-σZ))]. The integrand peaks near Z = ω/2σ, with ω exp(ω) = 2σ² distance²."""
    sigma = 2 - alpha
    held = disconnected_grad(pt.maximum(sigma, 1e-12))
    argument = disconnected_grad(2 * (held * distance) ** 2)
    omega = pt.log1p(argument)
    for _ in range(4):  # Newton's steps for Lambert's function
        omega = omega / (1 + omega) * (1 + pt.log((argument + 1e-300) / (omega + 1e-300)))
    width = 1 / pt.sqrt(1 + omega)
    z = (omega / (2 * held))[..., None] + width[..., None] * _NODES
    terms = _log_normal_tail(distance[..., None] * pt.exp(-sigma[..., None] * z)) - z**2 / 2
    return pt.logsumexp(terms, axis=-1) + pt.log(_STEP * width) - _LOG_ROOT_TWO_PI


def _stable_tail(distance: Any, alpha: Any) -> Any:
    """The density of x = ln(distance²) is integrated away from its bulk: inwards from a small distance."""
    inner = distance < 1
    start = pt.log(distance**2 + 1e-30)
    x = start[..., None] + pt.switch(inner, -1.0, 1.0)[..., None] * _OFFSETS
    density = FAMILIES["stable"].mean_square(np.array(1.0)).log_density(x, alpha[..., None])
    log_mass = pt.logsumexp(density + _LOG_WEIGHTS, axis=-1)
    # Written as a multiple of the distance, the central mass keeps its slope at zero.
    central = pt.switch(inner, distance, 0.0) * pt.exp(pt.switch(inner, log_mass - start / 2, 0.0))
    return pt.switch(inner, pt.log1p(-central), log_mass) - math.log(2)


_LOG_TAILS = {"nln": _lognormal_tail, "stable": _stable_tail}


def log_cdf(family: str, value: Any, alpha: Any, scale: Any) -> Any:
    value = pt.as_tensor_variable(value).astype("float64")
    endless = pt.isinf(value)
    size = pt.switch(endless, 1.0, pt.switch(value < 0, -value, value))
    distance = size / (scale * FAMILIES[family].sd_per_scale)
    log_tail = _LOG_TAILS[family](distance, alpha)
    finite = pt.switch(value < 0, log_tail, pt.log1p(-pt.exp(log_tail)))
    return pt.switch(endless, pt.switch(value < 0, -np.inf, 0.0), finite)
