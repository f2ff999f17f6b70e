"""Each likelihood in pieces that can be left out one at a time, and new data from it, for one draw."""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy import stats

from bayescale.data.layout import Layout
from bayescale.data.reshape import per_record, reversed_layout
from bayescale.data.segments import Segment, observed_labels
from bayescale.fitting.field_study import saved_plan
from bayescale.fitting.lag_study import summary_from
from bayescale.fitting.spec import ModelSpec, drawn_alpha
from bayescale.fitting.study import saved_memory_law
from bayescale.generate.sampler import FieldSampler
from bayescale.likelihood.field import FieldLikelihood, Plan, field_likelihood
from bayescale.sampling.theta import Theta

# Enough blocks for a standard error, each too small to move the posterior far, and each with enough values for a W.
_BLOCKS = 64
_LEAST_BLOCK = 8


class LagTerms:
    """The statistics are jointly normal, so each has a normal law given the others."""

    def __init__(self, spec: ModelSpec, state: xr.Dataset) -> None:
        self._spec = spec
        self._summary = summary_from(state)
        self._likelihood = self._summary.likelihood(None, padded=False)

    def _law(self, theta: Theta) -> tuple[np.ndarray, np.ndarray]:
        summary = self._summary
        mean = self._likelihood.expected(self._spec.curve(theta), theta.log("kappa")) + summary.bias
        return mean, summary.covariance + theta.tau**2 * np.eye(len(mean))

    def log_densities(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        mean, covariance = self._law(theta)
        precision = np.linalg.inv(covariance)
        variances = 1 / precision.diagonal()
        residuals = precision @ (self._summary.statistic - mean) * variances
        return np.asarray(stats.norm.logpdf(residuals, scale=np.sqrt(variances)))

    def replicate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        return rng.multivariate_normal(*self._law(theta), method="eigh")


class FieldTerms:
    """The density is a product of conditionals, which are gathered into blocks of neighbouring values.

    The blocks depend on the positions alone, so any two fits of the same values have the same ones.
    """

    def __init__(self, spec: ModelSpec, state: xr.Dataset, layout: Layout, segment: Segment) -> None:
        self._spec = spec
        self._state = state
        self._layout = layout
        self._segment = segment
        forward = reversed_layout(layout) if state.attrs["reverse"] else layout
        unshifted = forward._replace(records=tuple(record._replace(shift=0) for record in forward.records))
        labels = observed_labels(unshifted, max(len(layout.observed) // _BLOCKS, _LEAST_BLOCK))
        if state.attrs["reverse"]:
            parts = [np.flip(part) for part in per_record(unshifted, labels.astype(float))]
            labels = np.concatenate([part[np.isfinite(part)] for part in parts]).astype(int)
        self._blocks = np.unique(labels, return_inverse=True)[1]
        self.block_count = int(self._blocks.max()) + 1

    @cached_property
    def _plan(self) -> Plan:
        return saved_plan(self._layout, self._state)

    @cached_property
    def _segments(self) -> np.ndarray:
        return self._blocks if self._spec.family == "gaussian" else observed_labels(self._layout, self._segment)

    @cached_property
    def _likelihood(self) -> FieldLikelihood:
        """With no weights, which would leave it no density."""
        memory = saved_memory_law(self._state)
        return field_likelihood(self._plan, self._layout.observed, self._segments, self._spec.family, memory=memory)

    def log_densities(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        """The values that share a W have one joint density, and each takes an equal part of it."""
        likelihood = self._likelihood
        terms = likelihood.by_segment(self._spec.curve(theta), theta.alpha, theta.log("lambda_w"))
        shares = (terms / np.maximum(likelihood.segments.dof, 1))[self._segments] * self._plan.predicted
        return np.bincount(self._blocks, shares, self.block_count)

    def replicate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        """The likelihood is of differences, so each record is given the data's mean."""
        spec = self._spec
        layout = self._layout
        sampler = FieldSampler(spec.curve(theta), layout, self._segment, memory=spec.memory(theta, layout))
        parts = []
        for record, (values,) in zip(
            layout.records, sampler.draw(1, rng, spec.family, drawn_alpha(theta)), strict=True
        ):
            seen = np.isfinite(record.values)
            parts.append(values[seen] - values[seen].mean() + record.values[seen].mean())
        return np.concatenate(parts)
