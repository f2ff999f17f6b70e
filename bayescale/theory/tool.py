"""The rock's variogram as a logging tool records it: blurred by a Gaussian response, with noise added.

A response's *length* is that of the running mean with the same spread: √12 standard deviations. Its blur, as
`theory.structure` defines that, is the length over √3.
"""

import math
from typing import NamedTuple, Self

from bayescale.data.frame import Frame
from bayescale.theory.arrays import FAR, Array, as_float, namespace
from bayescale.theory.curve import Curve

#: At H = 1/2, a response blurs exactly as a lower cutoff that is this many times shorter.
TOOL_PER_CUTOFF = math.sqrt(12 / math.pi)

_LOG_NOISE_REACH = math.log(4.0)  # in lengths of its filter, where the correlation is 1e-21


class Recorded(NamedTuple):
    """It stands wherever a `Curve` does along a log. The rock's nugget is the tool's noise, which is not blurred."""

    rock: Curve
    log_length: Array  #: of the response
    log_noise_length: Array = -FAR  #: of the filter that the noise has been through; white noise has none

    @property
    def frame(self) -> Frame:
        return self.rock.frame

    @property
    def log_blur(self) -> Array:
        return self.log_length - math.log(3) / 2

    def scaled(self, factor: Array) -> Self:
        return self._replace(rock=self.rock.scaled(factor))

    def continuous(self, log_lag: Array) -> Array:
        """γ without the noise."""
        return self.rock.structure.blurred(as_float(namespace(self, log_lag), log_lag), self.log_blur)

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
        """With the noise. It needs a sill."""
        return self.rock.structure.blurred_sill(self.log_blur) + self.rock.nugget


#: The variogram of samples, whether they are the rock's own values or a tool's.
SampleCurve = Curve | Recorded


def rock_of(curve: SampleCurve) -> Curve:
    return curve.rock if isinstance(curve, Recorded) else curve
