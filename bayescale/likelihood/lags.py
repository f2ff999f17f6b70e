"""The lag likelihood: a sample variogram, with its bias and covariance taken from simulations.

The simulations keep each segment's mean square as it is in the data. So the likelihood has two factors:
the mean squares, which speak of α and the scale κ of the innovations, and the variogram given them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayescale.data.layout import Layout
from bayescale.data.reshape import per_record
from bayescale.errors import InputError
from bayescale.generate.sampler import Batch, Draw, FieldSampler, simulated
from bayescale.likelihood.mean_squares import SegmentLaw, condensed, mean_squares
from bayescale.likelihood.memory_law import MemoryLaw
from bayescale.likelihood.misfit import CorrelatedErrors, correlated_errors
from bayescale.likelihood.regression import no_terms
from bayescale.likelihood.whitening import Whitened, regression_residuals
from bayescale.scaling.design import Design
from bayescale.theory.arrays import Array, namespace, pad
from bayescale.theory.curve import Curve
from bayescale.theory.subordinators import log_absolute_moment
from bayescale.theory.support import measured_lag_map
from bayescale.theory.tool import SampleCurve

_UNDOING = 1.3  # the leak passes about three quarters of a change in ln spread
_DISTRUST = 4  # of a spread that had to be corrected: its weight falls as this power of the correction
# The least numbers of lags and of nodes that are compiled for. Means of samples need more nodes than lags.
_LEAST_PLAIN = (16, 16)
_LEAST_WITH_NODES = (24, 40)


class LagLikelihood(NamedTuple):
    nodes: Array
    weights: Array
    observed: Array  #: the statistic less its bias
    errors: CorrelatedErrors
    x: Array
    segments: SegmentLaw | MemoryLaw | None

    def expected(self, curve: SampleCurve, log_kappa: Array) -> Array:
        xp = namespace(self, curve)
        return xp.log(xp.asarray(self.weights) @ curve.along(self.nodes)) - log_kappa

    def __call__(self, curve: SampleCurve, alpha: Array, tau: Array, log_kappa: Array, log_memory: Array) -> Array:
        total = self.errors.log_density(self.observed - self.expected(curve, log_kappa), tau)
        if self.segments is None:
            return total
        return total + self.segments.log_likelihood(self.x - log_kappa, alpha, log_memory).sum()


@dataclass(frozen=True)
class LagSummary:
    """All that the lag likelihood keeps of the data."""

    nodes: np.ndarray
    weights: np.ndarray
    statistic: np.ndarray  #: ln of the semivariance that a Gaussian field with this S^q would have
    bias: np.ndarray
    covariance: np.ndarray
    x: np.ndarray  #: the segments' log mean squares, centred
    dof: np.ndarray
    weight: float

    @property
    def _padded_sizes(self) -> tuple[int, int]:
        """Of the lags and the nodes, so that logs of all usual lengths share one compiled program."""
        least = _LEAST_WITH_NODES if len(self.nodes) > len(self.bias) else _LEAST_PLAIN
        sizes = np.maximum(least, np.ceil(np.array([len(self.bias), len(self.nodes)]) / 8) * 8)
        return int(sizes[0]), int(sizes[1])

    def likelihood(self, family: str | None, memory: MemoryLaw | None = None, padded: bool = True) -> LagLikelihood:
        """With no family, only the factor for the variogram."""
        size, node_count = self._padded_sizes if padded else (len(self.bias), len(self.nodes))
        nodes = pad(self.nodes, max(size, node_count), np.abs(self.nodes).max())
        segments: SegmentLaw | MemoryLaw | None = memory
        x = np.zeros(0 if memory is None else 1)  # a memory reads only their mean
        if family is not None and memory is None:
            segments, x = condensed(family, self.x, self.dof, self.weight)
        return LagLikelihood(
            nodes=nodes,
            weights=pad(pad(self.weights.T, len(nodes)).T, size, 1),
            observed=pad(self.statistic - self.bias, size),
            errors=correlated_errors(self.covariance, size),
            x=x,
            segments=segments,
        )


def log_scale(design: Design, batch: Sequence[np.ndarray], orders: Sequence[float]) -> np.ndarray:
    """The statistic for each order, shaped (simulations, orders, lags)."""
    q = np.array(orders)[:, None]
    with np.errstate(divide="ignore"):
        return (np.log(design.moments(batch, orders)) - log_absolute_moment("gaussian", q, 2.0)) * 2 / q


def rough_covariance(design: Design) -> np.ndarray:
    """A guess at the statistic's errors, for the first pilot fit: they grow with the lag, and where pairs are few."""
    return np.diag(0.002 + 2 * design.lags / design.layout.extents.max() + 4 / design.pairs)


def simulated_covariance(departures: np.ndarray) -> np.ndarray:
    """Of the statistic, from simulations shaped (count, lags)."""
    count, size = departures.shape
    # A covariance from a finite sample makes intervals too narrow (Percival and others, 2022).
    fitted = min(4, size)
    extra = (count - size - 2) / ((count - size - 1) * (count - size - 4)) * (size - fitted)
    inflation = (count - 1) * (1 + extra) / (count - size + fitted - 1) * (1 + 1 / count)
    return np.asarray(np.cov(departures.T) * inflation)


def _variance_of_leak(spreads: np.ndarray) -> float:
    """The leak differs from field to field. That adds to the variance of ln spread, which is 1 / 2n without it."""
    return float(_UNDOING**2 * np.log(spreads).var(ddof=1) * (1 + 1 / len(spreads)))


class LagData:
    """The statistics of one data set, and simulations like it."""

    def __init__(self, design: Design, white: Whitened) -> None:
        layout = design.layout
        if not layout.is_point_support:
            nodes, weights = measured_lag_map(layout.coarsen, layout.steps[0], design.lags)
            design = replace(design, nodes=nodes, weights=weights)
        self.design = design
        self.white = white
        self.scales = white.scales
        self.lags = design.lags
        self.axis = design.axis
        self.pairs = design.pairs
        self.mean = no_terms(0)  #: the estimator that the values are the residual of

    def holding(self, samples: Layout, white: Whitened) -> "LagData":
        """For other values at the same places."""
        return LagData(replace(self.design, layout=white.layout), white)

    def restore_spread(self, pilot: Curve, seed: int) -> None:
        """Stretch the mean squares until simulations with them, once whitened, spread as the data's did.

        No small stencil whitens a smooth grid. Rough tiles then leak into calm ones, which hides a variable W,
        and residuals stay correlated, which mimics one. The leak has already made neighbours alike, and would be
        understated by simulations with the same map, so tiles that seem independent are shuffled.
        """
        layout = self.design.layout
        labels, counted, x, _, weight, _ = self.scales
        seen = x.std()

        def spreads(batch: Batch) -> np.ndarray:
            residuals = (regression_residuals(layout.holding(one)) for one in zip(*batch, strict=True))
            return np.array([np.log(mean_squares(r, labels)[0][counted]).std() for r in residuals])

        sampler = FieldSampler(pilot, layout, self.white.segment)

        def shuffled(count: int, rng: np.random.Generator) -> Batch:
            fields = [sampler.given(self._levels(rng.permutation(x)))(1, rng) for _ in range(count)]
            return [np.concatenate(parts) for parts in zip(*fields, strict=True)]

        count = int(np.clip(60_000 / len(labels), 4, 16))
        for _ in range(4):
            draw = shuffled if weight == 1 else sampler.given(self._levels(x))
            found = simulated(draw, spreads, layout, count, [seed, 11])
            x = x * np.clip((seen / found.mean()) ** _UNDOING, 0.6, 1.4)
        weight *= np.exp(-_DISTRUST * abs(np.log(x.std() / seen)))
        self.scales = self.scales._replace(x=x, weight=1 / (1 / weight + 2 * len(x) * _variance_of_leak(found)))

    def _levels(self, x: np.ndarray) -> list[np.ndarray]:
        level = np.full(len(self.scales.counted), np.nan)
        level[self.scales.counted] = np.exp(x)
        seen = np.isfinite(self.white.residuals)
        return per_record(self.white.layout, np.where(seen, level[self.scales.labels], np.nan))

    def imitation(self, curve: Curve) -> Draw:
        """Draws with the data's own mean squares. `curve` is the variogram over κ."""
        layout = self.design.layout
        draw = FieldSampler(curve, layout, self.white.segment).given(self._levels(self.scales.x))
        return lambda count, rng: self.mean.residuals(layout, draw(count, rng))

    def rough(self, order: float) -> LagSummary:
        """A summary that is good enough for a first pilot fit."""
        design = self.design
        statistic = log_scale(design, design.data, [order])[0, 0]
        if not np.isfinite(statistic).all():
            lag = design.lags[~np.isfinite(statistic)][0]
            raise InputError(f"Every increment at lag {lag:g} is zero; choose other --lags or another column.")
        _, _, x, dof, weight, _ = self.scales
        bias = np.full(len(statistic), np.log(np.average(np.exp(x * order / 2), weights=dof)) * 2 / order)
        return LagSummary(design.nodes, design.weights, statistic, bias, rough_covariance(design), x, dof, weight)

    def _departures(
        self, curve: Curve, orders: Sequence[float], count: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """ln γ at the lags, and how far each simulation's statistic lies from it."""
        design = self.design
        expected = np.log(design.weights @ curve.along(design.nodes))
        statistic = partial(log_scale, design, orders=orders)
        return expected, simulated(self.imitation(curve), statistic, design.layout, count, [seed, 1]) - expected

    def straightened(self, summary: LagSummary, pilot: Curve, order: float, count: int, seed: int) -> LagSummary:
        """`summary`, allowing for a bias that changes with the variogram.

        Below order 2, a few rough segments sway the statistic by how far the variogram carries them. Simulations
        at nearby variograms, with the same random numbers, give that response, and it is undone.
        """
        nearby = [pilot._replace(structure=structure) for structure in pilot.structure.nearby()]
        found = [self._departures(curve, [order], count, seed) for curve in (pilot, *nearby)]
        curves, biases = np.array([(expected, sims.mean(0)[0]) for expected, sims in found]).transpose(1, 2, 0)
        centre = np.eye(len(curves)) - 1 / len(curves)  # a change of level leaves the bias as it is
        changes = centre @ (curves[:, 1:] - curves[:, :1])
        slope = np.eye(len(curves)) + (biases[:, 1:] - biases[:, :1]) @ np.linalg.pinv(changes, 0.02) @ centre
        if np.abs(changes).max() < 0.01 or np.linalg.cond(slope) > 20:
            return summary
        undo = np.linalg.inv(slope)
        corrected = curves[:, 0] + undo @ (summary.statistic - summary.bias - curves[:, 0])
        return replace(summary, bias=summary.statistic - corrected, covariance=undo @ summary.covariance @ undo.T)

    def summaries(self, pilot: Curve, orders: Sequence[float], count: int, seed: int) -> dict[float, LagSummary]:
        _, departures = self._departures(pilot, orders, count, seed)
        summaries = {}
        for order, of_order in zip(orders, departures.transpose(1, 0, 2), strict=True):
            covariance = simulated_covariance(of_order)
            summaries[order] = replace(self.rough(order), bias=of_order.mean(0), covariance=covariance)
        return summaries
