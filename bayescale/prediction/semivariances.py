"""γ between two sites, each of which is a recorded value or the rock's own, as a table for the solver."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from bayescale.prediction.solver import SPARE_BITS
from bayescale.theory.structure import Pieces
from bayescale.theory.tool import Recorded, SampleCurve, rock_of

Function = Callable[[np.ndarray], np.ndarray]
_BELOW_THE_TOOL = 1e-4  # in tool lengths: the rock's shorter modes leave no trace in a log


class Semivariances(NamedTuple):
    """Half the mean square difference between two distinct sites, as a function of their distance above 0."""

    recorded: Function
    mixed: Function  #: between a recorded value and the rock
    rock: Function

    def with_noise(self, variance: float) -> "Semivariances":
        """With more white noise in each recorded value."""
        return Semivariances(
            lambda lags: self.recorded(lags) + variance, lambda lags: self.mixed(lags) + variance / 2, self.rock
        )


class Table(NamedTuple):
    edges: np.ndarray  #: of the pieces, in squared distance
    cubics: np.ndarray  #: (the number of targets in the pair, piece, power from the highest)


def tabulated(semivariances: Semivariances, shortest: float, longest: float, rock: bool = False) -> Table:
    """The targets are the `rock`'s own values, or else recorded ones, as the data are."""
    first, last = (np.array([shortest, longest]) ** 2).view(np.int64) >> SPARE_BITS
    edges = (np.arange(first, last + 3) << SPARE_BITS).view(np.float64)
    lags = np.sqrt(edges)
    cubics = [CubicSpline(edges, function(lags)).c.T for function in semivariances[: 3 if rock else 1]]
    return Table(edges, np.ascontiguousarray(cubics if rock else cubics * 3))


def rock_pieces(curve: Recorded, longest: float) -> tuple[Pieces, float]:
    """They sum to the rock, but for the kernels that are too short, whose variance comes with them."""
    rock = curve.rock
    shortest = _BELOW_THE_TOOL * math.exp(curve.log_length)
    lengths, variances, sphericals = rock.structure.pieces(shortest, longest)
    ends = np.array([shortest, longest])
    smooth = rock.continuous(np.log(ends)) - sum(part.continuous(np.log(ends)) for part in sphericals)
    too_short, left_out = smooth + np.expm1(-((ends[:, None] / lengths) ** 2)) @ variances
    # Those that are too long rise as s², so one kernel stands for them all.
    tilt_length = 1000 * longest
    tilt = max(left_out - too_short, 0) * (tilt_length / longest) ** 2
    return Pieces(np.r_[lengths, tilt_length], np.r_[variances, tilt], sphericals), max(float(too_short), 0)


def _behind_a_tool(curve: Recorded, longest: float) -> Semivariances:
    """All three from the same kernels, so that no rounding can make them contradict each other."""
    (lengths, variances, sphericals), too_short = rock_pieces(curve, longest)
    widening = math.exp(2 * curve.log_length) / 6  # of a², for each of the two sites that is blurred

    def lost(blurs: int) -> float:
        """The variance that blurring removes."""
        of_kernels = -np.expm1(-np.log1p(blurs * widening / lengths**2) / 2) @ variances
        log_blur = math.log(blurs * widening) / 2
        return float(of_kernels + too_short + sum(part.sill - part.blurred_sill(log_blur) for part in sphericals))

    def rise(lags: np.ndarray, blurs: int) -> np.ndarray:
        squares = lengths**2 + blurs * widening
        found = -np.expm1(-(lags[:, None] ** 2) / squares) @ (variances * lengths / np.sqrt(squares))
        for part in sphericals:
            log_lags = np.log(lags)
            found += part.blurred(log_lags, math.log(blurs * widening) / 2) if blurs else part.continuous(log_lags)
        return np.asarray(found)

    noise = float(curve.rock.nugget)
    return Semivariances(
        recorded=lambda lags: rise(lags, 2) + noise * (1 - curve.noise_correlation(np.log(lags))),
        mixed=lambda lags: rise(lags, 1) + lost(1) - lost(2) / 2 + noise / 2,
        rock=lambda lags: rise(lags, 0) + too_short,
    )


def semivariances_of(curve: SampleCurve, longest: float, rock: bool) -> Semivariances:
    """Along the first axis. Without `rock`, only `recorded` is of use."""
    if not rock:
        return Semivariances(curve.__call__, curve.__call__, curve.__call__)
    if isinstance(curve, Recorded):
        return _behind_a_tool(curve, longest)

    def continuous(lags: np.ndarray) -> np.ndarray:
        return np.asarray(curve.continuous(np.log(lags)))

    return Semivariances(continuous, continuous, continuous).with_noise(float(curve.nugget))


def hides_the_rock(curve: SampleCurve) -> bool:
    return isinstance(curve, Recorded) or rock_of(curve).nugget > 0
