"""The coefficients of a mean, given a variogram: generalized least squares on the whitened values and terms.

The coefficients are standardised, so that their prior is standard normal. Each record's level is integrated out by the
whitening, which sees only contrasts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.data.reshape import as_points, coarser, holding_observed, longest_whole_mean, members_about
from bayescale.data.segments import Segment, observed_labels
from bayescale.generate.sampler import Batch
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.field import NEIGHBOURS, plan_for
from bayescale.likelihood.innovations import kriging_innovations, lattice_innovations
from bayescale.likelihood.segmentation import USUAL_SEGMENT
from bayescale.theory.arrays import Array
from bayescale.theory.tool import SampleCurve

#: Of a log, and of a grid. With more, the coefficients' errors are already far too small to show in any variogram.
_MOST_MEANS = 20_000
_MOST_CELLS = 4000
_MOST_DENSE = 1000  # values, whose one factorization takes a tenth of a second
#: For its weight, a segment's W is shrunk toward the mean W, as if so many more values had shown that.
_PRIOR_VALUES = 8
#: Of a mean's error along a log, which comes from W elsewhere: innovations show only what follows a place, and the
#: rock on both sides counts. Set on simulated logs whose W acts both ways.
_LEAKED_SHARE = 0.5
_REWEIGHTINGS = 3


class Basis(NamedTuple):
    """A mean at some values: `offset` plus `columns` times the standardised coefficients."""

    columns: np.ndarray
    offset: np.ndarray
    is_on_ramp: np.ndarray  #: of a contact between two categories, along a log

    def values(self, scores: Array) -> Array:
        """`scores` may have a leading axis, for several sets."""
        return self.offset + scores @ self.columns.T

    def rows(self, index: Any) -> "Basis":
        return Basis(*(part[index] for part in self))

    def averaged(self, members: np.ndarray) -> "Basis":
        """At means, each of which has a row with the numbers of its values."""
        return Basis(self.columns[members].mean(1), self.offset[members].mean(1), self.is_on_ramp[members].any(1))


def plain_basis(columns: np.ndarray) -> Basis:
    return Basis(columns, np.zeros(len(columns)), np.zeros(len(columns), bool))


class Solution(NamedTuple):
    """The posterior of the standardised coefficients, given one variogram."""

    centre: np.ndarray
    precision: np.ndarray  #: if the `weights` were exactly one over W
    covariance: np.ndarray  #: under the W that the innovations show
    weights: np.ndarray  #: of the innovations
    mean_w: float
    log_evidence: float  #: up to a term that depends only on the variogram

    def log_gain(self, held: np.ndarray) -> float:
        """What integrating over the coefficients adds to the log likelihood of the residual about the `held` ones."""
        return float(self.misfit_of(held) - held @ held - np.linalg.slogdet(self.precision)[1]) / 2

    def misfit_of(self, held: np.ndarray) -> float:
        return float((self.centre - held) @ self.precision @ (self.centre - held))

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal((count, len(self.centre)))
        return np.asarray(self.centre + noise @ np.linalg.cholesky(self.covariance).T)


class Estimator(NamedTuple):
    """The same weights for any values at the data's places."""

    basis: Basis
    operator: np.ndarray  #: (terms, values)
    covariance: np.ndarray

    def scores(self, field: np.ndarray) -> np.ndarray:
        return np.asarray((field - self.basis.offset) @ self.operator.T)

    def residual(self, field: np.ndarray) -> np.ndarray:
        return np.asarray(field - self.basis.values(self.scores(field)))

    def residuals(self, layout: Layout, batch: Batch) -> Batch:
        """Of simulations that have no mean, in place. They lose what is taken for one, as the data have."""
        if len(self.operator):
            spurious = layout.observed_in(batch) @ self.operator.T @ self.basis.columns.T
            masks = [np.isfinite(record.values) for record in layout.records]
            parts = np.hsplit(spurious, np.cumsum([mask.sum() for mask in masks]))
            for values, mask, part in zip(batch, masks, parts, strict=False):
                values[:, mask] -= part
        return batch

    def error(self, rng: np.random.Generator) -> np.ndarray:
        """A draw of the true mean less the estimated one."""
        noise = np.linalg.cholesky(self.covariance) @ rng.standard_normal(len(self.covariance))
        return np.asarray(self.basis.columns @ noise)


def no_terms(count: int) -> Estimator:
    return Estimator(plain_basis(np.zeros((count, 0))), np.zeros((0, count)), np.zeros((0, 0)))


def local_weights(innovations: np.ndarray, labels: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """For each innovation of a residual: its weight, and the mean square of its segment."""
    squares = innovations**2 * len(innovations) / max(len(innovations) - terms, 1) + np.finfo(float).tiny
    sums = np.bincount(labels, squares)[labels]
    counts = np.bincount(labels)[labels]
    weights = (counts + _PRIOR_VALUES) / (sums + _PRIOR_VALUES * squares.mean())
    return weights / np.mean(weights * squares), sums / counts


def without_terms(whitening: Any, columns: np.ndarray, residual: np.ndarray, labels: np.ndarray) -> Any:
    """A whitening that first takes out whatever these columns explain. The weights are those of this residual."""
    if not columns.shape[1]:
        return whitening
    terms = whitening @ columns
    root_weights = np.sqrt(local_weights(whitening @ residual, labels, columns.shape[1])[0])
    slopes = np.linalg.pinv(terms * root_weights[:, None]) * root_weights
    operator = aslinearoperator(whitening)
    return operator - aslinearoperator(terms) @ aslinearoperator(slopes) @ operator


def _telling_rows(columns: np.ndarray, count: int) -> np.ndarray:
    """A random part of them, half of which is chosen by leverage, so that a rare category stays."""
    leverages = (np.linalg.qr(columns)[0] ** 2).sum(1)
    chances = 1 / len(columns) + leverages / max(columns.shape[1], 1)
    waits = np.random.default_rng(0).exponential(size=len(columns)) / chances
    return np.sort(np.argpartition(waits, count)[:count])


def reduced(
    layout: Layout, basis: Basis, factor: int, most: int | None = None, without_ramps: bool = False
) -> tuple[Layout, np.ndarray]:
    """The values that a regression is on, and for each a row with the numbers of those that it is the mean of.

    A log gives means of at least `factor` values. A grid is taken as points, whose order from coarse to fine keeps its
    largest scales, and no more than `most` of those.
    """
    count = len(layout.observed)
    if layout.is_log and not layout.has_errors:
        numbers = holding_observed(layout, np.where(basis.is_on_ramp & without_ramps, np.nan, np.arange(count)))
        factor = longest_whole_mean(numbers, max(factor, math.ceil(count / (most or _MOST_MEANS))))
        means = coarser(numbers, factor)
        members = members_about(means.observed, factor)
        return holding_observed(means, layout.observed[members].mean(1)), members
    most = most or (_MOST_CELLS if layout.is_grid else count)
    rows = _telling_rows(basis.columns, most) if count > most else np.arange(count)
    values = np.full(count, np.nan)
    values[rows] = layout.observed[rows]
    return as_points(holding_observed(layout, values)), rows[:, None]


class Regression:
    """For the places of one layout, as `reduced` gives them. `varies` says whether W does, from segment to segment.

    If it does, rough segments count for less in one that `weighs`, and the covariance allows for W either way.
    Neighbours alone lose a little of what the data say of a trend. One that `is_solved_once` can afford them all.
    """

    def __init__(
        self,
        layout: Layout,
        members: np.ndarray,
        frame: Frame,
        varies: bool,
        segment: Segment = USUAL_SEGMENT,
        weighs: bool = True,
        is_solved_once: bool = False,
        neighbours: int = NEIGHBOURS[0],
    ) -> None:
        self._members = members
        self._plan: Any
        if is_solved_once and layout.is_point_support and len(members) <= _MOST_DENSE:
            self._plan = BlockPlan(as_points(layout), frame, len(members))
        else:
            self._plan = plan_for(layout, frame, neighbours)
        self._labels = observed_labels(layout, segment)[self._plan.predicted] if varies else None
        self._weighs = weighs

    def _whitening(self, curve: SampleCurve) -> Any:
        return (kriging_innovations if isinstance(self._plan, BlockPlan) else lattice_innovations)(self._plan, curve)

    def _columns(self, basis: Basis, field: np.ndarray) -> np.ndarray:
        """The field less the offset, and then each term, at the regression's own places."""
        return np.asarray(np.c_[field - basis.offset, basis.columns][self._members].mean(1))

    def _whitened(self, curve: SampleCurve, basis: Basis, field: np.ndarray) -> np.ndarray:
        """The innovations of each of those columns."""
        columns = self._columns(basis, field)
        found = self._plan.innovations(columns, curve) if isinstance(self._plan, BlockPlan) else np.nan
        if not np.isfinite(found).all():  # the compiled loop is the quicker, but a very smooth field defeats it
            found = self._whitening(curve) @ columns
        return np.asarray(found)[self._plan.predicted]

    def _solved(self, whitened: np.ndarray) -> Solution:
        values, terms = whitened[:, 0], whitened[:, 1:]
        identity = np.eye(terms.shape[1])
        weights = local_w = np.ones(len(values))
        residual = values - terms @ np.linalg.lstsq(terms, values)[0]
        for _ in range(1 if self._labels is None else _REWEIGHTINGS):
            if self._labels is not None:
                weights, local_w = local_weights(residual, self._labels, len(identity))
            if self._labels is not None and not self._weighs:
                weights = np.full(len(values), 1 / local_w.mean())
                local_w = local_w + _LEAKED_SHARE * (local_w.mean() - local_w)
            weighted = terms.T * weights
            precision = weighted @ terms + identity
            centre = np.linalg.solve(precision, weighted @ values)
            residual = values - terms @ centre
        inverse = np.linalg.inv(precision)
        covariance = inverse @ ((weighted * local_w) @ weighted.T + identity) @ inverse
        misfit = weights @ residual**2 + centre @ centre
        log_evidence = (np.log(weights).sum() - misfit - np.linalg.slogdet(precision)[1]) / 2
        return Solution(centre, precision, (covariance + covariance.T) / 2, weights, local_w.mean(), log_evidence)

    def solved(self, curve: SampleCurve, basis: Basis, field: np.ndarray) -> Solution:
        """`basis` and `field` have a row for each value of the layout that was `reduced`."""
        return self._solved(self._whitened(curve, basis, field))

    def estimator(self, curve: SampleCurve, basis: Basis, field: np.ndarray) -> Estimator:
        whitening = self._whitening(curve)
        whitened = whitening @ self._columns(basis, field)
        predicted = self._plan.predicted
        solution = self._solved(whitened[predicted])
        on_innovations = np.zeros_like(whitened[:, 1:])
        on_innovations[predicted] = np.linalg.solve(solution.precision, whitened[predicted, 1:].T * solution.weights).T
        operator = np.zeros(basis.columns.shape)
        if on_innovations.size:
            operator[self._members] = (whitening.T @ on_innovations)[:, None] / self._members.shape[1]
        return Estimator(basis, operator.T, solution.covariance)
