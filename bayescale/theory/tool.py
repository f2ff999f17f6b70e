"""The rock's variogram as a logging tool records it: blurred by a Gaussian response, with noise added.

A response's *length* is that of the running mean with the same spread: √12 standard deviations. Blurring turns the
kernel exp(-(s/a)²) into (a/b) exp(-(s/b)²), with b² = a² + length²/3, and every mode is a mixture of such kernels.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from bayescale.data.frame import Frame
from bayescale.theory.arrays import FAR, Array, as_float, namespace, switch
from bayescale.theory.curve import Curve
from bayescale.theory.integrals import power_integral
from bayescale.theory.modes import MODES, Modes

#: At H = 1/2, a response blurs exactly as a lower cutoff that is this many times shorter.
TOOL_PER_CUTOFF = math.sqrt(12 / math.pi)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)  # in ln a; over six decades they leave an error near 1e-4
#: Modes this much shorter than the blur are white noise to it, and those this much longer than every lag are a tilt.
_LOG_MARGIN = math.log(30.0)
_LOG_NOISE_REACH = math.log(4.0)  # in lengths of its filter, where the correlation is 1e-21
_LOG_SHORTEST_KERNEL = math.log(50.0)  # a mode has under 1/2,000 of its integral in kernels this much shorter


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


class Recorded(NamedTuple):
    """It stands wherever a `Curve` does along a log. The rock's nugget is the tool's noise, which is not blurred."""

    rock: Curve
    log_length: Array  #: of the response
    log_noise_length: Array = -FAR  #: of the filter that the noise has been through; white noise has none

    @property
    def frame(self) -> Frame:
        return self.rock.frame

    @property
    def _log_blur(self) -> Array:
        """ln √(b² - a²)."""
        return self.log_length - math.log(3) / 2

    def scaled(self, factor: Array) -> Self:
        return self._replace(rock=self.rock.scaled(factor))

    def _blurred_kernels(self, log_longest: Array) -> tuple[Array, Array]:
        """b² and the variance of each, for A = 1 and the modes up to this length. The first holds the shortest."""
        rock = self.rock
        xp = namespace(self, log_longest)
        log_shortest = _clipped(self._log_blur - _LOG_MARGIN, rock.log_lower, log_longest)
        shapes = list(MODES.values())
        index = sum(position * (rock.p == shape.p) for position, shape in enumerate(shapes))
        a, variances = switch(index, [partial(_kernels, shape) for shape in shapes], rock.H, log_shortest, log_longest)
        blur = xp.exp(as_float(xp, self._log_blur))[..., None]
        b_squared = a**2 + blur**2
        # A mode of any shape has the integral scale λ, and a kernel has a √π / 2.
        white = power_integral(2 * rock.H + 1, rock.log_lower, log_shortest)[..., None] * 2 / math.sqrt(math.pi)
        return (
            xp.concatenate([blur**2, b_squared], -1),
            xp.concatenate([white / blur, variances * a / xp.sqrt(b_squared)], -1),
        )

    def continuous(self, log_lag: Array) -> Array:
        """γ without the noise."""
        rock = self.rock
        xp = namespace(self, log_lag)
        log_lag = as_float(xp, log_lag)
        log_reach = xp.maximum(log_lag.max(), self._log_blur + _LOG_MARGIN) + _LOG_MARGIN
        log_longest = _clipped(log_reach, rock.log_lower, rock.log_upper)
        b_squared, variances = self._blurred_kernels(log_longest)
        square = xp.exp(2 * log_lag)
        within_reach = -(xp.expm1(-square[..., None] / b_squared) * variances).sum(-1)
        # Longer modes rise as c (s/λ)^p. The blur rounds that off over its mean displacement, which is exact for p = 2.
        displacement = xp.exp(self._log_blur) / math.sqrt(math.pi)
        rise = displacement**rock.p * xp.expm1(rock.p / 2 * xp.log1p(square / displacement**2))
        beyond = rock.c * rise * power_integral(2 * rock.H - rock.p, log_longest, rock.log_upper)
        return rock.A * (within_reach + beyond)

    def noise_correlation(self, log_lag: Array) -> Array:
        xp = namespace(self, log_lag)
        return xp.exp(-3 * xp.exp(2 * xp.minimum(log_lag - self.log_noise_length, _LOG_NOISE_REACH)))

    def _at(self, log_lag: Array) -> Array:
        return self.continuous(log_lag) + self.rock.nugget * (1 - self.noise_correlation(log_lag))

    def __call__(self, lag: Array) -> Array:
        xp = namespace(self, lag)
        lag = xp.abs(as_float(xp, lag))
        zero = lag <= 0
        return xp.where(zero, 0.0, self._at(xp.where(zero, self.log_length, xp.log(xp.where(zero, 1.0, lag)))))

    def along(self, vectors: Array) -> Array:
        """γ at non-zero lags, shaped (..., 1)."""
        xp = namespace(self, vectors)
        return self._at(xp.log(xp.abs(xp.asarray(vectors)[..., 0])))

    @property
    def variance(self) -> Array:
        """With the noise. It needs an upper cutoff."""
        _, variances = self._blurred_kernels(self.rock.log_upper)
        return self.rock.A * variances.sum() + self.rock.nugget


#: The variogram of samples, whether they are the rock's own values or a tool's.
SampleCurve = Curve | Recorded


def rock_of(curve: SampleCurve) -> Curve:
    return curve.rock if isinstance(curve, Recorded) else curve
