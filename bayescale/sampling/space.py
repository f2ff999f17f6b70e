"""The map from the sampler's unbounded coordinates u to named parameters, and the prior density there.

A parameter takes two steps: u is bent into the prior's support, which gives its transformed value, and the
`Transform` is then undone. Only this module lays parameters along a vector; all others ask for them by name.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from bayescale.sampling.priors import KINDS, LogDensity, Prior
from bayescale.sampling.theta import POSITIVE, Theta, Transform
from bayescale.theory.arrays import FAR, NUMPY, Array, namespace

_SURVIVAL_NODES = 2048  # between so many, ln P is linear to within 1e-4
_SURVIVAL_TAIL = 1e-9  # the table stops this far from each end of the prior
_GREATEST_LOG = 300.0  # the square of its exponential is still finite
_START_MARGIN = 0.02  # a start this far inside a bound has |u| near 4, where the slope still leads back
# The shape of a `ShortTail`, in the logit of a share. On real logs it saves a third of the sampler's steps.
_TAIL_SHORTENING = 10.0
_TAIL_START = -0.5
_TAIL_ROUNDING = 0.7


def _soft_clip(u: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """u bent smoothly into (low, high), and the log of the slope."""
    xp = namespace(u, low, high)
    over = xp.logaddexp(0.0, u - high)
    under = xp.logaddexp(0.0, low - u)
    log_slope = xp.log(-xp.expm1(low - high)) - over - under
    return u - over + under, log_slope


def _inside(transformed: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    margin = np.minimum(_START_MARGIN, (high - low) / 4)
    return np.clip(transformed, low + margin, high - margin)


class Ordering(NamedTuple):
    """Keeps one parameter above another: the upper one's prior is cut at the lower one, and renormalised.

    Where there is no such pair, both masks are empty and the table is flat.
    """

    is_lower: Array
    is_upper: Array
    first_node: Array  #: of the table, as a transformed value
    node_spacing: Array
    log_survival: Array  #: ln P(upper > node) under the uncut prior

    def lower_value(self, transformed: Array) -> Array:
        return (transformed * self.is_lower).sum(-1, keepdims=True)

    def raised(self, low: Array, transformed: Array) -> Array:
        """The lower bounds, once the upper parameter's is lifted to the lower parameter."""
        floor = self.lower_value(transformed)
        return namespace(self, transformed).where(self.is_upper & (floor > low), floor, low)

    def log_mass(self, transformed: Array) -> Array:
        """The log of the share of the upper parameter's prior that is left."""
        xp = namespace(self, transformed)
        position = (self.lower_value(transformed)[..., 0] - self.first_node) / self.node_spacing
        position = xp.clip(position, 0, _SURVIVAL_NODES - 1.001)  # so that a node remains on the right
        node = xp.constant(xp.floor(position)).astype(int)
        left = self.log_survival[node]
        right = self.log_survival[node + 1]
        return left + (position - node) * (right - left)


class SumOfSquares(NamedTuple):
    """For two lengths of which the data know only √(first² + (weight × second)²).

    The first one's coordinate stands for that sum, and the difference of the two coordinates for their ratio. So the
    right angle between the ends where either one dominates is made straight. The map keeps volumes. Where there is no
    such pair, the masks are empty.
    """

    is_first: Array
    is_second: Array
    log_weight: Array

    def excess(self, u: Array) -> Array:
        """Of both coordinates over the logarithms of their lengths. It is the same from either."""
        log_ratio = (u * (self.is_second - self.is_first)).sum(-1, keepdims=True) + self.log_weight
        return namespace(self, u).logaddexp(0.0, 2 * log_ratio) / 2 * (self.is_first + self.is_second)


class ShortTail(NamedTuple):
    """For a share that the data may put anywhere from nothing to most.

    In its logit, the shares that are too small to matter make a long arm, at a right angle to the ridge of the rest.
    A hyperbola shortens that arm. Where there is no such share, the mask is empty.
    """

    applies: Array

    def lengthened(self, u: Array) -> tuple[Array, Array]:
        """The logit, and the log of the slope."""
        xp = namespace(self, u)
        offset = u - _TAIL_START
        radius = xp.sqrt(offset**2 + _TAIL_ROUNDING**2)
        half_gain = self.applies * (_TAIL_SHORTENING - 1) / 2
        return u + half_gain * (offset - radius), xp.log1p(half_gain * (1 - offset / radius))

    def shortened(self, logit: np.ndarray) -> np.ndarray:
        offset = logit - _TAIL_START
        radius = np.sqrt(offset**2 + _TAIL_SHORTENING * _TAIL_ROUNDING**2)
        return np.asarray(logit + self.applies * (1 - 1 / _TAIL_SHORTENING) / 2 * (radius - offset))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Space:
    """The priors of a model, as arrays with one entry for each of `names`.

    A fixed parameter keeps its coordinate, as a standard normal that nothing reads. So all models with the same
    names share one compiled program, whatever their priors are and whichever of them are fixed.
    """

    names: tuple[str, ...] = field(metadata={"static": True})
    transforms: tuple[Transform, ...] = field(metadata={"static": True})
    free: Array
    median: Array  #: of the prior, transformed; for a fixed parameter, its value
    low: Array  #: the transformed support
    high: Array
    density: LogDensity  #: of the transformed value
    ordering: Ordering
    sum_of_squares: SumOfSquares
    short_tail: ShortTail

    @property
    def free_names(self) -> list[str]:
        return [name for name, free in zip(self.names, self.free, strict=True) if free]

    def direction(self, name: str) -> np.ndarray:
        """The unit vector of u that moves this parameter."""
        return (np.array(self.names) == name).astype(float)

    def _named(self, columns: Iterable[Array]) -> Theta:
        return Theta(dict(zip(self.names, columns, strict=True)), dict(zip(self.names, self.transforms, strict=True)))

    def _as_theta(self, transformed: Array) -> Theta:
        transformed = namespace(self, transformed).where(self.free, transformed, self.median)
        return self._named(transformed[..., position] for position in range(len(self.names)))

    def _bounded(self, u: Array) -> tuple[Array, Array]:
        u, log_lengthening = self.short_tail.lengthened(u - self.sum_of_squares.excess(u))
        unordered, _ = _soft_clip(u, self.low, self.high)
        transformed, log_slope = _soft_clip(u, self.ordering.raised(self.low, unordered), self.high)
        return transformed, log_slope + log_lengthening

    def theta(self, u: Array) -> Theta:
        """The parameters at u, which is shaped (..., coordinates)."""
        return self._as_theta(self._bounded(u)[0])

    def theta_of(self, values: Mapping[str, Array]) -> Theta:
        """These natural values. A parameter that is not given takes its prior's median, and a fixed one its value."""
        columns = []
        for name, transform, free, median in zip(self.names, self.transforms, self.free, self.median, strict=True):
            columns.append(transform.forward(values[name]) if free and name in values else median)
        if namespace(columns) is NUMPY:
            return self._named(np.broadcast_arrays(*columns))
        return self._named(namespace(columns).asarray(column) for column in columns)

    def _log_density(self, transformed: Array) -> Array:
        xp = namespace(self, transformed)
        logarithmic = np.array([transform.logarithmic for transform in self.transforms])
        unit = np.array([transform.unit for transform in self.transforms])
        value = xp.where(logarithmic, xp.exp(xp.minimum(transformed, _GREATEST_LOG)), transformed * unit)
        # Where a logarithm does not exist its coefficient is 0, and any finite stand-in serves.
        log = xp.where(logarithmic, transformed, xp.log(xp.where(~logarithmic & (value > 0), value, 1.0)))
        log_complement = xp.log(-xp.expm1(xp.where(self.density.of_log_complement != 0, log, -1.0)))
        return (
            self.density.constant
            + self.density.of_log * log
            + self.density.of_log_squared * log**2
            + self.density.of_value * value
            + self.density.of_square * value**2
            + self.density.of_log_complement * log_complement
        )

    def __call__(self, u: Array) -> tuple[Theta, Array]:
        """The parameters at u, and the log prior density of u."""
        xp = namespace(self, u)
        transformed, log_slope = self._bounded(u)
        of_free = self._log_density(transformed) + log_slope
        of_fixed = -(u**2 + math.log(2 * math.pi)) / 2
        log_prior = xp.where(self.free, of_free, of_fixed).sum(-1) - self.ordering.log_mass(transformed)
        return self._as_theta(transformed), log_prior

    def coordinates(self, theta: Theta) -> np.ndarray:
        """The u that gives these parameters, or one just inside the support."""
        wanted = np.where(self.free, [theta.transformed(name) for name in self.names], 0)
        low = self.ordering.raised(self.low, _inside(wanted, self.low, self.high))
        inside = _inside(wanted, low, self.high)
        unclipped = inside + np.log(-np.expm1(low - inside)) - np.log(-np.expm1(inside - self.high))
        u = self.short_tail.shortened(unclipped)
        return np.asarray(u + self.sum_of_squares.excess(u))

    def start(self, guess: Mapping[str, float]) -> np.ndarray:
        """The u from which to search, given natural values for some of the parameters."""
        return self.coordinates(self.theta_of(guess))


def _transformed_density(prior: Prior, transform: Transform) -> LogDensity:
    """Renormalised to the prior's support, and with the Jacobian of the transform."""
    if prior.fixed:
        return LogDensity()
    density = KINDS[prior.kind].log_density(*prior.arguments)
    constant = density.constant - math.log(prior.mass)
    if transform.logarithmic:
        return density._replace(constant=constant, of_log=density.of_log + 1)
    return density._replace(constant=constant + math.log(transform.unit))


def _ordering(priors: Mapping[str, Prior], ordered: tuple[str, str] | None) -> Ordering:
    names = np.array(list(priors))
    if ordered is None or any(priors[name].fixed for name in ordered):
        first, spacing = np.array([0.0, 1.0])  # Python's own floats are another type, which would be compiled apart
        return Ordering(np.zeros(len(names)), np.zeros(len(names), bool), first, spacing, np.zeros(_SURVIVAL_NODES))
    lower, upper = ordered
    first, last = np.log(priors[upper].quantile([_SURVIVAL_TAIL, 1 - _SURVIVAL_TAIL]))
    nodes, spacing = np.linspace(first, last, _SURVIVAL_NODES, retstep=True)
    log_survival = np.log(1 - priors[upper].cdf(np.exp(nodes)))
    return Ordering((names == lower).astype(float), names == upper, first, spacing, log_survival)


def _sum_of_squares(priors: Mapping[str, Prior], summed: tuple[str, str, float] | None) -> SumOfSquares:
    names = np.array(list(priors))
    if summed is None or any(name not in priors or priors[name].fixed for name in summed[:2]):
        return SumOfSquares(np.zeros(len(names)), np.zeros(len(names)), 0.0)
    first, second, weight = summed
    return SumOfSquares((names == first).astype(float), (names == second).astype(float), math.log(weight))


def space_of(
    priors: Mapping[str, Prior],
    transforms: Mapping[str, Transform] | None = None,
    ordered: tuple[str, str] | None = None,
    summed: tuple[str, str, float] | None = None,
    short_tailed: str | None = None,
) -> Space:
    """A parameter with no transform is positive. `ordered` names two positive ones, the lesser first.

    `summed` has the names and the weight of a `SumOfSquares`, and `short_tailed` names a share with a `ShortTail`.
    """
    chosen = tuple((transforms or {}).get(name, POSITIVE) for name in priors)
    medians = []
    bounds = []
    densities = []
    for prior, transform in zip(priors.values(), chosen, strict=True):
        medians.append(transform.forward(prior.quantile(0.5)))
        bounds.append((-FAR, FAR) if prior.fixed else transform.forward(np.array(prior.support)))
        densities.append(_transformed_density(prior, transform))
    low, high = np.transpose(bounds)
    return Space(
        names=tuple(priors),
        transforms=chosen,
        free=np.array([not prior.fixed for prior in priors.values()]),
        median=np.array(medians),
        low=low,
        high=high,
        density=LogDensity(*np.array(densities, float).T),
        ordering=_ordering(priors, ordered),
        sum_of_squares=_sum_of_squares(priors, summed),
        short_tail=ShortTail(np.array([name == short_tailed and not priors[name].fixed for name in priors], float)),
    )
