"""Each likelihood in pieces that can be left out one at a time, and new data from it, for one draw."""

from functools import cached_property

import numpy as np
from scipy import stats

from bayescale.data.reshape import per_record, reversed_layout, shifted, with_data_means
from bayescale.data.segments import observed_labels
from bayescale.likelihood.field import FieldLikelihood, field_likelihood
from bayescale.model.mean_terms import MeanTerms
from bayescale.model.model import Model
from bayescale.model.prepared import PreparedField, PreparedLags
from bayescale.sampling.theta import Theta

# Enough blocks for a standard error, each too small to move the posterior far, and each with enough values for a W.
_BLOCKS = 64
_LEAST_BLOCK = 8


class LagTerms:
    """The statistics are jointly normal, so each has a normal law given the others."""

    def __init__(self, model: Model, prepared: PreparedLags) -> None:
        self._model = model
        self._summary = prepared.summary
        self._likelihood = self._summary.likelihood(None, padded=False)

    def _law(self, theta: Theta) -> tuple[np.ndarray, np.ndarray]:
        summary = self._summary
        mean = self._likelihood.expected(self._model.curve(theta), theta.log("kappa")) + summary.bias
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

    def __init__(self, model: Model, prepared: PreparedField, mean_terms: MeanTerms | None = None) -> None:
        self._mean_terms = mean_terms
        self._model = model
        self._prepared = prepared
        layout = prepared.layout
        unshifted = shifted(reversed_layout(layout) if prepared.reverse else layout, [0] * len(layout.records))
        labels = observed_labels(unshifted, max(len(layout.observed) // _BLOCKS, _LEAST_BLOCK))
        if prepared.reverse:
            parts = [np.flip(part) for part in per_record(unshifted, labels.astype(float))]
            labels = np.concatenate([part[np.isfinite(part)] for part in parts]).astype(int)
        self._blocks = np.unique(labels, return_inverse=True)[1]
        self.block_count = int(self._blocks.max()) + 1

    @cached_property
    def _segments(self) -> np.ndarray:
        return self._model.w.labels(self._prepared.layout) if self._model.w.varies else self._blocks

    def _mean(self, theta: Theta) -> np.ndarray | float:
        """At the fitted values, from the coefficients that `theta` has beside its parameters."""
        terms = self._mean_terms
        if terms is None:
            return 0.0
        at_samples = terms.matrix @ np.array([theta[name] for name in terms.names])
        return np.asarray(at_samples[self._prepared.members].mean(1))

    @cached_property
    def _likelihood(self) -> FieldLikelihood:
        return self._likelihood_of(self._prepared.layout.observed)

    def _likelihood_of(self, values: np.ndarray) -> FieldLikelihood:
        """With no weights, which would leave it no density."""
        prepared = self._prepared
        return field_likelihood(prepared.plan, values, self._segments, self._model.w.family, memory=prepared.memory)

    @cached_property
    def _log_jacobian(self) -> np.ndarray | float:
        """Of the warp at each value, so that the terms are densities of the values as they were given."""
        if not self._model.warp.bends:
            return 0.0
        samples = self._prepared.samples
        log_slopes = self._model.warp.log_slope_at(samples.observed) * (samples.flags == 0)
        return np.asarray(log_slopes[self._prepared.members].mean(1))

    def log_densities(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        """The values that share a W have one joint density, and each takes an equal part of it."""
        residual = self._prepared.layout.observed + self._prepared.mean - self._mean(theta)
        likelihood = self._likelihood if self._mean_terms is None else self._likelihood_of(residual)
        terms = likelihood.by_segment(self._model.curve(theta), theta.alpha, theta.log("lambda_w"))
        shares = (terms / np.maximum(likelihood.segments.dof, 1))[self._segments] * self._prepared.plan.predicted
        return np.bincount(self._blocks, shares + self._log_jacobian, self.block_count)

    def replicate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        layout = self._prepared.layout
        batch = with_data_means(layout, self._model.sampler(theta, layout).draw(1, rng))
        warp = self._model.warp
        return warp.inverse(layout.observed_in(batch)[0] + self._mean(theta), warp.draw(rng))
