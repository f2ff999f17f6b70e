"""The histogram's say in a warp.

The likelihood judges a warp mostly by the finest scale, which has most of the innovations. In real rock that need not
speak for the rest: thin lenses make the low values rough, but not as far-flung as so rough a field would be. So the
histogram is set beside those of simulated fields, which shows how much of its shape is chance, and the warp gives way
to it as far as the two conflict.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

from bayescale.data.censoring import recording_limits
from bayescale.data.layout import Layout
from bayescale.data.reshape import as_points, per_record, thinned, with_data_means
from bayescale.generate.sampler import Batch, FieldSampler, simulated
from bayescale.likelihood.lags import simulated_covariance
from bayescale.model.warps import TERMS, Warp, tail_share
from bayescale.selection.pilot import Pilot, pilot_for, whiten
from bayescale.selection.request import Request
from bayescale.selection.scales import design_and_scales
from bayescale.theory.evidence import CLEAR_EVIDENCE

_MOST_VALUES = 1500  # of a lattice, whose neighbouring values add little to a histogram
_ORDER_STATISTICS = 13
_SIMULATIONS = 400
#: The finest scale's warp is taken to miss the field's by so many times its own variance. So the histogram rules where
#: its errors are less than five times as large, and adds little noise where they are far larger.
_DISTRUST = 25.0
#: And by one of these shares of the prior's standard deviation, where the conflict is clear.
_MISFITS = np.array([0.0, 0.125, 0.25, 0.5, 1.0])
_STEPS = 4  # of Gauss and Newton's method; the problem is nearly linear


def _ranks(recorded: np.ndarray) -> np.ndarray:
    """At even normal scores to the middle of each straight tail. Of equal values, only the innermost is taken."""
    ordered = np.sort(recorded)
    count = len(ordered)
    reach = -ndtri(tail_share(count) / 2)
    ranks = (ndtr(np.linspace(-reach, reach, _ORDER_STATISTICS)) * count).astype(int).clip(0, count - 1)
    values = np.unique(ordered[ranks])
    first, last = np.searchsorted(ordered, values), np.searchsorted(ordered, values, "right") - 1
    return np.r_[last[0], ((first + last) // 2)[1:-1], first[-1]]


def _shape(order_statistics: np.ndarray) -> np.ndarray:
    """The logarithm of each gap between them, over the next. Neither the level nor the scale changes it."""
    return np.diff(np.log(np.diff(order_statistics)))


class Histogram(NamedTuple):
    order_statistics: np.ndarray  #: of the recorded values
    expected: np.ndarray  #: the mean `_shape` of the fields'
    covariance: np.ndarray

    def misfit(self, warp: Warp, coefficients: np.ndarray) -> np.ndarray:
        return np.asarray(_shape(warp.forward(self.order_statistics, coefficients)) - self.expected)

    def slopes(self, warp: Warp, coefficients: np.ndarray) -> np.ndarray:
        return np.asarray(optimize.approx_fprime(coefficients, lambda one: self.misfit(warp, one), 1e-6))

    def pull_on(self, warp: Warp) -> tuple[np.ndarray, np.ndarray]:
        """The change of this warp's coefficients, and the covariance that the histogram's chance adds to theirs."""
        fitted = np.array(warp.coefficients)
        own = warp.covariance_matrix
        slopes = self.slopes(warp, fitted)
        doubts = [_DISTRUST * own + misfit**2 * np.eye(TERMS) for misfit in _MISFITS]
        laws = (stats.multivariate_normal(cov=self.covariance + slopes @ doubt @ slopes.T) for doubt in doubts)
        evidences = [law.logpdf(self.misfit(warp, fitted)) for law in laws]
        doubt = doubts[np.argmax(evidences - CLEAR_EVIDENCE * (_MISFITS > 0))]
        doubt = np.linalg.inv(np.linalg.inv(doubt) + np.eye(TERMS))  # never more than the prior's
        change = np.zeros(TERMS)
        for _ in range(_STEPS):
            slopes = self.slopes(warp, fitted + change)
            gain = np.linalg.solve(self.covariance + slopes @ doubt @ slopes.T, slopes @ doubt).T
            change = gain @ (slopes @ change - self.misfit(warp, fitted + change))
        # The likelihood has seen the same values, so the two estimates share its error (Hausman, 1978).
        variances, axes = np.linalg.eigh(gain @ (self.covariance - slopes @ own @ slopes.T) @ gain.T)
        return change, axes * np.maximum(variances, 0) @ axes.T


def histogram_of(
    samples: Layout, field: Layout, mean: Layout, request: Request, pilot: Pilot | None, seed: int
) -> Histogram | None:
    """Of the `samples`, and of fields about this `mean` with the local roughness of this `field`.

    None if nearly all are equal.
    """
    if not samples.is_points:
        stride = int(np.ceil((len(samples.observed) / _MOST_VALUES) ** (1 / samples.dim)))
        samples, field, mean = (thinned(one, stride) for one in (samples, field, mean))
        pilot = None
    floors, ceilings = recording_limits(samples)
    recorded = samples.observed.clip(floors.min(), ceilings.max())
    ranks = _ranks(recorded)
    if len(ranks) < 3:
        return None
    scales = design_and_scales(field, request.rotated)[1]
    field = as_points(field)
    pilot = pilot or pilot_for(field, request, scales)
    white = whiten(field, replace(request, segment=None), pilot)
    local = white.scales
    squares = np.full(len(local.counted), np.nan)
    squares[local.counted] = np.exp(local.x) * np.nanmean(white.residuals**2) / np.nanmean(local.standardised**2)
    levels = per_record(field, np.where(np.isfinite(white.residuals), squares[local.labels], np.nan))
    draw = FieldSampler(pilot.curve, field, white.segment).given(levels)

    def shapes(batch: Batch) -> np.ndarray:
        fields = field.observed_in(with_data_means(field, batch)) + mean.observed
        return _shape(np.sort(fields)[:, ranks])

    found = simulated(draw, shapes, field, _SIMULATIONS, [seed, 17])
    return Histogram(np.sort(recorded)[ranks], found.mean(0), simulated_covariance(found))
